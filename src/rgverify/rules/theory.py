"""The facts that hold throughout a program, and the moves that relies and guarantees allow."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from rgverify.logic.definedness import conditions
from rgverify.logic.terms import (
    Term,
    Var,
    disjunction,
    equal,
    for_all,
    implication,
    negation,
    primed,
    select,
    substitute,
)
from rgverify.program import footprint
from rgverify.program.model import Clause, Program
from rgverify.rules.obligation import Conjunct, Fact, Obligation, Premises, conjuncts, facts


class Move(NamedTuple):
    """A change that may happen to the state: that of `after`, wherever `facts` hold."""

    cause: str
    after: Mapping[Var, Term]
    facts: tuple[Fact, ...]
    definitions: tuple[tuple[Var, Term], ...] = ()


def across(relation: Term, after: Mapping[Var, Term]) -> Term:
    """A relation between this state and a later one. What `after` leaves out does not change."""
    pairs = ((v, v.earlier) for v in relation.free if v.copy == "'")
    later = {v: after.get(now, now) for v, now in pairs}
    return substitute(relation, {v: value for v, value in later.items() if value != v})


def a_change(after: Mapping[Var, Term]) -> Fact:
    """¬id. A step that changes nothing meets every guarantee, so only the others are judged."""
    return Fact("a change", disjunction(negation(equal(later, v)) for v, later in after.items()))


def without_lemmas(move: Move) -> list[Fact]:
    """A false lemma is its own failure, and should not make premises look contradictory."""
    return [fact for fact in move.facts if not fact.name.startswith("later lemma")]


class Theory:
    """`given` are the assumptions and the invariant; `known` adds the lemmas. `writes` is each proc's frame."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.self_ = program.self_
        self.other = Var("other", self.self_.type, "bound", copy="#thread")
        self.locals = [v for v in program.state if v.role == "local"]
        self.writes = footprint.state_written(program)
        self.assumed = facts("assume", conjuncts(program.assumptions))
        self.invariant = conjuncts(program.invariants)
        self.given = [*self.assumed, *facts("invariant", self.invariant)]
        self.lemmas = [Fact(f.name, self.for_every_thread(f.term)) for f in facts("lemma", conjuncts(program.lemmas))]
        self.known = [*self.given, *self.lemmas]
        self.rely = conjuncts(program.contracts + program.rely)
        self.guarantee = [*self.for_the_others(conjuncts(program.contracts)), *conjuncts(program.guarantee)]
        self._all_later = {v: v.in_state("'") for v in program.state}
        self._known_later = [Fact(f"later {f.name}", primed(f.term)) for f in self.known[len(self.assumed) :]]

    def as_thread(self, term: Term, thread: Term) -> Term:
        return substitute(term, {self.self_: thread})

    def for_every_thread(self, term: Term) -> Term:
        return for_all(self.other, self.as_thread(term, self.other))

    def for_the_others(self, parts: Iterable[Conjunct]) -> list[Conjunct]:
        differs = negation(equal(self.other, self.self_))
        return [
            p._replace(term=for_all(self.other, implication(differs, self.as_thread(p.term, self.other))))
            for p in parts
        ]

    def own_copy_kept(self, local: Var) -> Term:
        return equal(select(local.in_state("'"), self.self_), select(local, self.self_))

    def invariant_kept(self, after: Mapping[Var, Term]) -> list[Fact]:
        """The invariant shorthand: every move is part of a rely or guarantee, so it ends in the invariant."""
        changed = frozenset(v.in_state("'") for v in after)
        return [Fact(name, across(term, after)) for name, term in self._known_later if changed & term.free]

    def environment(self, cause: str, rely: Sequence[Conjunct], exposed: Sequence[Var] = ()) -> Move:
        """What others may do. They change `self`'s locals and private variables only where `exposed`."""
        after = {**self._all_later, **{v: v.in_state("'") for v in exposed}}
        kept = [Fact("own local", self.own_copy_kept(v)) for v in self.locals if v not in exposed]
        stated = [Fact(name, across(term, after)) for name, term in facts("rely", rely)]
        return Move(cause, after, (*stated, *kept, *self.invariant_kept(after)))

    def own_move(self, cause: str, guarantee: Sequence[Conjunct], changing: Iterable[Var]) -> Move:
        """What `self` may do within a guarantee. Of a local it changes only its own copy."""
        after = {v: v.in_state("'") for v in changing}
        definitions = tuple(
            (later, Term("store", (v, self.self_, Var(v.name, v.type.element, "bound", copy="#new")), v.type))
            for v, later in after.items()
            if v.role == "local"
        )
        stated = [Fact(name, across(term, after)) for name, term in facts("guarantee", guarantee)]
        return Move(cause, after, (*stated, *self.invariant_kept(after)), definitions)

    def under(self, move: Move, before: Iterable[Fact] = ()) -> Premises:
        return Premises([*self.known, *before, *move.facts], move.definitions, move.after, move.cause)


def defined(clauses: Iterable[Clause], premises: Premises) -> Iterator[Obligation]:
    """Each clause's partial operations are within their domains, given the clauses before it."""
    for clause in clauses:
        whole = Conjunct(clause.term, clause.span, None, clause)
        for operation, holds, fault in conditions(clause.term):
            yield Obligation("defined", operation.span or clause.span, premises, holds, fault, whole)
        if clause.keyword not in ("argument", "queue"):
            premises = premises.also(Fact("earlier clause", clause.term))
