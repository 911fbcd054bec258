"""The rules for a `lock`: mutual exclusion, and first come, first served."""

from collections.abc import Callable, Iterator

from rgverify.diagnostics import Diagnostic
from rgverify.logic.terms import (
    TRUE,
    Term,
    conjunction,
    disjunction,
    equal,
    implication,
    negation,
    number,
    primed,
    relation,
    substitute,
)
from rgverify.logic.types import INT
from rgverify.program import footprint
from rgverify.program.model import Block, Call, If, Lock, Par, Program, Scope, Statement, Step, While, statements
from rgverify.rules.commands import Duty
from rgverify.rules.obligation import Conjunct, Derivation, Fact, Obligation, Premises, by, conjuncts, facts
from rgverify.rules.specification import specification
from rgverify.rules.theory import Theory, defined


def holds(lock: Lock) -> Term:
    return conjunction(clause.term for clause in lock.holds)


def _is_head(thread: Term, queue: Term) -> Term:
    filled = relation("lt", number(0), Term("len", (queue,), INT))
    return conjunction([filled, equal(Term("hd", (queue,), thread.type), thread)])


def lock_rule(theory: Theory, lock: Lock) -> Derivation:
    parts = [by("lock", "mutual exclusion", lock.span, _exclusion(theory, lock))]
    if lock.queue:
        parts.append(by("lock", "first come, first served", lock.span, _fairness(theory, lock)))
    return by("lock", f"lock {lock.name}", lock.span, parts)


def _exclusion(theory: Theory, lock: Lock) -> Iterator[Obligation]:
    def claim(premises: Premises, goal: Term, fault: str, part: Conjunct | None = None) -> Obligation:
        return Obligation("lock", lock.span, premises, goal, fault, part)

    acquire, release = (specification(theory, name, ()) for name in (lock.acquire, lock.release))
    held = conjuncts(lock.holds)
    holding = facts("holds", held)
    yield from defined(lock.holds, Premises(theory.known))
    held_at_all = Premises([*theory.given, *holding])
    yield Obligation("vacuous", lock.span, held_at_all, TRUE, "no state meets this lock's `holds`")

    acquired = Premises([*theory.known, *facts("post", acquire.post)])
    for part in held:
        yield claim(acquired, part.term, f"`{lock.acquire}` may end without `holds`", part)
    for part in release.pre:
        yield claim(acquired, part.term, f"`{lock.acquire}` may end without the `pre` of `{lock.release}`", part)

    for rely in [acquire.rely] if acquire.rely == release.rely else [acquire.rely, release.rely]:
        premises = theory.under(theory.environment("another thread", rely), holding)
        for part in held:
            still_held = substitute(part.term, premises.after)
            yield claim(premises, still_held, "another thread can take the lock from its holder", part)

    both = Premises([*theory.known, *holding, Fact("holds", theory.as_thread(holds(lock), theory.other))])
    yield claim(both, equal(theory.self_, theory.other), "the invariant lets two threads hold this lock at once")

    released = Premises([*theory.known, *facts("post", release.post)])
    yield claim(released, negation(holds(lock)), f"`{lock.release}` may end with the lock still held")
    for part in acquire.pre:
        yield claim(released, part.term, f"`{lock.release}` may end without the `pre` of `{lock.acquire}`", part)


def _fairness(theory: Theory, lock: Lock) -> Iterator[Obligation]:
    assert lock.queue
    queue, self_ = lock.queue.term, theory.self_
    yield from defined([lock.queue], Premises(theory.known))
    holding = Premises([*theory.known, *facts("holds", conjuncts(lock.holds))])
    yield Obligation("lock", lock.span, holding, _is_head(self_, queue), "the holder may not be the head of the queue")
    starting = Premises([*theory.known, *facts("pre", specification(theory, lock.acquire, ()).pre)])
    outside = negation(relation("member", self_, queue))
    fault = f"`{lock.acquire}` may start with `self` already in the queue"
    yield Obligation("lock", lock.span, starting, outside, fault)


def _reached(program: Program, starts: set[str], stops: set[str]) -> set[str]:
    """The procs whose steps run on behalf of `starts`, before any call of `stops`."""
    reached, pending = set(), list(starts)
    while pending:
        if (name := pending.pop()) not in reached:
            reached.add(name)
            calls = (s.proc for s in statements(program.procs[name].body) if isinstance(s, Call))
            pending += [callee for callee in calls if callee not in stops]
    return reached


