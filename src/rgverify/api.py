"""The library. docs/library.md is its manual."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypedDict, Unpack

from rgverify._limits import deep_recursion
from rgverify.checking.options import DEFAULT_STATES, Options, Progress
from rgverify.diagnostics import Source
from rgverify.results import Obligation, Report
from rgverify.syntax.source import from_text, read_source

if TYPE_CHECKING:
    from concurrent.futures import Executor

PathLike = str | os.PathLike[str]


class VerifyOptions(TypedDict, total=False):
    """The keyword arguments of `verify` and `verify_text`."""

    memory: str
    timeout: float
    seed: int
    jobs: int | None
    strict: bool
    only: Sequence[str]
    shard: tuple[int, int]
    cache: bool
    cross_check: bool
    executor: Executor | None
    progress: Progress | None


def verify(path: PathLike, **options: Unpack[VerifyOptions]) -> Report:
    """Checks a file. A failed proof is a value; bad input raises InputError."""
    return _verify(read_source(os.fspath(path)), options)


def verify_text(text: str, path: PathLike = "<text>", **options: Unpack[VerifyOptions]) -> Report:
    """Like `verify`. `path` names the text in reports, and imports are relative to it."""
    return _verify(from_text(text, os.fspath(path)), options)


def _verify(source: Source, given: VerifyOptions) -> Report:
    from rgverify.checking.check import check

    if unknown := sorted(given.keys() - VerifyOptions.__optional_keys__):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
    only = given.get("only", ())
    options = Options(**{**given, "only": (only,) if isinstance(only, str) else tuple(only)})  # type: ignore[arg-type]
    with deep_recursion():
        return check(source, options.validated())


def explore(
    path: PathLike,
    *,
    memory: str = "sc",
    threads: int = 2,
    rounds: int = 2,
    max_states: int = DEFAULT_STATES,
    progress: Progress | None = None,
) -> Report:
    """Runs each system of a file over all interleavings, within bounds. `clean` is no proof."""
    from rgverify.checking.runs import Limits, explore_source

    with deep_recursion():
        options = Options(memory, progress=progress).validated()
        return explore_source(read_source(os.fspath(path)), options, Limits(threads, rounds, max_states).validated())


def obligations(path: PathLike, *, memory: str = "sc") -> tuple[Obligation, ...]:
    """The obligations of a file, each with the verdict `open`."""
    from rgverify.checking.check import list_obligations

    with deep_recursion():
        return list_obligations(read_source(os.fspath(path)), Options(memory).validated())[0].obligations
