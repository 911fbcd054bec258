"""Looks for bad runs: on request, and for a moment after a proof fails."""

import dataclasses
from functools import partial

from rgverify.checking.options import Options
from rgverify.diagnostics import InputError, Source, input_error, whole_file
from rgverify.explorer.sequential import SequentialMachine
from rgverify.explorer.systems import Exploration, Limits, MakeMachine, explore_system
from rgverify.explorer.weak import WeakMachine
from rgverify.memory.lowering import AS_WRITTEN, Orderings
from rgverify.memory.models import MODELS
from rgverify.memory.validity import validate
from rgverify.program.declarations import check_program
from rgverify.program.model import Program
from rgverify.results import Report, Violation
from rgverify.rules.theory import Theory

__all__ = ["Limits", "explore_source", "look_for_a_bad_run", "with_a_bad_run"]

NO_SYSTEM = "there is no `system` to explore from"
ADD_A_SYSTEM = "add one, such as `system s pre INITIAL_STATE { run *: worker(); }`"
# Counts of states, not seconds, so that every run says the same.
_A_MOMENT = {"sc": ((2, 2, 1_500), (3, 1, 1_500)), "weak": ((2, 1, 30_000), (2, 2, 150_000), (3, 1, 150_000))}


def machine_for(program: Program, memory: str, orderings: Orderings = AS_WRITTEN) -> MakeMachine:
    if memory == "sc":
        return SequentialMachine
    validate(program, MODELS[memory])
    return partial(WeakMachine, model=MODELS[memory], orderings=orderings)


def explore_systems(theory: Theory, make: MakeMachine, limits: Limits, options: Options) -> list[Exploration]:
    def progress(states: int) -> None:
        if options.progress:
            options.progress("states", states, None)

    return [explore_system(theory, system, make, limits, progress) for system in theory.program.systems]


def explore_source(source: Source, options: Options, limits: Limits) -> Report:
    program = check_program(source)
    if not program.systems:
        raise input_error(whole_file(source.path), NO_SYSTEM, ADD_A_SYSTEM)
    explorations = explore_systems(Theory(program), machine_for(program, options.memory), limits, options)
    violations = tuple(violation for exploration in explorations for violation in exploration.violations)
    verdict = "failed" if violations else "clean" if all(e.exhausted for e in explorations) else "unknown"
    notes = [exploration.bounds for exploration in explorations]
    if verdict == "clean":
        notes.append("this is no proof: it says nothing of runs beyond these bounds")
    elif verdict == "unknown":
        notes.append("the search did not end; raise `--max-states`, or change `--threads` or `--rounds`")
    if options.memory == "paper":
        notes.append("the paper's reordering relation is stronger than real Arm")
    sources = {source.path: source.text for source in program.sources}
    return Report(source.path, verdict, options.memory, violations=violations, notes=tuple(notes), sources=sources)


def look_for_a_bad_run(theory: Theory, make: MakeMachine, options: Options) -> tuple[list[Violation], list[str]]:
    """The bad runs that a short search finds or, if there is none, what it searched."""
    searched: list[str] = []
    for threads, rounds, states in _A_MOMENT["sc" if make is SequentialMachine else "weak"]:
        if threads > 2 and theory.self_.type.members:
            continue
        for exploration in explore_systems(theory, make, Limits(threads, rounds, states, 0, False), options):
            if exploration.violations:
                return exploration.violations[:1], []
            searched.append(exploration.bounds)
    return [], list(dict.fromkeys(searched))


def with_a_bad_run(report: Report, theory: Theory, options: Options, memory: str) -> Report:
    """Tells wrong code from a weak annotation, as far as a short search can."""
    if all(failure.kind == "vacuous" for failure in report.failures):
        return report
    notes = [f"{NO_SYSTEM}, so no bad run was sought"] if theory.program.procs else []
    violations: list[Violation] = []
    if theory.program.systems:
        try:
            violations, searched = look_for_a_bad_run(theory, machine_for(theory.program, memory), options)
        except InputError as problem:
            notes = [f"no bad run was sought: {problem.diagnostics[0].message}"]
        else:
            under = f" under {memory}" * (options.memory != "sc")
            notes = [f"no bad run{under} within these bounds: the annotation may be too weak"]
            notes = [] if violations else notes + [f"  {bounds}" for bounds in searched]
    earlier = () if violations else report.notes
    return dataclasses.replace(report, violations=tuple(violations), notes=tuple(dict.fromkeys((*earlier, *notes))))
