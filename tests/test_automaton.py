"""The stored automaton accepts just what Lark accepts, and builds the same trees."""

import random
import re

import lark
import pytest
from program_pairs import read_pairs
from support import CASES, SPECS

from rgverify.syntax import tables
from rgverify.syntax.automaton import Token

FILES = sorted([*SPECS.glob("*.rg"), *CASES.rglob("*.rg")])
SEEDS = [pair.right for pair in read_pairs("rules", "locks", "meaning").values()]


def ours(text):
    def plain(node):
        return tuple(node) if isinstance(node, Token) else (node.kind, [plain(child) for child in node.children])

    parsed = tables.automaton().parse(text)
    return parsed and plain(parsed)


def larks(text):
    def plain(node):
        if isinstance(node, lark.Token):
            return node.type, str(node), node.start_pos, node.end_pos
        return node.data, [plain(child) for child in node.children]

    try:
        return plain(tables.lalr_parser().parse(text))
    except lark.UnexpectedInput:
        return None


def spellings():
    grammar = (SPECS.parent / "grammars" / "rg.lark").read_text("utf-8")
    return sorted({*re.findall(r'"([^"\s]+)"', grammar), "x", "0x1", '"a"', "!in", "/*", "*/", "//", "#", "\n", "é"})


def test_each_file_gives_the_same_tree():
    texts = [path.read_text("utf-8") for path in FILES] + SEEDS + ["", ";", "// nothing", "lemma true #"]
    assert [ours(text) for text in texts] == [larks(text) for text in texts]
    assert sum(ours(text) is not None for text in texts) > len(SEEDS)


def test_any_two_spellings_side_by_side_give_the_same_tokens():
    def by_lark(text):
        try:
            return [*((t.type, str(t)) for t in tables.lalr_parser().lex(text)), ("$END", "")]
        except lark.UnexpectedInput:
            return None

    words = spellings()
    signs = [word for word in words if not word.isalpha()] + ["in", "x"]
    for text in [*words, *(word + "x" for word in words), *(a + b for a in signs for b in signs)]:
        found = [token[:2] for token in tables.automaton().tokens(text)]
        assert (found if found[-1:] == [("$END", "")] else None) == by_lark(text), text


def test_edited_programs_are_accepted_and_refused_alike():
    chance, words, accepted = random.Random(0), spellings(), 0
    for _ in range(1500):
        pieces = re.findall(r"\s+|\w+|\W", chance.choice(SEEDS))
        at = chance.randrange(len(pieces))
        pieces[at : at + chance.randrange(3)] = chance.choices(words, k=chance.randrange(2))
        found = ours(text := "".join(pieces))
        assert found == larks(text), text
        accepted += found is not None
    assert 300 < accepted < 1200


@pytest.mark.parametrize("damage", [lambda data: data[:-1], lambda data: data.replace(b"lemma", b"lemmb")])
def test_damaged_tables_are_built_again(tmp_path, monkeypatch, damage):
    whole, stored = tables.automaton(), tmp_path / "stored"
    tables.lalr_parser()
    monkeypatch.setattr(tables, "_places", lambda _: [stored])
    built = tables.automaton.__wrapped__()
    stored.write_bytes(damage(stored.read_bytes()))
    assert tables.automaton.__wrapped__() == built and built.keywords == whole.keywords
