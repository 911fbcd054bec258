"""Has Lark build the LALR tables once and keeps them, as Python keeps bytecode."""

import contextlib
import hashlib
import io
import marshal
import re
import sys
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from rgverify._resources import cache_folder, shipped, write_whole
from rgverify.syntax.automaton import Automaton

if TYPE_CHECKING:
    import lark


@cache
def automaton() -> Automaton:
    def build() -> bytes:
        return marshal.dumps(tuple(automaton_of(lalr_parser())))

    return Automaton(*marshal.loads(_kept("rg.automaton", sys.version, build)))


@cache
def lalr_parser() -> "lark.Lark":
    import lark

    def build() -> bytes:
        options = {"parser": "lalr", "lexer": "basic", "keep_all_tokens": True, "maybe_placeholders": False}
        lark.Lark(_grammar().decode(), **options).save(tables := io.BytesIO())
        return tables.getvalue()

    return lark.Lark.load(io.BytesIO(_kept("rg.tables", lark.__version__, build)))


def automaton_of(parser: "lark.Lark") -> Automaton:
    # Lark's order of precedence among terminals. A word that a pattern also matches is a keyword.
    terminals = sorted(parser.terminals, key=lambda t: (-t.priority, -t.pattern.max_width, -len(t.pattern.value)))
    patterns = [t for t in terminals if t.pattern.type == "re"]
    keywords = {
        word.pattern.value: str(word.name)
        for word in terminals
        if word.pattern.type == "str"
        and any(
            t.priority == word.priority and re.fullmatch(t.pattern.to_regexp(), word.pattern.value) for t in patterns
        )
    }
    lexer = "|".join(f"(?P<{t.name}>{t.pattern.to_regexp()})" for t in terminals if t.name not in keywords.values())
    table = parser.parse_interactive("").parser_state.parse_conf.parse_table
    numbers = {rule: number for number, rule in enumerate(parser.rules)}
    actions = {
        state: {str(symbol): to if isinstance(to, int) else ~numbers[to] for symbol, (_, to) in row.items()}
        for state, row in table.states.items()
    }
    rules = [
        (str(r.origin.name), len(r.expansion), str(r.alias or r.origin.name), r.options.expand1 and not r.alias)
        for r in parser.rules
    ]
    ignored = list(map(str, parser.lexer_conf.ignore))
    return Automaton(lexer, keywords, ignored, actions, rules, table.start_states["start"], table.end_states["start"])


def _grammar() -> bytes:
    return (shipped("grammars") / "rg.lark").read_bytes()


def _kept(name: str, reader_version: str, build: Callable[[], bytes]) -> bytes:
    stamp = _grammar() + Path(__file__).read_bytes() + reader_version.encode()
    for path in _places(name):
        with contextlib.suppress(OSError):
            stored = path.read_bytes()
            if stored[:32] == hashlib.sha256(stamp + stored[32:]).digest():
                return stored[32:]
    built = build()
    for path in _places(name):
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            write_whole(path, hashlib.sha256(stamp + built).digest() + built)
            break
    return built


def _places(name: str) -> Iterator[Path]:
    yield Path(__file__).parent / "__pycache__" / name
    yield cache_folder() / name
