"""Runs the LALR tables that Lark makes from the grammar. Loading Lark itself would be a quarter of a check.

The tests hold it to the trees that Lark builds. A text that it refuses goes to Lark, which knows why.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple


class Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


class Node:
    __slots__ = ("children", "kind")

    def __init__(self, kind: str, children: "list[Node | Token]") -> None:
        self.kind, self.children = kind, children


class Automaton(NamedTuple):
    """`lexer` has a named group for each kind of token.

    An action `n >= 0` shifts to state `n`, and `~n` reduces by rule `n`. A rule is its symbol, its length, the kind
    of its node, and whether an only child takes the node's place.
    """

    lexer: str
    keywords: dict[str, str]
    ignored: list[str]
    actions: dict[int, dict[str, int]]
    rules: list[tuple[str, int, str, bool]]
    first_state: int
    last_state: int

    def tokens(self, text: str) -> Iterator[Token]:
        """They stop short of `$END` at a character that starts no token."""
        match, position = re.compile(self.lexer).match, 0
        while found := match(text, position):
            position = found.end()
            if found.lastgroup not in self.ignored:
                yield Token(self.keywords.get(found[0], found.lastgroup or ""), found[0], found.start(), position)
        if position == len(text):
            yield Token("$END", "", position, position)

    def parse(self, text: str) -> Node | None:
        states, values = [self.first_state], list[Node | Token]()
        for token in self.tokens(text):
            while (action := self.actions[states[-1]].get(token.kind)) is not None and action < 0:
                symbol, length, kind, gives_way = self.rules[~action]
                children = _spliced(values[len(values) - length :])
                del states[len(states) - length :], values[len(values) - length :]
                node = children[0] if gives_way and len(children) == 1 else Node(kind, children)
                values.append(node)
                states.append(self.actions[states[-1]][symbol])
                if token.kind == "$END" and states[-1] == self.last_state:
                    assert isinstance(node, Node)
                    return node
            if action is None:
                break
            states.append(action)
            values.append(token)
        return None


def _spliced(parts: list[Node | Token]) -> list[Node | Token]:
    """A rule whose name starts with `_` gives its children to its parent."""
    children: list[Node | Token] = []
    for part in parts:
        if isinstance(part, Token) or part.kind[0] != "_":
            children.append(part)
        elif children:
            children += part.children
        else:
            # A repetition grows on the left, so copying here would be quadratic.
            children = part.children
    return children
