"""Applies the rules to a whole program."""

from collections import Counter
from collections.abc import Iterator, Sequence

from rgverify.logic.terms import TRUE
from rgverify.program.model import Clause
from rgverify.rules.commands import Duty, ProcRules, without_lemmas
from rgverify.rules.locks import duties, lock_rule
from rgverify.rules.obligation import Derivation, Obligation, Premises, by, conjuncts, named
from rgverify.rules.outline import Outline
from rgverify.rules.systems import SystemRules
from rgverify.rules.theory import Theory, defined


def rules_for_procs(theory: Theory) -> list[ProcRules]:
    program = theory.program
    asked: dict[str, list[Duty]] = {name: [] for name in program.procs}
    for lock in program.locks:
        for name, duty in duties(theory, lock):
            asked[name].append(duty)
    return [ProcRules(theory, Outline(proc), asked[name]) for name, proc in program.procs.items()]


def derive(theory: Theory, procs: Sequence[ProcRules]) -> list[Derivation]:
    program = theory.program
    shared = program.assumptions + program.invariants + program.contracts + program.rely + program.guarantee
    owned = [
        *([("program", by("premises", "shared clauses", shared[0].span, _shared_clauses(theory)))] if shared else []),
        *((lemma.label or "lemma", derivation) for lemma, derivation in _lemmas(theory)),
        *((rules.outline.proc.name, rules.derivation()) for rules in procs),
        *((lock.name, lock_rule(theory, lock)) for lock in program.locks),
        *((system.name, SystemRules(theory, system).derivation()) for system in program.systems),
    ]
    seen: Counter[str] = Counter()
    return [named(derivation, owner, seen) for owner, derivation in owned]


def _shared_clauses(theory: Theory) -> Iterator[Obligation]:
    program = theory.program
    yield from defined(program.assumptions, Premises(()))
    yield from defined(program.invariants, Premises(theory.assumed))
    # A contract also serves as a guarantee, so its meaning may not rest on a rely.
    relied = program.contracts + program.rely
    yield from defined(relied, theory.under(theory.environment("another thread", ())))
    promised = theory.guarantee[: len(conjuncts(program.contracts))]
    yield from defined(program.guarantee, theory.under(theory.own_move("a step", promised, program.state)))
    any_step = without_lemmas(theory.environment("another thread", theory.rely))
    for clauses, known, fault in (
        (program.assumptions, theory.assumed, "no values meet the assumptions"),
        (program.invariants, theory.given, "no state meets the invariant"),
        (relied, [*theory.given, *any_step], "no step at all meets the contracts and relies"),
    ):
        if clauses:
            yield Obligation("vacuous", clauses[0].span, Premises(known), TRUE, fault)


def _lemmas(theory: Theory) -> Iterator[tuple[Clause, Derivation]]:
    """Each lemma follows from the invariant and the lemmas before it."""
    earlier = 0
    for lemma in theory.program.lemmas:
        premises, parts = Premises([*theory.given, *theory.lemmas[:earlier]]), conjuncts([lemma])
        fault = "this lemma does not follow from the invariant" if theory.invariant else "this lemma is not always true"
        goals = [Obligation("lemma", part.span, premises, part.term, fault, part) for part in parts]
        yield (
            lemma,
            by("lemma", f"lemma {lemma.label}".rstrip(), lemma.span, [*defined([lemma], premises), *goals]),
        )
        earlier += len(parts)
