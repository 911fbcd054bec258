"""Explores one system."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from rgverify.explorer.cells import LARGEST_VALUE, CellEvaluator, Cells, Chosen, Memory, view, with_values
from rgverify.explorer.initial import Starts, conditions_of, numbers_in, universe_for
from rgverify.explorer.search import Machine, Search
from rgverify.logic.values import Value
from rgverify.program.model import Program, Run, System
from rgverify.results import Violation
from rgverify.rules.theory import Theory

Start = tuple[Memory, Sequence[Run | None]]
MakeMachine = Callable[[Theory, System, Cells, Sequence[Start], int], Machine]
_NUMBERS_TRIED = 5


class Limits(NamedTuple):
    threads: int
    rounds: int
    max_states: int
    # How many more states to search after the first bad run, for one of another kind.
    patience: int = 100_000
    deadlocks: bool = True

    def validated(self) -> "Limits":
        if min(self.threads, self.rounds + 1, self.max_states) < 1:
            raise ValueError("threads and max_states must be at least 1, and rounds at least 0")
        return self


class Exploration(NamedTuple):
    """`bounds` says in words what was searched, or why nothing was."""

    violations: list[Violation]
    exhausted: bool
    bounds: str


def explore_system(
    theory: Theory, system: System, make: MakeMachine, limits: Limits, progress: Callable[[int], None]
) -> Exploration:
    program = theory.program
    threads = len(program.self_.type.members) or max(limits.threads, sum(run.thread is not None for run in system.runs))
    cells, memories = _initial_states(program, system, threads)
    plural = f"{threads} thread{'s' * (threads != 1)}"
    if not memories:
        return Exploration([], False, f"no state with {plural} was found that meets the `pre` of system {system.name}")
    starts = [start for memory in memories for start in _with_threads(system, cells, memory)]
    machine = make(theory, system, cells, starts, limits.rounds)
    outcome = Search(machine, system.name, limits.max_states, limits.patience, limits.deadlocks).run(progress)
    parts = [plural, f"{limits.rounds} round{'s' * (limits.rounds != 1)} of each `while *`"]
    parts += ["a sample of the values that are left open"] * cells.sampled
    parts += ["no step of the environment"] * bool(system.rely)
    parts += machine.bounds()
    parts += [f"no value of more than {LARGEST_VALUE:,} bits or elements"] * outcome.overflowed
    states = f"{'all' if outcome.exhausted else 'the first'} {outcome.states:,} states"
    return Exploration(outcome.violations, outcome.exhausted, f"system {system.name}: {states} with {', '.join(parts)}")


def _initial_states(program: Program, system: System, threads: int) -> tuple[Cells, list[Memory]]:
    numbers, conditions = numbers_in(program, system), conditions_of(program, system)
    has_others = any(t.name != "Thread" for t in program.opaque_types)
    for others in (threads + 1, 2 * threads + 2, 3 * threads + 6)[: 1 + 2 * has_others]:
        cells = Cells(universe_for(program, threads, others), numbers[:_NUMBERS_TRIED])
        starts = Starts(cells, conditions, numbers[:60])
        if memories := starts.enumerated() or starts.solved(program):
            break
    return cells, memories


def _with_threads(system: System, cells: Cells, memory: Memory) -> list[Start]:
    """Says which run each thread takes, which for a thread named by a constant depends on the state."""
    evaluator = CellEvaluator(cells)

    def named(chosen: Chosen) -> dict[Value, Run]:
        value = partial(evaluator.value, environment=view(memory, chosen, None))
        return {run.thread and value(run.thread): run for run in system.runs}

    return [
        (with_values(memory, chosen), [runs.get(name, runs.get(None)) for name in cells.universe["Thread"]])
        for runs, chosen in cells.completions(named)
    ]