def _roles(program: Program, related: Callable[[Lock], bool]) -> tuple[set[str], set[str], set[str]]:
    """The procs that run within an acquire, within a release, and outside both."""
    family = [lock for lock in program.locks if related(lock)]
    acquires, releases = {lock.acquire for lock in family}, {lock.release for lock in family}
    acquiring, releasing = _reached(program, acquires, set()), _reached(program, releases, set())
    run = {run.proc for system in program.systems for run in system.runs}
    outside = ((set(program.procs) - acquiring - releasing) | run) - acquires - releases
    return acquiring, releasing, _reached(program, outside, acquires | releases)


def duties(theory: Theory, lock: Lock) -> Iterator[tuple[str, Duty]]:
    """What the lock asks of single steps. Locks that share `holds` or `queue` may share their procs."""
    yield from _exclusion_duties(theory, lock)
    if lock.queue:
        yield from _queue_duties(theory, lock, lock.queue.term)


def _exclusion_duties(theory: Theory, lock: Lock) -> Iterator[tuple[str, Duty]]:
    program, held = theory.program, holds(lock)
    acquiring, releasing, outside = _roles(program, lambda other: holds(other) == held)
    own_relies = (c for name in dict.fromkeys((lock.acquire, lock.release)) for c in program.procs[name].rely)
    for part in theory.for_the_others(conjuncts([*program.rely, *own_relies])):
        fault = f"a step of this lock can break another thread's rely `{part.text}`"
        help = "all threads run the same code, so each must keep what the others rely on"
        yield from ((name, Duty(part.term, lock.span, fault, help)) for name in sorted(acquiring | releasing))
    fault = f"a step outside `{lock.release}` can give up the lock"
    yield from _where_written(theory, outside, held, Duty(implication(held, primed(held)), lock.span, fault))


def _queue_duties(theory: Theory, lock: Lock, queue: Term) -> Iterator[tuple[str, Duty]]:
    def only(procs: set[str], changes: list[Term], fault: str) -> list[tuple[str, Duty]]:
        allowed = disjunction([equal(primed(queue), queue), *changes])
        return _where_written(theory, procs, queue, Duty(allowed, lock.span, fault))

    self_ = theory.self_
    acquiring, releasing, outside = _roles(theory.program, lambda o: o.queue is not None and o.queue.term == queue)
    appended = Term("concat", (queue, Term("list", (self_,), queue.type)), queue.type)
    joins = conjunction([negation(relation("member", self_, queue)), equal(primed(queue), appended)])
    leaves = conjunction([_is_head(self_, queue), equal(primed(queue), Term("tl", (queue,), queue.type))])
    yield from only(acquiring, [joins], f"`{lock.acquire}` may only add `self`, once, at the end of the queue")
    yield from only(releasing, [leaves], f"`{lock.release}` may only remove `self` from the head of the queue")
    yield from only(outside, [], f"only `{lock.acquire}` and `{lock.release}` may change the queue")


def _where_written(theory: Theory, procs: set[str], subject: Term, duty: Duty) -> list[tuple[str, Duty]]:
    """These duties hold of any step that leaves their subject alone."""
    return [(name, duty) for name in sorted(procs) if subject.free & theory.writes[name]]


def late_join_warnings(program: Program) -> Iterator[Diagnostic]:
    """The order of a queue is only fair if threads get into it without waiting."""
    for lock in program.locks:
        if lock.queue and (wait := _wait_before_joining(program, lock.acquire, lock.queue.term)):
            message = f"`{lock.acquire}` may wait here before it joins the queue, so others can overtake it"
            yield Diagnostic(wait.span.location, message, "join the queue before any wait", "late-join")


def _wait_before_joining(program: Program, acquire: str, queue: Term) -> Statement | None:
    entered = [acquire]
    for name in entered:
        early: list[Statement] = []
        _joins(program, program.procs[name].body, queue, early)
        for statement in early:
            if isinstance(statement, While) or (isinstance(statement, Step) and statement.guard):
                return statement
            if isinstance(statement, Call) and name in footprint.callees(program, (statement,)):
                return statement
            if isinstance(statement, Call) and statement.proc not in entered:
                entered.append(statement.proc)
    return None


def _joins(program: Program, block: Block, queue: Term, early: list[Statement]) -> bool:
    """Whether each way through the block writes the queue. Adds to `early` what may run up to then."""
    for statement in block:
        early.append(statement)
        match statement:
            case If():
                joined = _joins(program, statement.then, queue, early) & _joins(
                    program, statement.otherwise, queue, early
                )
            case Par():
                joined = sum(_joins(program, branch.body, queue, early) for branch in statement.branches) > 0
            case Scope():
                joined = _joins(program, statement.body, queue, early)
            case _:
                joined = bool(queue.free & footprint.writes(program, (statement,)))
        if joined:
            return True
    return False
