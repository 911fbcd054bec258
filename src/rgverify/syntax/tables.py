"""Builds the LALR tables once and keeps them, as Python keeps bytecode."""

import contextlib
import hashlib
import io
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import lark

from rgverify._resources import cache_folder, shipped, write_whole


@cache
def lalr_parser() -> lark.Lark:
    grammar = (shipped("grammars") / "rg.lark").read_bytes()
    stamp = grammar + lark.__version__.encode()
    for path in _places():
        with contextlib.suppress(OSError):
            stored = path.read_bytes()
            if stored[:32] == hashlib.sha256(stamp + stored[32:]).digest():
                return lark.Lark.load(io.BytesIO(stored[32:]))
    parser = lark.Lark(grammar.decode(), parser="lalr", lexer="basic", keep_all_tokens=True, maybe_placeholders=False)
    tables = io.BytesIO()
    parser.save(tables)
    for path in _places():
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            write_whole(path, hashlib.sha256(stamp + tables.getvalue()).digest() + tables.getvalue())
            break
    return parser


def _places() -> Iterator[Path]:
    yield Path(__file__).parent / "__pycache__" / "rg.tables"
    yield cache_folder() / "rg.tables"
