"""What to tell the user about an obligation that is not proved."""

from collections.abc import Iterator, Sequence

from rgverify.diagnostics import Location
from rgverify.infer.search import Guess, Loss
from rgverify.logic import places
from rgverify.logic.terms import Term
from rgverify.rules.obligation import Fact, Obligation
from rgverify.rules.outline import Point
from rgverify.solver.attempts import Answer

_HELP = {
    "invariant": "rule this state out in the mid-state before it, or update the ghost state in the same `atomic` step",
    "guarantee": "rule this state out in the mid-state before it, or weaken the clause",
    "defined": "guard the operation, as in `q != [] && hd(q) == self`, or state the fact in an earlier clause",
    "compatible": "add the clause to the `guarantee` of the one side, or make it a `contract` of all",
    "init": "add it to the system's `pre`",
    "final": "say more in the `post` of the procs that run, or in the invariant",
    "lemma": "strengthen the invariant to rule this state out, or weaken the lemma",
    "lock": "strengthen the invariant, or the `pre` and `post` of the lock's procs, to rule this state out",
    "vacuous": "anything follows from a contradiction; look for two clauses that exclude each other",
}


def related(obligation: Obligation) -> tuple[Location, ...]:
    about = obligation.about
    if about is None or about.clause.keyword in ("found", "frame", "argument"):
        return ()
    if obligation.kind == "defined":
        inside = (
            about.span.source is obligation.span.source and about.span.start <= obligation.span.start <= about.span.end
        )
        return () if inside else (about.span.location,)
    return tuple(span.location for span in dict.fromkeys((about.span, about.inner)) if span and span != obligation.span)


def help_for(obligation: Obligation, answer: Answer) -> str:
    if answer.verdict == "unknown":
        return "raise `--timeout`, or state a `lemma` or an `assert` that makes the step smaller"
    about, premises = obligation.about, obligation.premises
    if obligation.help or obligation.kind in _HELP:
        return obligation.help or _HELP[obligation.kind]
    if obligation.kind == "stable":
        return _protect(answer.disturbed, premises.cause)
    if obligation.kind == "conseq" and about and about.clause.keyword != "pre":
        where = "callee's `guarantee`" if "promise" in obligation.fault else "caller's `rely`"
        return f"add the clause to the {where}, or state it once at the top level"
    if written := [p for p in premises.points if p.written and p.role != "pre"]:
        line = written[0].written[0].span.line
        return f"of shared state, only the invariant and the mid-state on line {line} are known here; add to them"
    return "say more in the `pre` or the invariant, or write an `assert` before the step"


def _protect(disturbed: Sequence[Term], cause: str) -> str:
    if not disturbed:
        return "weaken the clause, or strengthen the rely"
    listed = ", ".join(map(repr, disturbed))
    if cause != "another thread":
        return f"{cause} may change {listed}; leave it out of this clause, or give that code a `guarantee`"
    variable = places.root(disturbed[0])
    own = variable.role == "shared" and repr(disturbed[0]).startswith(f"{variable.name}[self]")
    remedy = f"make {variable.name} a `local`, or " if own else ""
    return f"the rely lets {listed} change; {remedy}add unchanged({listed}) to the contract or rely"


def lost_facts(obligation: Obligation, losses: Sequence[Loss], guess: Guess) -> Iterator[str]:
    """Which facts inference had and could not keep, on the way to this obligation."""
    premises = obligation.premises
    holes = _holes_behind(premises.points)
    nearby = [loss for point in holes for loss in losses if loss.point is point and loss.obligation.about]
    facts = [loss.obligation.about.term for loss in nearby if loss.obligation.about]
    helps = guess([obligation._replace(premises=premises.also(Fact("lost", fact))) for fact in facts])
    wanted = {v.earlier for v in obligation.goal.free if v.can_change}
    wanted |= {v for _, value in premises.definitions for v in value.free if v.can_change}
    helpful = [k for k, is_enough in enumerate(helps) if is_enough] or [
        k for k, f in enumerate(facts) if f.free & wanted
    ]
    for k in helpful[:1]:
        point, cause = nearby[k].point, nearby[k].obligation.premises.cause
        edge = point.incoming[0]
        when = (
            f"after `{edge.span.text}` on line {edge.span.line}"
            if edge.rule not in ("seq", "conseq")
            else f"at line {point.span.line}"
        )
        yield f"no mid-state was found: `{facts[k]!r}` holds {when}, but {cause} can falsify it"
    if holes and not helpful and holes[0].role == "hole":
        where = "an `invariant` on the loop" if holes[0].where == "loop" else "an `assert`"
        yield f"the mid-state found at line {holes[0].span.line} does not imply it; {where} there can say more"


def _holes_behind(points: Sequence[Point]) -> list[Point]:
    holes = [point for point in points if point.role in ("hole", "call")]
    for hole in holes:
        holes += [p for edge in hole.incoming for p in edge.sources if p.role in ("hole", "call") and p not in holes]
    return holes
