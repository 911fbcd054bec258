"""Rewrites a term to a smaller one with the same value wherever the original is defined."""

from collections import Counter

from rgverify.logic.terms import (
    FALSE,
    TRUE,
    WRAPPERS,
    Term,
    conjunction,
    disjunction,
    negation,
    number,
)
from rgverify.logic.types import BOOL, INT


def simplify(term: Term) -> Term:
    if not term.args:
        return term
    if term.simplest is None:
        args = tuple([simplify(a) for a in term.args])
        term.simplest = args[0] if term.op in WRAPPERS else _rewrite(term, args)
    return term.simplest


def _make(op: str, like: Term, *args: Term) -> Term:
    return _rewrite(Term(op, args, like.type, like.value if op == like.op else None), args)


def _truth(value: bool) -> Term:
    return TRUE if value else FALSE


def _rewrite(term: Term, args: tuple[Term, ...]) -> Term:
    first, last = args[0], args[-1]
    match term.op:
        case "not":
            return _truth(not first.value) if first.op == "literal" else negation(first)
        case "and" | "or":
            parts = dict.fromkeys(p for a in args for p in (a.args if a.op == term.op else (a,)))
            decisive = _truth(term.op == "or")
            if decisive in parts or any(p.op == "not" and p.args[0] in parts for p in parts):
                return decisive
            return conjunction(parts) if term.op == "and" else disjunction(parts)
        case "implies" if first in (FALSE, last) or last == TRUE:
            return TRUE
        case "implies" if first == TRUE:
            return last
        case "implies" if last == FALSE:
            return negation(first)
        case "ite" if first.op == "literal" or args[1] == last:
            return args[1] if first == TRUE else last
        case "eq" | "le" | "lt" if first == last:
            return _truth(term.op != "lt")
        case "eq" if first.op == last.op == "literal":
            return _truth(first.value == last.value)
        case "eq" if first.type == BOOL and "literal" in (first.op, last.op):
            known, other = (first, last) if first.op == "literal" else (last, first)
            return other if known.value else negation(other)
        case "le" | "lt" if first.op == last.op == "literal":
            return _truth(first.value < last.value + (term.op == "le"))
        case "forall" | "exists" if last == _truth(term.op == "forall"):
            return last
        case "forall" | "exists" if len(args) == 1 and term.value not in last.free:
            return last
        case "add" | "sub" | "mul":
            return _linear(term.with_args(args))
        case "wrap" if first.op == "literal":
            return number(first.value % (1 << term.type.bits), term.type)
        case "select" if first.op == "store":
            mapping, key, value = first.args
            same = _rewrite(Term("eq", (last, key), BOOL), (last, key))
            return _make("ite", term, same, value, _make("select", term, mapping, last))
        case "field" if first.op == "with":
            return first.args[1] if first.value == term.value else _make("field", term, first.args[0])
        case "field" if first.op == "record":
            return first.args[first.type.members.index(term.value)]
        case "select" | "field" if first.op == "ite":
            test, *arms = first.args
            return _make("ite", term, test, *(_make(term.op, term, arm, *args[1:]) for arm in arms))
    return term if all(a is b for a, b in zip(args, term.args, strict=True)) else term.with_args(args)


def _linear(term: Term) -> Term:
    """Collects like summands, so that `x + 1 + 1` stays as small as `x + 2`."""
    factors: Counter[Term] = Counter()
    one = number(1)

    def collect(part: Term, factor: int) -> None:
        if part.op == "literal":
            factors[one] += factor * part.value
        elif part.op in ("add", "sub"):
            collect(part.args[0], factor)
            collect(part.args[1], factor if part.op == "add" else -factor)
        elif part.op == "mul" and "literal" in (part.args[0].op, part.args[1].op):
            constant, other = part.args if part.args[0].op == "literal" else part.args[::-1]
            collect(other, factor * constant.value)
        else:
            factors[part] += factor

    collect(term, 1)
    total: Term | None = None
    for part, factor in sorted(factors.items(), key=lambda item: (item[1] < 0, item[0] is one)):
        size = factor if total is None else abs(factor)
        summand = number(size) if part is one else part if size == 1 else Term("mul", (number(size), part), INT)
        if factor:
            total = summand if total is None else Term("add" if factor > 0 else "sub", (total, summand), INT)
    return number(0) if total is None else total
