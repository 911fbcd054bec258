"""Remembers which queries were proved. Losing or damaging it costs only time."""

import contextlib
import hashlib
import os
from functools import cache
from pathlib import Path

from rgverify._resources import PACKAGE, cache_folder, shipped, write_whole
from rgverify._version import VERSION
from rgverify.solver.process import z3_installation

_SHELF_BYTES = 2_000_000


@cache
def build_stamp() -> str:
    """The versions of rgverify and Z3. An edited checkout keeps its version, so the code counts too."""
    code = hashlib.blake2b(digest_size=16)
    for path in [*sorted(PACKAGE.glob("*.py")), *sorted(PACKAGE.glob("*/*.py")), shipped("grammars") / "rg.lark"]:
        code.update(path.read_bytes())
    return f"{VERSION} {z3_installation()[0]} {code.hexdigest()}"


class ProofCache:
    """One shelf for each file, holding hashes of proved queries.

    An entry is its own evidence: damage can only turn it into the hash of nothing. So runs side by side
    need no lock, and the worst of a race is a lost entry.
    """

    def __init__(self, subject: str) -> None:
        name = hashlib.blake2b(os.fsencode(os.path.abspath(subject)), digest_size=16).hexdigest()
        self._path: Path = cache_folder() / "proofs" / name
        self._stored = self._read()
        self._used: dict[bytes, None] = {}

    def _read(self) -> dict[bytes, None]:
        try:
            with self._path.open("rb") as shelf:
                return dict.fromkeys(shelf.read(_SHELF_BYTES).split())
        except OSError:
            return {}

    def _entry(self, digest: str) -> bytes:
        return hashlib.blake2b(f"{build_stamp()} {digest}".encode(), digest_size=20).hexdigest().encode()

    def has(self, digest: str) -> bool:
        if found := (entry := self._entry(digest)) in self._stored:
            self._used[entry] = None
        return found

    def add(self, digest: str) -> None:
        self._used[self._entry(digest)] = None

    def save(self) -> None:
        if self._used.keys() - self._stored.keys():
            with contextlib.suppress(OSError):
                self._path.parent.mkdir(parents=True, exist_ok=True)
                write_whole(self._path, b"\n".join({**self._used, **self._read()})[:_SHELF_BYTES])
