"""Says in words what a verdict is about, and what it rests on."""

import os
from collections.abc import Iterator

from rgverify.program.model import Program

_MEMORY = {
    "sc": "sequential consistency, with each statement one step",
    "paper": "the paper's reordering relation, which is stronger than real Arm",
    "tso": "x86-TSO, and a compiler that keeps the accesses as written",
    "arm": "the Arm memory model, and a compiler that keeps the accesses and dependencies as written",
    "riscv": "the RISC-V memory model, and a compiler that keeps the accesses and dependencies as written",
}


def claims(program: Program, memory: str) -> Iterator[str]:
    thread = program.self_.type
    threads = f"for threads {', '.join(thread.members)}" if thread.members else "for any number of threads"
    for lock in program.locks:
        fair = f", first come, first served in the order of {lock.queue.span.text}" if lock.queue else ""
        yield f"lock {lock.name}: mutual exclusion{fair}, {threads}"
    for system in program.systems:
        yield f"system {system.name}: {'its post' if system.post else 'no undefined step'}" + (
            f" and the invariant, {threads}" if program.invariants and memory == "sc" else f", {threads}"
        )
    under_sc = "" if memory == "sc" else " (under sc)"
    if program.procs:
        names = ", ".join(program.procs)
        yield f"proc{'s' * (len(program.procs) > 1)} {names}: post and guarantee, given pre and rely{under_sc}"
    for lemma in program.lemmas:
        source = lemma.span.source
        place = f"on line {lemma.span.line}" + (
            "" if source is program.sources[-1] else f" of {os.path.basename(source.path)}"
        )
        yield f"lemma {lemma.label or place}{under_sc}"


def assumptions(program: Program, memory: str) -> Iterator[str]:
    yield _MEMORY[memory]
    yield from (clause.span.text for clause in program.assumptions)
    if not program.systems and (program.invariants or program.locks):
        yield "that the invariant holds at the start and all other code keeps the relies: no `system` shows it"
    for system in program.systems:
        outside = "that its environment keeps its rely" if system.rely else "that nothing else changes its state"
        yield f"that system {system.name} starts in its pre, and {outside}"


def at_stake(program: Program, memory: str) -> list[str]:
    """A warning for a file whose claims are all ones that a weak model leaves out."""
    if memory == "sc" or program.locks or any(system.post for system in program.systems):
        return []
    return [f"under {memory} this file claims only that no step is undefined; add a `lock`, or a `post` to a system"]
