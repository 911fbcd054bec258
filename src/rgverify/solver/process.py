"""A solver in a process of its own, which can be killed."""

import contextlib
import importlib.util
import os
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from functools import cache
from pathlib import Path

_END = "end-of-answer"
# Z3 frees and allocates its tables anew at each `(reset)`. This keeps glibc from handing the pages back in between,
# and has it ask for huge ones, which spares thousands of page faults.
_MALLOC = {
    "MALLOC_TRIM_THRESHOLD_": str(64 << 20),
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "GLIBC_TUNABLES": "glibc.malloc.hugetlb=1",
}


class NoAnswerError(Exception):
    """The solver ran out of time, crashed or refused its input. The message says which."""


def check_the_time(deadline: float) -> None:
    if time.monotonic() >= deadline:
        raise NoAnswerError("the time limit passed")


@cache
def z3_installation() -> tuple[str, tuple[str, ...]]:
    """Z3's version, and the command that starts it. Neither needs the slow `import z3`."""
    spec = importlib.util.find_spec("z3")
    packages = Path(spec.origin).parent.parent if spec and spec.origin else Path()
    for info in packages.glob("z3_solver-*.dist-info") if spec else ():
        version = info.name.removeprefix("z3_solver-").removesuffix(".dist-info")
        with contextlib.suppress(OSError):
            for line in (info / "RECORD").read_text("utf-8").splitlines():
                program = line.rsplit(",", 2)[0]
                if program.endswith(("/z3", "/z3.exe")) and os.access(packages / program, os.X_OK):
                    return version, (os.path.normpath(packages / program), "-in")
    import z3  # type: ignore[import-untyped]

    return z3.get_version_string(), library_command("z3")


def library_command(solver: str) -> tuple[str, ...]:
    return sys.executable, "-P", str(Path(__file__).with_name("serve.py")), solver


def _limit_processor_time(process: "subprocess.Popen[bytes]", seconds: float) -> None:
    """If we are killed outright, nobody kills the solver, and Z3 can run on far past its own time limit."""
    if sys.platform == "linux":
        import resource

        with contextlib.suppress(OSError, ValueError):
            ceiling = resource.prlimit(process.pid, resource.RLIMIT_CPU)[1]
            resource.prlimit(process.pid, resource.RLIMIT_CORE, (0, 0))
            resource.prlimit(process.pid, resource.RLIMIT_CPU, (int(seconds) + 2, ceiling))


class SolverProcess:
    """Starts on first use, and again after it was killed. One thread asks; any thread may close it."""

    def __init__(self, command: Sequence[str]) -> None:
        self._command = command
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        self._closed = False
        self._created = time.monotonic()

    def start(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._closed:
                raise NoAnswerError("the run was stopped")
            if self._process is None:
                try:
                    pipe = subprocess.PIPE
                    self._process = subprocess.Popen(
                        self._command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env={**_MALLOC, **os.environ}
                    )
                except OSError as problem:
                    raise NoAnswerError(f"the solver did not start: {problem}") from None
            return self._process

    def warm_up(self) -> None:
        """Has the solver set itself up while the caller does other work. If it cannot, `ask` will say so."""
        with contextlib.suppress(NoAnswerError, OSError):
            if self._process is None and (pipe := self.start().stdin):
                pipe.write(b"(push)(pop)\n")
                pipe.flush()

    def ask(self, commands: str, deadline: float) -> str:
        """What the solver prints for the commands. `deadline` is on the monotonic clock."""
        check_the_time(deadline)
        process = self.start()
        assert process.stdin and process.stdout
        _limit_processor_time(process, deadline - self._created)
        watchdog = threading.Timer(min(deadline - time.monotonic(), threading.TIMEOUT_MAX), process.kill)
        watchdog.daemon = True
        watchdog.start()
        lines: list[str] = []
        try:
            process.stdin.write(f'{commands}\n(echo "{_END}")\n'.encode())
            process.stdin.flush()
            for line in (raw.decode(errors="replace") for raw in process.stdout):
                if line.strip().strip('"') == _END:
                    return "".join(lines).strip()
                lines.append(line)
                if line.startswith("(error"):
                    # Z3 goes on after an error, and its answer would then be to another question.
                    self._stop()
                    raise NoAnswerError(f"the solver refused the query: {line.strip()}")
        except (OSError, ValueError):
            pass
        finally:
            watchdog.cancel()
        self._stop()
        raise NoAnswerError("the time limit passed" if time.monotonic() >= deadline else "the solver crashed")

    def _stop(self) -> None:
        with self._lock:
            process, self._process = self._process, None
        if process:
            process.kill()
            process.wait()
            for pipe in (process.stdin, process.stdout):
                with contextlib.suppress(OSError):
                    assert pipe
                    pipe.close()

    def close(self) -> None:
        self._closed = True
        self._stop()
