"""Keeps the candidates that are established and stable, as Houdini does (Flanagan and Leino, 2001)."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from rgverify.infer import candidates
from rgverify.infer.candidates import can_be_said, is_private, split
from rgverify.logic.definedness import conditions
from rgverify.logic.terms import FALSE, Term
from rgverify.program.model import Clause
from rgverify.rules.commands import ProcRules
from rgverify.rules.obligation import Obligation
from rgverify.rules.outline import Edge, Point

Guess = Callable[[Sequence[Obligation]], list[bool]]
_MOST_CANDIDATES = (60, 60, 120)
_FORWARD, _NEARBY, _EVERYTHING = range(3)


class Loss(NamedTuple):
    """A fact that held at a point, and the interference that it did not survive."""

    point: Point
    obligation: Obligation


def infer(rules: ProcRules, guess: Guess) -> list[Loss]:
    """Sets `rules.found`. It tries richer candidates only while obligations that rest on them stay open."""
    losses: list[Loss] = []
    for reach in (_FORWARD, _NEARBY, _EVERYTHING):
        search = _Search(rules, guess, reach)
        search.run()
        losses = search.losses
        if reach == _EVERYTHING or all(guess(search.dependents())):
            break
    return losses


class _Search:
    def __init__(self, rules: ProcRules, guess: Guess, reach: int) -> None:
        self.rules, self.guess, self.reach = rules, guess, reach
        self.points = [p for p in rules.outline.points if p.role not in ("pre", "post")]
        self.found: dict[Point, list[Clause]] = {}
        rules.found = self.found
        self.losses: list[Loss] = []
        self.written = {p: split(c.term for c in p.written) for p in rules.outline.points}
        self.invariant = split(part.term for part in rules.theory.invariant) if reach == _EVERYTHING else []
        self.wanted = {}
        if reach > _FORWARD:
            self.wanted = candidates.wanted_from_later(
                rules, self.written, reach == _EVERYTHING, _MOST_CANDIDATES[reach] // 2
            )

    def run(self) -> None:
        done = {self.rules.outline.pre}
        for point in self.points:
            arrived = [edge for edge in point.incoming if done.issuperset(edge.sources)]
            self.found[point] = self.propose(point, arrived)
            self.prune(point, arrived, stability=point.strand.branch is None)
            done.add(point)
        # Loops and parallel branches look at points that come later, so go round until nothing more is lost.
        stale = dict.fromkeys(p for p in self.points if p.where == "loop" or p.strand.branch)
        while stale:
            point = next(iter(stale))
            del stale[point]
            if self.prune(point, point.incoming):
                stale |= dict.fromkeys(e.target for e in point.outgoing if e.target in self.found)
                stale |= dict.fromkeys(p for p in self.points if p.strand.branch and point.strand.branch)

    def facts_at(self, point: Point) -> list[Term]:
        return [*self.written[point], *(clause.term for clause in self.found.get(point, ()))]

    def arriving(self, edge: Edge) -> list[Term]:
        before = [fact for source in edge.sources for fact in self.facts_at(source)]
        if edge.call and edge.rule == "return":
            return split([*before, *(part.term for part in self.rules.callee(edge.call).post)])
        after = candidates.forward(before, edge.execution, self.invariant)
        if edge.call:
            moves = self.rules.moves_of_call(edge.call)
            changed = {v for move in (moves if self.reach == _FORWARD else ()) for v in move.after}
            return [fact for fact in after if fact.free.isdisjoint({*changed, *edge.call.results})]
        return after

    def propose(self, point: Point, arrived: list[Edge]) -> list[Clause]:
        ways_in = [self.arriving(edge) for edge in arrived]
        facts = [fact for way in ways_in for fact in way] if arrived else [FALSE]
        if self.reach > _FORWARD:
            nearby = [fact for p in self.rules.outline.points for fact in self.written[p]]
            facts += [*self.wanted[point], *(candidates.at_a_join(ways_in) if len(ways_in) > 1 else ())]
            facts += nearby if point.where == "loop" or self.reach == _EVERYTHING else ()
        if self.reach == _EVERYTHING:
            facts += [FALSE, *candidates.weakenings(facts)]
        # After a written mid-state, later code knows that and no more of shared state.
        kept = [
            fact
            for fact in split(candidates.with_domains(facts))
            if can_be_said(fact, point) and fact not in self.written[point]
            if not point.written or (is_private(fact, self.rules) and fact != FALSE)
        ]
        labels = ["partial" if next(conditions(fact), None) else "" for fact in kept]
        clauses = [Clause("found", fact, point.span, label) for fact, label in zip(kept, labels, strict=True)]
        return clauses[: _MOST_CANDIDATES[self.reach]]

    def prune(self, point: Point, edges: Sequence[Edge], stability: bool = True) -> bool:
        rules, before = self.rules, len(self.found[point])
        if before:
            self.drop(point, [o for edge in edges for o in rules.establishes(edge, rules.premises(edge))])
        while stability and self.found[point] and (lost := self.drop(point, list(rules.holds(point)))):
            self.losses += [Loss(point, obligation) for obligation in lost if obligation.kind == "stable"]
        return len(self.found[point]) < before

    def drop(self, point: Point, obligations: list[Obligation]) -> list[Obligation]:
        own = [o for o in obligations if o.about and o.about.clause.keyword == "found"]
        lost = [o for o, holds in zip(own, self.guess(own), strict=True) if not holds]
        gone = {id(o.about.clause) for o in lost if o.about}
        self.found[point] = [clause for clause in self.found[point] if id(clause) not in gone]
        return lost

    def dependents(self) -> list[Obligation]:
        """The obligations that richer mid-states could help."""
        rules, found = self.rules, []
        for edge in rules.outline.edges:
            if any(not p.written or self.has_private_state(p) for p in edge.sources if p.role != "pre") or edge.call:
                premises = rules.premises(edge)
                found += [*rules.demands(edge, premises), *rules.establishes(edge, premises)]
        for point in self.points:
            found += (
                rules.holds(point) if point.written and (self.has_private_state(point) or point.strand.branch) else ()
            )
        return found

    def has_private_state(self, point: Point) -> bool:
        return bool(point.scope or self.found.get(point))
