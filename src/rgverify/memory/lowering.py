"""Writes out a thread's calls and control flow as one graph of operations."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, NoReturn

from rgverify.diagnostics import Span
from rgverify.logic import places
from rgverify.logic.terms import Term, Var, conjunction, number, relation, substitute, subterms
from rgverify.logic.types import INT
from rgverify.memory.accesses import Splitter
from rgverify.memory.models import Model
from rgverify.memory.operations import Frame, Graph, Op, Section, Unit, UnsupportedError, finished
from rgverify.program import footprint, model

_MOST_STATEMENTS = 20_000


class Orderings(NamedTuple):
    """Orders and fences to use in place of those in the text, so that `fences` can try them.

    `fences` is keyed by a fence in the text, and `added` by the statement that a new one goes before or,
    for a proc's end, by the proc. Each gives the kinds that are ordered, or None for no fence.
    """

    orders: Mapping[Span, str] = {}
    fences: Mapping[Span, tuple[str, str] | None] = {}
    added: Mapping[Span, tuple[str, str] | None] = {}


AS_WRITTEN = Orderings()


class _Within(NamedTuple):
    proc: str
    actual: Mapping[Var, Term]
    callers: tuple[Frame, ...]
    releasing: frozenset[int]
    returns: list[Op]
    breaks: list[Op]


def holds_of(lock: model.Lock) -> Term:
    return conjunction(clause.term for clause in lock.holds)


def family_of(program: model.Program, lock: model.Lock) -> int:
    """Locks that are held under the same condition are one lock with several pairs of procs."""
    return [holds_of(other) for other in program.locks].index(holds_of(lock))


def lower(
    program: model.Program, memory: Model, body: model.Block, orderings: Orderings, rounds: int | None = None
) -> Graph:
    """The graph of a thread that runs `body`. `rounds` bounds each `while *`."""
    return _Lowering(program, memory, orderings, rounds, body[0].span).graph(body)


class _Lowering:
    def __init__(
        self, program: model.Program, memory: Model, orderings: Orderings, rounds: int | None, span: Span
    ) -> None:
        self.program, self.orderings, self.rounds = program, orderings, rounds
        self.start = Op("pass", Unit(span, ()))
        self.split = Splitter(program, memory, orderings.orders, self.start)
        self.count = 0

    def graph(self, body: model.Block) -> Graph:
        self.block(body, _Within("", {}, (), frozenset(), [], []))
        self.split.begin(self.start.unit)
        self.split.emit(Op("end", self.start.unit))
        return finished(self.start, self.split.homes)

    def unsupported(self, span: Span, what: str, help: str) -> NoReturn:
        raise UnsupportedError(span, f"the model `{self.split.model.name}` does not cover {what}", help)

    def block(self, block: model.Block, within: _Within) -> None:
        steps = [s for s in block if not isinstance(s, model.Assert)]
        for position, statement in enumerate(steps):
            self.count += 1
            if self.count > _MOST_STATEMENTS:
                self.unsupported(statement.span, f"more than {_MOST_STATEMENTS:,} statements a thread", "shorten it")
            self.fence(statement.span, self.orderings.added.get(statement.span))
            if isinstance(statement, model.Call):
                self.call(statement, within, steps[position - 1 : position], steps[position + 1 : position + 2])
            else:
                self.statement(statement, within)

    def begin(self, statement: model.Statement, within: _Within) -> Op:
        frames = (*within.callers, Frame(within.proc, statement, within.actual)) if within.proc else ()
        unit = Unit(statement.span, frames)
        if within.releasing and (isinstance(statement, model.Step) or _is_ghost_code(statement)):
            written = footprint.writes(self.program, (statement,))
            unit.gives_up = frozenset(k for k in within.releasing if written & holds_of(self.program.locks[k]).free)
        return self.split.begin(unit)

    def fence(self, span: Span, kinds: tuple[str, str] | None) -> None:
        if kinds:
            self.split.begin(Unit(span, ()))
            fence = self.split.emit(Op("fence", self.split.unit))
            fence.kinds, fence.later = kinds

    def test(self, test: Term | None, within: _Within) -> tuple[list[Op], list[Op]]:
        ways = self.split.branch(test and substitute(test, within.actual))
        self.split.end_statement()
        return ways

    def statement(self, statement: model.Statement, within: _Within) -> None:
        split = self.split
        match statement:
            case model.Step():
                start = self.begin(statement, within)
                if statement.guard:
                    passed, split.tails = split.branch(substitute(statement.guard, within.actual))
                    split.emit(Op("retry", split.unit)).following.append(start)
                    split.tails = passed
                split.effects(statement.effects, within.actual)
                split.end_statement()
            case model.If():
                self.begin(statement, within)
                if not _is_ghost_code(statement):
                    ends = []
                    arms = statement.then, statement.otherwise
                    for split.tails, arm in zip(self.test(statement.test, within), arms, strict=True):
                        self.block(arm, within)
                        ends += split.tails
                    split.tails = list(dict.fromkeys(ends))
            case model.While(test=Term() as test) if all(
                isinstance(s, model.Assert | model.Fence) for s in statement.body
            ):
                # A spin loop is an `await`. A fence in it orders nothing in the runs that pass at once.
                start = self.begin(statement, within)
                split.tails, passed = self.test(test, within)
                split.emit(Op("retry", split.unit)).following.append(start)
                split.tails = passed
            case model.While():
                self.loop(statement, within)
            case model.Fence():
                self.fence(
                    statement.span, self.orderings.fences.get(statement.span, (statement.earlier, statement.later))
                )
            case model.Declare():
                self.forget(statement.variables, statement.span)
            case model.Scope():
                self.block(statement.body, within)
            case model.Par():
                self.par(statement, within)
            case model.Jump():
                (within.breaks if statement.keyword == "break" else within.returns).extend(split.tails)
                split.tails = []

    def forget(self, variables: Sequence[Var], span: Span) -> None:
        """A new variable holds any value. It is no use of the old one, so it waits for nothing."""
        split = self.split
        for register in [r for v in variables if not v.ghost for r in split.registers_of(v)]:
            split.begin(Unit(span, ()))
            split.compute(register, None)
            split.unit.defines.clear()

    def loop(self, loop: model.While, within: _Within) -> None:
        split, counted = self.split, loop.test is None and self.rounds is not None
        done = split.compute(split.temporary(INT), number(0)) if counted else None
        head = self.begin(loop, within)
        split.tails, failed = self.test(loop.test, within)
        if done:
            split.guard(split.tails, relation("lt", done, number(self.rounds or 0)))
            split.compute(done, Term("add", (done, number(1)), INT))
        breaks = list(failed)
        self.block(loop.body, within._replace(breaks=breaks))
        for tail in split.tails:
            tail.following.append(head)
        split.tails = list(dict.fromkeys(breaks))

    def par(self, par: model.Par, within: _Within) -> None:
        """Branches that share nothing, of which one at most touches shared memory, may as well run in turn."""
        shared = footprint.contended(self.program)

        def used(branch: model.Branch) -> list[Term]:
            return [place for s in model.statements(branch.body) for place in footprint.real_accesses(s)]

        def is_quiet(branch: model.Branch) -> bool:
            plain = (
                isinstance(s, model.Assert | model.Declare) or (isinstance(s, model.Step) and not s.guard)
                for s in branch.body
            )
            return all(plain) and not any(places.root(place) in shared for place in used(branch))

        branches = sorted(par.branches, key=lambda branch: not is_quiet(branch))
        calls = [isinstance(s, model.Call) for branch in branches for s in model.statements(branch.body)]
        steps = [[s for s in model.statements(b.body) if isinstance(s, model.Step)] for b in branches]
        clash = any(
            places.apart(target, place) != conjunction([])
            for k, mine in enumerate(steps)
            for target in (t for step in mine for t in footprint.targets(step.effects))
            for other in (b for j, b in enumerate(branches) if j != k)
            for place in used(other)
        )
        if clash or any(calls) or not all(map(is_quiet, branches[:-1])):
            what = "a `par` whose branches call, share a place, or both touch shared memory"
            self.unsupported(par.span, what, "write the code in order: the model itself runs it in parallel")
        for branch in branches:
            start = self.split.tails
            self.block(branch.body, within)
            if branch is not branches[-1] and any(map(_holds_others_back, _from(start))):
                what = "a `par` whose branches both use orders or computed addresses"
                self.unsupported(par.span, what, "write the code in order: the model itself runs it in parallel")

    def call(
        self, call: model.Call, within: _Within, before: Sequence[model.Statement], after: Sequence[model.Statement]
    ) -> None:
        program, split = self.program, self.split
        proc = program.procs[call.proc]
        callers = (*within.callers, Frame(within.proc, call, within.actual)) if within.proc else ()
        if any(frame.proc == proc.name for frame in callers):
            self.unsupported(call.span, "recursion", "write it as a loop")
        released = {family_of(program, lock): lock for lock in program.locks if lock.release == proc.name}
        for family, lock in released.items():
            if not self.calls(before, family, "acquire"):
                self.section(Section(family, lock.name, lock.span, opens=False, closes=True), call.span)
        actual = {p: substitute(a, within.actual) for p, a in zip(proc.parameters, call.arguments, strict=True)}
        inner = _Within(proc.name, actual, callers, within.releasing | frozenset(released), [], [])
        self.forget(proc.results, call.span)
        self.block(proc.body, inner)
        split.tails = list(dict.fromkeys(split.tails + inner.returns))
        self.fence(proc.span, self.orderings.added.get(proc.span))
        if call.results:
            split.begin(Unit(call.span, callers))
            split.assign(model.Assign(call.results, proc.results, call.span), {})
        for family, lock in {family_of(program, k): k for k in program.locks if k.acquire == proc.name}.items():
            closes = self.calls(after, family, "release")
            self.section(Section(family, lock.name, lock.span, opens=True, closes=closes), call.span)

    def calls(self, neighbours: Sequence[model.Statement], family: int, role: str) -> bool:
        procs = {getattr(lock, role) for lock in self.program.locks if family_of(self.program, lock) == family}
        return any(isinstance(s, model.Call) and s.proc in procs for s in neighbours)

    def section(self, section: Section, span: Span) -> None:
        """A plain load and a plain store, which depend on nothing, stand for all that a client may do."""
        for kind in ("load", "store"):
            self.split.begin(Unit(span, ()))
            op = self.split.emit(Op(kind, self.split.unit))
            op.section = section._replace(
                opens=section.opens and kind == "load", closes=section.closes and kind == "store"
            )
            op.at_entry = section.opens


def _from(tails: Sequence[Op]) -> list[Op]:
    found = list(dict.fromkeys(op for tail in tails for op in tail.following))
    for op in found:
        found += [later for later in op.following if later not in found]
    return found


def _holds_others_back(op: Op) -> bool:
    """Whether putting it first would order the code of another branch."""
    computed = any(v.can_change for index in op.address for v in index.free)
    return op.is_access and (computed or op.acquires or op.releases or op.update is not None)


def _is_ghost_code(statement: model.Statement) -> bool:
    """A test that steers only ghost code goes with it, so no branch is left to hold a store back."""
    if not isinstance(statement, model.If) or statement.test is None:
        return False
    inner = [s for s in model.statements((statement,)) if not isinstance(s, model.If | model.Assert | model.Declare)]
    tests = [s.test for s in model.statements((statement,)) if isinstance(s, model.If) and s.test]
    return footprint.is_ghost(statement.test) or (
        any(isinstance(s, model.Step) and s.effects for s in inner)
        and all(isinstance(s, model.Step) and not s.guard and _writes_only_ghosts(s) for s in inner)
        and not any(term.op == "load" for test in tests for term in subterms(test))
    )


def _writes_only_ghosts(step: model.Step) -> bool:
    return all(places.root(target).ghost for target in footprint.targets(step.effects))
