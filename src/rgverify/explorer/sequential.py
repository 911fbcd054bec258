"""A system under sequential consistency. A state is the memory and where each thread stands."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

from rgverify.diagnostics import Span
from rgverify.explorer import claims
from rgverify.explorer.cells import OPEN, CellEvaluator, Cells, Chosen, Memory, frozen, put, with_values
from rgverify.explorer.claims import Claim, broken, claims_of
from rgverify.explorer.control import Control, Node
from rgverify.explorer.search import Fault, Transition
from rgverify.explorer.steps import Runner, StepCompiler
from rgverify.logic.evaluate import UndefinedError
from rgverify.logic.terms import Var
from rgverify.logic.types import BOOL
from rgverify.logic.values import Value
from rgverify.program.model import Lock, Run, System
from rgverify.results import TraceStep
from rgverify.rules.obligation import conjuncts
from rgverify.rules.theory import Theory

_Stands = tuple[Node, ...]
_State = tuple[Memory, tuple[_Stands, ...]]
_WHAT = {
    "pre": "the precondition",
    "post": "the postcondition",
    "assert": "the mid-state",
    "invariant": "the loop invariant",
}


class _Rest(NamedTuple):
    """The marks on the way from a node to the next place to rest. All its claims hold while a thread waits there."""

    node: Node
    claims: list[Claim]
    declared: list[Var]
    expired: list[Var]


class SequentialMachine:
    def __init__(
        self,
        theory: Theory,
        system: System,
        cells: Cells,
        starts: Sequence[tuple[Memory, Sequence[Run | None]]],
        rounds: int,
    ) -> None:
        self.theory, self.system, self.cells, self._starts = theory, system, cells, starts
        self.threads = cells.universe["Thread"]
        self.evaluator = CellEvaluator(cells)
        self.controls = {id(run): Control(theory, system, run, rounds) for run in system.runs}
        locks = theory.program.locks
        self._sections = {
            claims.holds(lock): Var("#inside", BOOL, "private", True, k + 1) for k, lock in enumerate(locks)
        }
        self._invariant = claims.invariant_claims(theory)
        families = {(claims.holds(lock), lock.queue and lock.queue.term): lock for lock in reversed(locks)}.values()
        self._locks = [claim for lock in families for claim in claims.lock_claims(theory, lock)]
        self._queues = [claims.queue_claim(theory, lock) for lock in families if lock.queue]
        self._final = claims_of("final", "the system's post", conjuncts(system.post))
        self._compiler = StepCompiler(self.evaluator)
        self._rest, self._runners = cache(self._find_rest), cache(self._compile)
        self._shared_faults, self._guarantees = cache(self._find_shared_faults), cache(self._find_guarantees)

    def _section(self, lock: Lock) -> Var:
        return self._sections[claims.holds(lock)]

    def _find_rest(self, node: Node) -> _Rest:
        rest = _Rest(node, [], [], [])
        while node.kind not in ("step", "fork", "join", "end", "cut"):
            for part in node.clauses:
                rest.claims.extend(claims_of("establish", _WHAT[part.clause.keyword], [part]))
            marked = [self._section(node.lock)] if node.lock else node.variables
            (rest.declared if node.kind in ("declare", "enter") else rest.expired).extend(marked)
            if node.kind == "enter" and node.lock:
                message = f"`{node.lock.acquire}` has ended, and its thread does not hold `{node.lock.name}`"
                rest.claims.append(Claim("lock", claims.holds(node.lock), node.lock.span, message))
            node = node.following[0]
        return rest._replace(node=node)

    def _compile(self, node: Node) -> list[Runner]:
        return [self._compiler.compile(step, node.actual) for step, _ in node.steps]

    def _find_guarantees(self, node: Node) -> list[Claim]:
        words = ["contract" if part.clause.keyword == "contract" else "guarantee" for part in node.clauses]
        return [
            Claim("guarantee", part.term, node.span, f"this step breaks the {word} {claims.named(part)}")
            for part, word in zip(node.clauses, words, strict=True)
        ]

    def _forget(self, memory: list[Value], variables: Sequence[Var], thread: str) -> None:
        for variable in variables:
            if variable.type.is_scalar:
                put(memory, self.cells.number(variable, (thread,)), OPEN)
                continue
            for number, cell in enumerate(self.cells.all[: len(memory)]):
                if cell.variable.key == variable.key and cell.keys[0] == thread:
                    memory[number] = OPEN

    def _arrive(self, memory: list[Value], nodes: Sequence[Node], thread: str) -> None:
        for variable in (v for node in nodes for v in self._rest(node).declared):
            self._forget(memory, [variable], thread)
            if variable.name.startswith("#"):
                put(memory, self.cells.number(variable, (thread,)), 0)

    def starts(self) -> list[_State]:
        states: list[_State] = []
        for start, runs in self._starts:
            memory = list(start)
            stands = tuple((self.controls[id(run)].start,) if run else () for run in runs)
            for nodes, thread in zip(stands, self.threads, strict=True):
                self._arrive(memory, nodes, thread)
            states.append((frozen(memory), stands))
        return states

    def transitions(self, state: _State, only: int | None = None) -> list[Transition]:
        found: list[Transition] = []
        for thread, stands in enumerate(state[1]):
            for node in stands if only in (None, thread) else ():
                resting = self._rest(node).node
                if resting.kind == "step":
                    found += self._steps(state, thread, node, resting)
                elif resting.kind == "fork":
                    found.append(self._move(state, thread, [node], resting.following, list(state[0])))
                elif resting.kind == "join" and resting is resting.partners[0]:
                    joined = [n for n in stands if self._rest(n).node in resting.partners]
                    if len(joined) == len(resting.partners):
                        found.append(self._move(state, thread, joined, resting.following, list(state[0])))
        return found

    def _move(
        self, state: _State, thread: int, old: Sequence[Node], new: Sequence[Node], memory: list[Value]
    ) -> Transition:
        name, (_, everyone) = self.threads[thread], state
        for node in old:
            self._forget(memory, self._rest(node).expired, name)
        self._arrive(memory, new, name)
        stands = everyone[thread]
        at = stands.index(old[0])
        stands = (*(n for n in stands[:at] if n not in old), *new, *(n for n in stands[at:] if n not in old))
        ends = any(self._rest(node).node.kind in ("end", "cut") for node in new)
        return Transition(
            thread, (frozen(memory), (*everyone[:thread], stands, *everyone[thread + 1 :])), ends, (), None
        )

    def _steps(self, state: _State, thread: int, node: Node, resting: Node) -> Iterator[Transition]:
        name, cells = self.threads[thread], self.cells
        for option, runner in enumerate(self._runners(resting)):

            def attempt(chosen: Chosen, runner: Runner = runner) -> list[Value] | Fault | None:
                try:
                    return runner(state[0], chosen, name)
                except UndefinedError as problem:
                    return claims.undefined(problem, resting.span)

            for after, chosen in cells.completions(attempt):
                kept = {c: v for c, v in chosen.items() if cells.all[c].variable.name != "#any"}
                before = with_values(state[0], kept) if kept else state[0]
                if isinstance(after, Fault):
                    yield Transition(thread, None, True, [after], (resting, 0, kept, {}))
                elif after is not None:
                    for cell, value in kept.items():
                        if cell >= len(after) or after[cell] is OPEN:
                            put(after, cell, value)
                    changes = {c: v for c, v in enumerate(after) if c >= len(before) or v != before[c]}
                    shared = [v for c in changes if changes[c] is not OPEN and (v := cells.all[c].variable).is_state]
                    faults = self._step_faults(resting, before, tuple(after), name, changes) if shared else ()
                    moved = self._move(state, thread, [node], [resting.following[option]], after)
                    advances = moved.advances or any(v.role != "local" and not v.ghost for v in shared)
                    yield Transition(thread, moved.state, advances, faults, (resting, option, kept, changes))

    def _step_faults(self, node: Node, before: Memory, after: Memory, thread: str, changes: Chosen) -> list[Fault]:
        faults = [
            f
            for group in (self._guarantees(node), self._queues)
            for f in broken(self.evaluator, group, before, thread, after)
        ]
        # Writing to an open cell may have changed nothing, and such a step meets every guarantee.
        written = (
            self.cells.shown({c: v for c, v in changes.items() if self.cells.all[c].variable.is_state})
            if faults
            else {}
        )
        return [f for f in faults if any(f.chosen.get(name) != value for name, value in written.items())]

    def _find_shared_faults(self, memory: Memory) -> list[Fault]:
        faults = list(broken(self.evaluator, self._invariant, memory, None))
        for lock in self.theory.program.locks:
            cells = [self.cells.number(self._section(lock), (thread,)) for thread in self.threads]
            inside = [t for t, c in zip(self.threads, cells, strict=True) if c < len(memory) and memory[c] is not OPEN]
            if len(inside) > 1:
                faults.append(
                    Fault(
                        "lock",
                        lock.span,
                        f"{inside[0]} and {inside[1]} are both in the critical section of `{lock.name}`",
                    )
                )
        return faults + [f for thread in self.threads for f in broken(self.evaluator, self._locks, memory, thread)]

    def faults(self, state: _State, parent: _State | None) -> list[Fault]:
        memory, everyone = state
        faults = list(self._shared_faults(memory))
        for thread, stands in enumerate(everyone):
            name = self.threads[thread]
            for node in stands:
                for fault in broken(self.evaluator, self._rest(node).claims, memory, name):
                    if parent and node in parent[1][thread] and fault.kind == "establish":
                        if any(broken(self.evaluator, self._rest(node).claims, parent[0], name)):
                            continue
                        fault = fault._replace(kind="stable")
                    faults.append(fault._replace(message=f"for {name}, {fault.message}"))
        if all(self._rest(node).node.kind == "end" for stands in everyone for node in stands):
            faults += broken(self.evaluator, self._final, memory, None)
        if parent is None:
            return [
                f._replace(kind="init", message=f"at the start, {f.message}")
                if f.kind in ("invariant", "establish")
                else f
                for f in faults
            ]
        return faults

    def waiting(self, state: _State) -> list[tuple[int, Span]]:
        resting = [(k, [self._rest(node).node for node in stands]) for k, stands in enumerate(state[1])]
        if any(node.kind == "cut" for _, nodes in resting for node in nodes):
            return []
        return [
            (k, min(nodes, key=lambda n: n.kind == "join").span)
            for k, nodes in resting
            if nodes and nodes[0].kind != "end"
        ]

    def bounds(self) -> list[str]:
        return [f"recursion {c.rounds} deep" for c in self.controls.values() if c.is_cut][:1]

    def initial_values(self, state: _State) -> dict[str, str]:
        return self.cells.shown(dict(enumerate(state[0])))

    def describe(self, state: _State, transition: Transition) -> tuple[list[TraceStep], dict[str, str]]:
        if transition.label is None:
            return [], {}
        node, option, chosen, changes = transition.label
        action = node.steps[option][1] if transition.state else node.span.text
        row = TraceStep(self.threads[transition.thread], node.span.location, action, self.cells.shown(changes))
        return [row] * bool(action), self.cells.shown(chosen, with_owner=True)
