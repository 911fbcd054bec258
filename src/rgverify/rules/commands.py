"""The rules for a proc: the paper's asgn, spin-loop, seq, conseq, par-u and par-int.

Every point is stable and every edge leads from its points to the next, which is seq applied throughout.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from rgverify.diagnostics import Span
from rgverify.logic.terms import TRUE, Term, Var, disjunction, equal, in_order, negation, substitute
from rgverify.program import footprint
from rgverify.program.model import Call, Clause
from rgverify.rules.obligation import Conjunct, Derivation, Fact, Obligation, Premises, by, conjuncts, facts
from rgverify.rules.outline import Edge, Outline, Point, Strand
from rgverify.rules.theory import Move, Theory, across, defined


class Duty(NamedTuple):
    """A relation that a `lock` asks of each step of a proc."""

    relation: Term
    span: Span
    fault: str
    help: str = ""


class Specification(NamedTuple):
    pre: list[Conjunct]
    post: list[Conjunct]
    rely: list[Conjunct]
    guarantee: list[Conjunct]


def specification(theory: Theory, name: str, arguments: Sequence[Term], results: Sequence[Var] = ()) -> Specification:
    proc = theory.program.procs[name]
    actual = dict(zip((*proc.parameters, *proc.results), (*arguments, *results), strict=False))
    pre, post, rely, guarantee = (
        [part._replace(term=substitute(part.term, actual)) for part in conjuncts(clauses)]
        for clauses in (proc.pre, proc.post, proc.rely, proc.guarantee)
    )
    return Specification(pre, post, [*theory.rely, *rely], [*theory.guarantee, *guarantee])


class ProcRules:
    """`found` holds the mid-states that inference proposes. They meet the same rules as written ones."""

    def __init__(self, theory: Theory, outline: Outline, duties: Sequence[Duty] = ()) -> None:
        self.theory, self.outline, self.duties = theory, outline, duties
        self.found: Mapping[Point, Sequence[Clause]] = {}
        proc = outline.proc
        self.own = specification(theory, proc.name, proc.parameters, proc.results)
        self.timeless = facts("pre", (p for p in self.own.pre if not any(v.can_change for v in p.term.free)))
        self.environment = theory.environment("another thread", self.own.rely)

    def clauses(self, point: Point) -> list[Clause]:
        found = self.found.get(point, ())
        assert all(v in point.scope for c in found for v in c.term.free if v.role == "private")
        return [
            *(c for c in found if c.label != "partial"),
            *point.written,
            *(c for c in found if c.label == "partial"),
        ]

    def knowledge(self, *points: Point) -> list[Fact]:
        return [
            *self.timeless,
            *(Fact("mid-state", p.term) for point in points for p in conjuncts(self.clauses(point))),
        ]

    def callee(self, call: Call) -> Specification:
        return specification(self.theory, call.proc, call.arguments, call.results)

    def premises(self, edge: Edge) -> Premises:
        step = edge.execution
        known = [*self.theory.known, *self.knowledge(*edge.sources)]
        if edge.call and edge.rule == "return":
            known += facts(f"post of {edge.call.proc}", self.callee(edge.call).post)
        return Premises(known, tuple(step.definitions), step.after, "this step", edge.sources)

    def derivation(self) -> Derivation:
        outline, proc = self.outline, self.outline.proc
        children: list[Derivation] = [by("premises", "can be met", proc.span, self.premises_of_proc())]
        children += (self.par(strand) for strand in outline.strands[1:])
        for point in outline.points:
            children += map(self.edge, point.incoming)
            title = {"pre": "pre", "post": "post", "call": "kept through the call"}.get(point.role, "mid-state")
            children.append(
                by("stable", title, point.written[0].span if point.written else point.span, self.holds(point))
            )
        return by("seq", f"proc {proc.name}", proc.span, (c for c in children if c.children or c.rule != "stable"))

    def premises_of_proc(self) -> Iterator[Obligation]:
        theory, proc = self.theory, self.outline.proc
        if proc.pre:
            premises = Premises([*theory.given, *facts("pre", self.own.pre)])
            yield Obligation("vacuous", proc.span, premises, TRUE, "no state meets this proc's `pre` and the invariant")
        if proc.rely:
            premises = Premises([*theory.given, *self.timeless, *without_lemmas(self.environment)])
            yield Obligation("vacuous", proc.span, premises, TRUE, "no step at all meets this proc's rely")
        yield from defined(proc.rely, theory.under(theory.environment("another thread", theory.rely), self.timeless))
        any_step = theory.own_move("this proc", theory.guarantee, theory.program.state)
        yield from defined(proc.guarantee, theory.under(any_step, self.timeless))

    def edge(self, edge: Edge) -> Derivation:
        rule = "conseq" if edge.call else edge.rule
        title = edge.span.text + {"return": " returns", "par": " ends"}.get(edge.rule, " fails" * edge.is_otherwise)
        premises = self.premises(edge)
        obligations = [*self.demands(edge, premises), *self.establishes(edge, premises)]
        return by(rule, "no step" if rule == "seq" else title, edge.span, obligations)

    def demands(self, edge: Edge, premises: Premises) -> Iterator[Obligation]:
        """All that an edge must meet, but for leading to the next point."""
        if not edge.is_otherwise:
            for span, condition, fault in edge.execution.checks:
                yield Obligation("defined", span, premises, condition, fault)
        if edge.execution.after:
            yield from self.asgn(edge, premises.also(Fact("test", edge.execution.guard)))
        if edge.call and edge.rule == "conseq":
            yield from self.conseq(edge.call, premises, edge.target)

    def establishes(self, edge: Edge, premises: Premises) -> Iterator[Obligation]:
        """p ∧ b ⇒ q after the step. With no assignment this is spin-loop; with no test either, conseq."""
        if edge.execution.guard != TRUE:
            premises = premises.also(Fact("test", edge.execution.guard))
        what = (
            "postcondition"
            if edge.target.role == "post"
            else "loop invariant"
            if edge.target.where == "loop"
            else "mid-state"
        )
        source = edge.sources[0]
        origin = (
            f"the step on line {edge.span.line}"
            if edge.rule != "seq"
            else "the `pre`"
            if source.role == "pre"
            else f"the mid-state on line {source.span.line}"
        )
        fault = f"this {what} does not follow from {origin}"
        for part in conjuncts(self.clauses(edge.target)):
            yield Obligation("establish", part.span, premises, substitute(part.term, premises.after), fault, part)

    def holds(self, point: Point) -> Iterator[Obligation]:
        """The point has a meaning, and is stable under all that may happen while control rests there."""
        clauses = self.clauses(point)
        if not clauses:
            return
        yield from defined(clauses, Premises([*self.theory.known, *(self.timeless if point.role != "pre" else ())]))
        what = {"pre": "precondition", "post": "postcondition"}.get(point.role, "mid-state")
        parts, known = conjuncts(clauses), self.knowledge(point)
        for move in [
            *self.interference(point.strand),
            *(self.moves_of_call(point.call) if point.call else ()),
        ]:
            premises = self.theory.under(move, known)
            for part in parts:
                if (later := substitute(part.term, move.after)) is not part.term:
                    yield Obligation(
                        "stable", part.span, premises, later, f"{move.cause} can falsify this {what}", part
                    )

    def asgn(self, edge: Edge, premises: Premises) -> Iterator[Obligation]:
        """p ∧ x' = e ∧ all else unchanged ⇒ I' ∧ (g ∨ id)."""
        after = premises.after
        for part in self.theory.invariant:
            if (later := substitute(part.term, after)) is not part.term:
                yield Obligation("invariant", edge.span, premises, later, "this step can break the invariant", part)
        for strand in edge.sources[0].strand.enclosing():
            changes = [negation(equal(after[v], v)) for v in after if v.is_state or v in strand.visible]
            if not changes:
                continue
            changing = premises.also(Fact("a change", disjunction(changes)))
            for part in self.guarantee(strand):
                whose = "another thread's contract" if part.clause.keyword == "contract" else "the guarantee"
                yield Obligation(
                    "guarantee",
                    edge.span,
                    changing,
                    across(part.term, after),
                    f"this step can break {whose}",
                    part,
                )
            for relation, span, fault, help in self.duties if strand.branch is None else ():
                step = Conjunct(relation, edge.span, None, Clause("step", relation, edge.span))
                yield Obligation("lock", span, changing, across(relation, after), fault, step, help)

    def conseq(self, call: Call, before: Premises, during: Point) -> Iterator[Obligation]:
        """p ⇒ p₀, r ⇒ r₀ and g₀ ⇒ g. The edge out of the call has q₀ ⇒ q."""
        theory, callee, name = self.theory, self.callee(call), f"`{call.proc}`"
        yield from defined([Clause("argument", a, call.span) for a in call.arguments if a.args], before)
        for part in callee.pre:
            yield Obligation(
                "conseq", call.span, before, part.term, f"the precondition of {name} may not hold here", part
            )
        known = self.knowledge(during)
        locals_kept = conjuncts(Clause("frame", theory.own_copy_kept(v), call.span) for v in theory.locals)
        for move in self.interference(during.strand):
            premises = theory.under(move, known)
            fault = f"{name} relies on this, and {move.cause} may break it here"
            for part in callee.rely[len(theory.rely) :] if move is self.environment else callee.rely + locals_kept:
                yield Obligation("conseq", call.span, premises, across(part.term, move.after), fault, part)
        for strand in during.strand.enclosing():
            if wanted := self.guarantee(strand)[0 if strand.branch else len(theory.guarantee) :]:
                premises = theory.under(theory.own_move(name, callee.guarantee, theory.program.state), known)
                for part in wanted:
                    fault = f"{name} does not promise what its caller guarantees"
                    yield Obligation("conseq", call.span, premises, across(part.term, premises.after), fault, part)

    def par(self, strand: Strand) -> Derivation:
        """par-u asks nothing more: siblings join the rely. par-int asks that r and each sibling's g ⇒ rᵢ."""
        assert strand.branch and strand.span
        theory, branch = self.theory, strand.branch
        any_step = theory.own_move("this branch", (), [*theory.program.state, *in_order(strand.visible)])
        any_other = theory.environment("another thread", (), self.exposed(strand))
        obligations = [
            *defined(branch.guarantee, theory.under(any_step, self.timeless)),
            *defined(
                [c._replace(term=across(c.term, any_other.after)) for c in branch.rely],
                theory.under(any_other, self.timeless),
            ),
        ]
        for move in self.surroundings(strand) if branch.rely else ():
            premises, fault = theory.under(move, self.timeless), f"{move.cause} may break a branch's rely"
            for part in conjuncts(branch.rely):
                obligations.append(
                    Obligation("compatible", strand.span, premises, across(part.term, move.after), fault, part)
                )
        return by(
            "par-int" if branch.rely else "par-u",
            f"the branch on line {branch.span.line}",
            branch.span,
            obligations,
        )

    def guarantee(self, strand: Strand) -> list[Conjunct]:
        return conjuncts(strand.branch.guarantee) if strand.branch else self.own.guarantee

    def interference(self, strand: Strand) -> list[Move]:
        if strand.branch is None:
            return [self.environment]
        if strand.branch.rely:
            return [
                self.theory.environment(
                    "a step within the branch's rely", conjuncts(strand.branch.rely), self.exposed(strand)
                )
            ]
        return self.surroundings(strand)

    def surroundings(self, strand: Strand) -> list[Move]:
        assert strand.parent
        return [
            *self.interference(strand.parent),
            *(m for sibling in strand.siblings for m in self.moves_of(sibling)),
        ]

    def written_by(self, strand: Strand) -> list[Var]:
        assert strand.branch
        written = footprint.writes(self.theory.program, strand.branch.body)
        return in_order(v for v in written if v.role == "local" or v in strand.visible)

    def exposed(self, strand: Strand) -> list[Var]:
        return [v for level in strand.enclosing() for sibling in level.siblings for v in self.written_by(sibling)]

    def moves_of(self, strand: Strand) -> Iterator[Move]:
        """A branch's guarantee, which by default is exactly what its steps do."""
        assert strand.branch
        theory, cause = self.theory, f"the branch on line {strand.branch.span.line}"
        if strand.branch.guarantee:
            shared = [v for v in theory.program.state if v.role != "local"]
            yield theory.own_move(cause, conjuncts(strand.branch.guarantee), [*shared, *self.written_by(strand)])
            return
        for edge in strand.edges:
            step = edge.execution
            if step.after:
                known = [
                    *self.knowledge(*edge.sources),
                    Fact("test", step.guard),
                    *theory.invariant_kept(step.after),
                ]
                yield Move(
                    f"the parallel step on line {edge.span.line}",
                    step.after,
                    tuple(known),
                    tuple(step.definitions),
                )
            elif edge.call and edge.rule == "conseq":
                yield from self.moves_of_call(edge.call)
        for child in strand.children:
            yield from self.moves_of(child)

    def moves_of_call(self, call: Call) -> list[Move]:
        """A callee keeps its guarantee, and changes only what its code writes and its results."""
        program, cause = self.theory.program, f"the call of `{call.proc}`"
        written = [v for v in in_order(footprint.writes(program, program.procs[call.proc].body)) if v.is_state]
        moves = [
            self.theory.own_move(cause, self.callee(call).guarantee, written),
            self.theory.own_move(cause, (), call.results),
        ]
        return [move for move in moves if move.after]


def without_lemmas(move: Move) -> list[Fact]:
    """A false lemma is its own failure, and should not make premises look contradictory."""
    return [fact for fact in move.facts if not fact.name.startswith("later lemma")]
