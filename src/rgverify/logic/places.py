"""Places: a variable with the indices and fields that lead into it."""

from collections.abc import Iterator

from rgverify.logic.terms import Term, Var, conjunction, disjunction, equal, negation, unwrapped

_STEPS = ("select", "field", "at")


def path_of(term: Term) -> tuple[Var, list[Term]] | None:
    """The variable and the accessors, innermost first; None if the term is not a place."""
    accessors: list[Term] = []
    term = unwrapped(term)
    while term.op in _STEPS:
        accessors.append(term)
        term = unwrapped(term.args[0])
    return (term, accessors[::-1]) if isinstance(term, Var) else None


def path(place: Term) -> tuple[Var, list[Term]]:
    found = path_of(place)
    assert found is not None, place
    return found


def root(place: Term) -> Var:
    return path(place)[0]


def indices(place: Term) -> list[Term]:
    return [accessor.args[1] for accessor in path(place)[1] if accessor.op != "field"]


def written(place: Term, value: Term) -> Term:
    """The whole variable after `place := value`."""
    place = unwrapped(place)
    if isinstance(place, Var):
        return value
    whole = place.args[0]
    op = {"select": "store", "field": "with", "at": "put"}[place.op]
    return written(whole, Term(op, (*place.args, value), whole.type, place.value))


def apart(a: Term, b: Term) -> Term:
    """The condition under which two places do not overlap."""
    (first, left), (second, right) = path(a), path(b)
    pairs = list(zip(left, right, strict=False))
    if first != second or any(x.op == "field" and x.value != y.value for x, y in pairs):
        return conjunction([])
    return disjunction(negation(equal(x.args[1], y.args[1])) for x, y in pairs if x.op != "field")


def reads(term: Term) -> Iterator[Term]:
    """Each occurrence of a place that can change, an index before the place that it indexes."""
    found = path_of(term)
    if found is None:
        for arg in term.args:
            yield from reads(arg)
        return
    for index in indices(term):
        yield from reads(index)
    if found[0].can_change:
        yield unwrapped(term)
