"""Limits on input. docs/language.md states them."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

FILE_BYTES = 2_000_000
TOKENS = 300_000
NESTING = 250
EXPANDED_TERMS = 100_000
PROGRAM_TERMS = 1_000_000
STRUCT_FIELDS = 1000
STRUCT_NESTING = 25
CONTAINER_NESTING = 8
# Each is judged against each other one.
TARGETS = BRANCHES = RUNS = 100
NUMBER_DIGITS = 200
IMPORT_DEPTH = 50
ERRORS_SHOWN = 100

_FRAMES = 60 * NESTING
_lock = threading.Lock()
_callers_limits: list[int] = []


@contextmanager
def deep_recursion() -> Iterator[None]:
    """Makes room to walk trees as deep as NESTING, and puts the caller's limit back afterwards."""
    with _lock:
        _callers_limits.append(sys.getrecursionlimit())
        sys.setrecursionlimit(max(_callers_limits[0], _FRAMES))
    try:
        yield
    finally:
        with _lock:
            sys.setrecursionlimit(_callers_limits.pop())
