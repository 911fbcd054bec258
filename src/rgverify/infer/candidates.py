"""Facts that might hold at a point: forward from the points before it, and backward from those after."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from rgverify.logic.definedness import conditions
from rgverify.logic.simplify import simplify
from rgverify.logic.terms import (
    FALSE,
    TRUE,
    Term,
    Var,
    conjunction,
    disjunction,
    equal,
    for_all,
    implication,
    negation,
    relation,
    select,
    substitute,
    subterms,
)
from rgverify.logic.types import BOOL, INT, is_subtype
from rgverify.rules.commands import ProcRules
from rgverify.rules.execution import Execution
from rgverify.rules.outline import Edge, Point

_LARGEST = 150


def split(terms: Iterable[Term]) -> list[Term]:
    """The simplified conjuncts, without repeats and without those too large to help."""
    return list(dict.fromkeys(p for term in terms for p in _split(simplify(term)) if p.size <= _LARGEST))


def _split(term: Term) -> Iterator[Term]:
    inner = term.args[0] if term.op == "not" else term
    if term.op == "and":
        for arg in term.args:
            yield from _split(arg)
    elif term.op == "not" and inner.op == "or":
        for arg in inner.args:
            yield from _split(negation(arg))
    elif term.op in ("implies", "forall") and term.args[-1].op == "and":
        yield from (term.with_args((*term.args[:-1], part)) for part in _split(term.args[-1]))
    elif term != TRUE:
        yield term


def later_values(step: Execution) -> dict[Var, Term]:
    """Each written variable's new value, in terms of the state before. One too large stays a bare name."""
    values: dict[Var, Term] = {}
    for variable, definition in step.definitions:
        if (value := substitute(definition, values)).size <= 4 * _LARGEST:
            values[variable] = simplify(value)
    return {variable: substitute(later, values) for variable, later in step.after.items()}


def replaced(term: Term, old: Term, new: Term) -> Term:
    if term == old:
        return new
    if not old.free <= term.free or not term.args:
        return term
    return term.with_args(tuple(replaced(arg, old, new) for arg in term.args))


def _updates(place: Term, value: Term) -> Iterator[tuple[Term, Term]]:
    """The smallest places that a new value of `place` writes, each with what it gets."""
    if value.op == "store":
        yield from _updates(place, value.args[0])
        yield from _updates(select(place, value.args[1]), value.args[2])
    elif value.op == "with":
        yield from _updates(place, value.args[0])
        yield from _updates(Term("field", (place,), place.type.field(value.value), value.value), value.args[1])
    elif value != place:
        yield place, value


def _earlier_value(place: Term, before: Sequence[Term], updates: Sequence[tuple[Term, Term]]) -> Iterator[Term]:
    """Ways to say, after a step, what the place held before it."""
    for target, value in updates:
        if value == place:
            yield target
        elif target == place and value.op in ("add", "sub") and place in value.args:
            change = simplify(Term("sub", (value, place), INT))
            yield Term("sub", (place, change), INT)
    for fact in before:
        if fact.op == "eq" and place in fact.args:
            yield fact.args[fact.args[0] == place]
        elif fact in (place, negation(place)):
            yield TRUE if fact == place else FALSE


def forward(before: Sequence[Term], step: Execution, invariant: Sequence[Term] = ()) -> list[Term]:
    """The strongest postcondition, as far as it can be said without a quantifier."""
    known = split([*before, step.guard])
    if not step.after:
        return known
    updates = [pair for variable, value in later_values(step).items() for pair in _updates(variable, value)]
    written = [place for place, _ in updates]

    def is_stale(term: Term) -> bool:
        return any(place.free <= term.free and place in subterms(term) for place in written)

    def in_new_terms(term: Term, choice: int, but: Term | None = None) -> Term | None:
        marks: dict[Var, Term] = {}
        for place in written:
            if place.free <= term.free and place in subterms(term):
                ways = [
                    w
                    for w in _earlier_value(place, known, updates)
                    if w != but and (w in written or w.op == "sub" or not is_stale(w))
                ]
                if not ways:
                    return None
                mark = Var("earlier", place.type, "bound", serial=len(marks) + 1)
                term, marks[mark] = replaced(term, place, mark), ways[choice]
        return substitute(term, marks)

    found: list[Term | None] = [fact for fact in known if not is_stale(fact)]
    for choice in (-1, 0):
        for place, value in updates:
            if (new := in_new_terms(value, choice, but=place)) is not None:
                found.append(equal(place, new))
        found += [in_new_terms(fact, choice) for fact in known if is_stale(fact)]
    # What was known of a value that was copied is now known of the copy.
    for place, value in updates:
        if value.free:
            found += [replaced(fact, value, place) for fact in [*known, *invariant] if value in subterms(fact)]
    return split([*(term for term in found if term is not None), *known])


