"""Settings from `[tool.rgverify]` in pyproject.toml."""

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from rgverify.checking.options import MEMORY_MODELS
from rgverify.diagnostics import Diagnostic, InputError, Source, Span, did_you_mean, input_error, whole_file
from rgverify.report import FORMATS

MOST_JOBS = 1024
MOST_SECONDS = 1_000_000
_Rule = tuple[str, Callable[[Any], bool]]
_SWITCH: _Rule = "true or false", lambda value: type(value) is bool


def _is_path(value: Any) -> bool:
    return type(value) is str and value != "" and "\0" not in value


_RULES: dict[str, _Rule] = {
    "paths": ("a list of paths", lambda value: type(value) is list and value != [] and all(map(_is_path, value))),
    "claims": ("a path", _is_path),
    "memory": (f"one of {', '.join(MEMORY_MODELS)}", lambda value: value in MEMORY_MODELS),
    "format": (f"one of {', '.join(FORMATS)}", lambda value: value in FORMATS),
    "timeout": (
        f"a number of seconds above 0, up to {MOST_SECONDS:,}",
        lambda value: type(value) in (int, float) and 0 < value <= MOST_SECONDS,
    ),
    "jobs": (f"a whole number from 1 to {MOST_JOBS}", lambda value: type(value) is int and 1 <= value <= MOST_JOBS),
    "seed": ("a whole number, not negative", lambda value: type(value) is int and value >= 0),
    "strict": _SWITCH,
    "cache": _SWITCH,
    "cross-check": _SWITCH,
}


def places(paths: Sequence[str]) -> list[Path]:
    """Where the settings may be, in order: from the folder that holds all the paths up, then from the working one."""
    try:
        starts = [Path(os.path.commonpath([os.path.abspath(path) for path in paths])), Path.cwd()]
    except ValueError:  # No paths, or paths on several drives.
        starts = [Path.cwd()]
    return list(dict.fromkeys(folder / "pyproject.toml" for start in starts for folder in (start, *start.parents)))


def load(paths: Sequence[str]) -> dict[str, Any]:
    """The settings for these paths, under the names of Python's keywords. Raises InputError."""
    for place in filter(os.path.isfile, places(paths)):
        if (settings := _read(place)) is not None:
            return settings
    return {}


def _read(place: Path) -> dict[str, Any] | None:
    path = _short(place)
    try:
        data = place.read_bytes()
        # Another tool's file is none of our business, even if it is broken.
        if b"rgverify" not in data:
            return None
        import tomllib

        source = Source(path, data.decode("utf-8-sig").replace("\r\n", "\n"))
        tools = tomllib.loads(source.text).get("tool")
    except (OSError, ValueError, RecursionError) as problem:
        reason = getattr(problem, "strerror", None) or problem
        raise input_error(whole_file(path), f"cannot read the settings: {reason}") from None
    if not isinstance(tools, dict) or "rgverify" not in tools:
        return None
    if not isinstance(table := tools["rgverify"], dict):
        raise input_error(whole_file(path), "`tool.rgverify` must be a table")
    if errors := [error for key, value in table.items() if (error := _error(source, key, value))]:
        raise InputError(errors)
    if "paths" in table:
        table["paths"] = [_short(place.parent / written) for written in table["paths"]]
    if "claims" in table:
        table["claims"] = _short(place.parent / table["claims"])
    return {key.replace("-", "_"): value for key, value in table.items()}


def _error(source: Source, key: str, value: Any) -> Diagnostic | None:
    found = re.search(rf"^\[tool\.rgverify\][\s\S]*?^[ \t]*({re.escape(key)})[ \t]*=", source.text, re.MULTILINE)
    location = (Span(source, *found.span(1)) if found else whole_file(source.path)).location
    if key not in _RULES:
        help = did_you_mean(key, _RULES) or f"the settings are {', '.join(_RULES)}"
        return Diagnostic(location, f"unknown setting `{key}`", help)
    wanted, allows = _RULES[key]
    return None if allows(value) else Diagnostic(location, f"the setting `{key}` must be {wanted}")


def _short(path: Path) -> str:
    try:
        return os.path.relpath(path)
    except ValueError:
        return str(path)
