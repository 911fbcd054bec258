"""Parses a source, going on at the next declaration after an error."""

import itertools
import re

from rgverify import _limits
from rgverify.diagnostics import Diagnostic, InputError, Source, Span, input_error
from rgverify.syntax import tree
from rgverify.syntax.builder import Builder
from rgverify.syntax.tables import automaton, lalr_parser

_MOST_ERRORS = 20
_COMMENT = r"//[^\n]*|/\*[\s\S]*?(?:\*/|\Z)"
_DECLARATION_START = _COMMENT + (
    r"|^(import|enum|type|struct|def|const|local|assume|lemma|contract|proc|system)\b"
    r"|^(var|ghost|invariant|lock(?= +\w))\b|([{}])"
)


def parse_source(source: Source) -> tree.File:
    _check_length(source)
    if (parsed := automaton().parse(source.text)) is None:
        raise InputError(_syntax_errors(source))
    return Builder(source).file(parsed)


def _syntax_errors(source: Source) -> list[Diagnostic]:
    from lark import UnexpectedInput

    from rgverify.syntax.hints import explain

    errors: list[Diagnostic] = []
    start: int | None = 0
    while start is not None and len(errors) < _MOST_ERRORS:
        try:
            lalr_parser().parse(" " * start + source.text[start:])
            break
        except UnexpectedInput as problem:
            error, offset = explain(problem, source, start)
            errors.append(error)
            start = _next_declaration(source.text, start, offset)
    assert errors, "Lark accepts a text that its tables refuse"
    return errors


def _check_length(source: Source) -> None:
    """Counting is far quicker than parsing."""
    if len(source.text) > _limits.TOKENS:
        tokens = (found for found in re.finditer(rf"{_COMMENT}|(\w+|\S)", source.text) if found[1])
        if extra := next(itertools.islice(tokens, _limits.TOKENS, None), None):
            message = f"this file holds more than the limit of {_limits.TOKENS:,} words and signs"
            raise input_error(Span(source, *extra.span()), message, "split it, and use `import`")


def _next_declaration(text: str, start: int, offset: int) -> int | None:
    depth = 0
    for found in re.compile(_DECLARATION_START, re.MULTILINE).finditer(text, start):
        if found[3]:
            depth += 1 if found[3] == "{" else -1
        elif found.start() >= max(offset, start + 1) and (found[1] or (found[2] and depth <= 0)):
            return found.start()
    return None