def backward(wanted: Iterable[Term], step: Execution) -> list[Term]:
    """The weakest precondition of each fact."""
    values, found = later_values(step), []
    for fact in wanted:
        earlier = substitute(fact, values)
        for choice in sorted((v for v in earlier.free if v.name == "*"), key=lambda v: v.serial):
            earlier = for_all(choice.in_state("#any"), substitute(earlier, {choice: choice.in_state("#any")}))
        found += [earlier, implication(step.guard, earlier)]
    return split(found)


def needs(rules: ProcRules, edge: Edge) -> list[Term]:
    """What must be known before the edge for it to meet its own obligations."""
    values: dict[Var, Term] = {}
    for variable, definition in edge.execution.definitions:
        if (value := substitute(definition, values)).size <= 4 * _LARGEST:
            values[variable] = value
    goals = [o.goal for o in rules.demands(edge, rules.premises(edge))]
    return split(
        g
        for goal in goals
        for g in (substitute(goal, values), implication(edge.execution.guard, substitute(goal, values)))
    )


def weakenings(facts: Iterable[Term]) -> Iterator[Term]:
    """An equation that others can falsify may leave a bound that they cannot."""
    for fact in facts:
        if fact.op == "eq" and is_subtype(fact.args[0].type, INT):
            yield relation("le", *fact.args)
            yield relation("le", *fact.args[::-1])
        elif fact.op == "lt":
            yield relation("le", *fact.args)
        elif fact.op == "not" and fact.args[0].op in ("lt", "le"):
            yield relation("le", *fact.args[0].args[::-1])
        elif fact.op == "eq" and fact.args[0].type == BOOL:
            a, b = fact.args
            yield from (implication(a, b), implication(negation(a), negation(b)))


def at_a_join(ways_in: Sequence[Sequence[Term]]) -> list[Term]:
    """What differs between the ways into a point, kept under what tells them apart."""
    own = [[fact for fact in way if not all(fact in other for other in ways_in)] for way in ways_in]
    found = [disjunction(conjunction(facts) for facts in own)]
    for facts in own:
        tests = [fact for fact in facts if any(negation(fact) in other for other in own)]
        found += [implication(test, fact) for test in tests[:2] for fact in facts if fact != test]
    return split(found)


def with_domains(facts: Iterable[Term]) -> Iterator[Term]:
    """Each fact after the conditions that give it a meaning."""
    for fact in facts:
        yield from split(condition.holds for condition in conditions(fact))
        yield fact


def can_be_said(fact: Term, point: Point) -> bool:
    return all(not v.copy and v.role != "bound" and (v.role != "private" or v in point.scope) for v in fact.free)


def wanted_from_later(
    rules: ProcRules, written: Mapping[Point, list[Term]], with_needs: bool, most: int
) -> dict[Point, list[Term]]:
    """For each point, what the code after it asks for, up to the next written mid-state."""
    wanted: dict[Point, list[Term]] = {}
    loops = any(point.where == "loop" for point in rules.outline.points)
    for point in rules.outline.points[::-1] * (1 + loops):
        found: list[Term] = []
        for edge in point.outgoing:
            later = [*written[edge.target], *wanted.get(edge.target, ())]
            if edge.target.written:
                later = [fact for fact in later if fact in written[edge.target] or is_private(fact, rules)]
            if edge.call and edge.rule == "conseq":
                found += split(part.term for part in rules.callee(edge.call).pre)
            found += backward(later, edge.execution)
            if edge.execution.guard != TRUE and with_needs:
                found.append(negation(edge.execution.guard))
            found += needs(rules, edge) if with_needs else ()
        wanted[point] = [fact for fact in dict.fromkeys(found) if can_be_said(fact, point)][:most]
    return wanted


def is_private(fact: Term, rules: ProcRules) -> bool:
    """Whether it speaks of nothing that another thread can change."""
    if fact.op == "select" and isinstance(fact.args[0], Var) and fact.args[0].role == "local":
        return fact.args[1] == rules.theory.self_
    return not fact.is_state if isinstance(fact, Var) else all(is_private(arg, rules) for arg in fact.args)
