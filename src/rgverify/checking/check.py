"""From a source to a report."""

import dataclasses
import fnmatch
import zlib
from collections.abc import Callable, Sequence

from rgverify import results
from rgverify.checking import advice, claims, cross_check, weak
from rgverify.checking.options import Options
from rgverify.diagnostics import Source, input_error, whole_file
from rgverify.infer import display
from rgverify.infer.search import Loss, infer
from rgverify.program.declarations import check_program
from rgverify.program.model import Program
from rgverify.rules.derive import derive, rules_for_procs
from rgverify.rules.locks import late_join_warnings
from rgverify.rules.obligation import Derivation, Obligation
from rgverify.rules.theory import Theory
from rgverify.solver.attempts import Answer, Effort
from rgverify.solver.cache import ProofCache
from rgverify.solver.pool import Pool
from rgverify.solver.process import z3_installation
from rgverify.solver.prover import Prover
from rgverify.solver.shortcuts import SHORTCUTS


class Proof:
    """A program with its mid-states found and its obligations derived."""

    def __init__(self, program: Program, prover: Prover, memory: str = "sc") -> None:
        self.program, self.prover = program, prover
        if memory != "sc":
            from rgverify.memory.derive import check_fit

            check_fit(program, memory)
        self.theory = Theory(program)
        self.procs = rules_for_procs(self.theory)
        self.losses: list[Loss] = [loss for rules in self.procs for loss in infer(rules, prover.guess)]
        self.derivations = derive(self.theory, self.procs)
        if memory != "sc":
            from rgverify.memory.derive import derive_reordering

            self.derivations += derive_reordering(self.theory, self.procs, memory, prover.guess)

    @property
    def obligations(self) -> list[Obligation]:
        return [obligation for derivation in self.derivations for obligation in derivation.obligations()]

    def mid_states(self, trimmed: bool = False) -> tuple[results.MidState, ...]:
        guess = self.prover.guess if trimmed else None
        return tuple(found for rules in self.procs for found in display.mid_states(rules, guess))

    def result(self, obligation: Obligation, answer: Answer | None) -> results.Obligation:
        about = obligation.about
        is_open = answer is not None and answer.verdict != "proved"
        notes = [answer.reason] if answer and answer.reason else []
        notes += advice.lost_facts(obligation, self.losses, self.prover.guess) if is_open else ()
        return results.Obligation(
            obligation.id,
            obligation.kind,
            obligation.rule,
            obligation.owner,
            obligation.span.location,
            obligation.fault,
            about.text if about and obligation.kind != "defined" else "",
            about.clause.label if about and about.clause.keyword != "found" else "",
            advice.related(obligation),
            answer.verdict if answer else "open",
            answer and answer.counterexample,
            tuple(notes),
            advice.help_for(obligation, answer) if answer and is_open else "",
        )

    def report(self, verdict: str, memory: str, obligations: Sequence[results.Obligation]) -> results.Report:
        program = self.program
        return results.Report(
            program.path,
            verdict,
            memory,
            tuple(obligations),
            warnings=(*program.warnings, *late_join_warnings(program)),
            claims=tuple(claims.claims(program, memory)),
            assumptions=tuple(claims.assumptions(program, memory)),
            notes=tuple(claims.at_stake(program, memory)),
            derivations=tuple(map(_public, self.derivations)),
            mid_states=self.mid_states(),
            sources={source.path: source.text for source in program.sources},
        )


def _public(derivation: Derivation) -> results.Derivation:
    children = tuple(_public(c) if isinstance(c, Derivation) else c.id for c in derivation.children)
    return results.Derivation(derivation.rule, derivation.title, derivation.span.location, children)


def _prover(pool: Pool, cache: ProofCache | None, options: Options) -> Prover:
    return Prover(pool, Effort(options.timeout, options.seed), cache, options.executor, SHORTCUTS - options.without)


def list_obligations(source: Source, options: Options) -> tuple[results.Report, list[Obligation]]:
    """Solves nothing but what it takes to find the mid-states."""
    program = check_program(source)
    with Pool(z3_installation()[1], options.jobs) as pool:
        proof = Proof(program, _prover(pool, None, options), options.memory)
        mid_states = proof.mid_states(trimmed=True)
    found = proof.obligations
    report = proof.report("open", options.memory, [proof.result(o, None) for o in found])
    return dataclasses.replace(report, mid_states=mid_states), found


def check(source: Source, options: Options) -> results.Report:
    with Pool(z3_installation()[1], options.jobs) as pool:
        if options.executor is None:
            pool.warm_up()
        program = check_program(source)
        if options.cross_check:
            cross_check.second_solver(source.path)
        cache = ProofCache(source.path) if options.cache else None
        proof = Proof(program, _prover(pool, cache, options), options.memory)
        everything = proof.obligations
        chosen = _selected(everything, options)
        answers = proof.prover.solve(chosen, _counter(options, len(chosen)))
        outcomes = [proof.result(obligation, answer) for obligation, answer in zip(chosen, answers, strict=True)]
    if cache:
        cache.save()
    report = proof.report(results.worst(answer.verdict for answer in answers), options.memory, outcomes)
    if report.verdict == "proved" and not (everything and (program.procs or program.lemmas)):
        help = "add a `lemma`, or a `proc` with a `post`, a `guarantee` or an invariant to keep"
        raise input_error(whole_file(source.path), "there is nothing to prove in this file", help)
    if options.explores and any(o.verdict == "failed" and o.kind != "reorder" for o in outcomes):
        from rgverify.checking.runs import with_a_bad_run

        report = with_a_bad_run(report, proof.theory, options, "sc")
    report = weak.judged(report, proof.theory, options)
    if options.cross_check:
        report = cross_check.cross_checked(report, chosen, options)
    if unmatched := tuple(p for p in options.only if not any(_matches(o, p) for o in everything)):
        report = dataclasses.replace(report, _unmatched=unmatched)
    if len(chosen) < len(everything):
        note = f"the proof is partial: {len(chosen)} of {len(everything)} obligations were selected"
        report = dataclasses.replace(report, partial=True, notes=(*report.notes, note))
    if options.strict and report.warnings and report.verdict not in ("failed", "error"):
        report = dataclasses.replace(report, verdict="failed", notes=(*report.notes, "`--strict` fails on warnings"))
    return report


def _matches(obligation: Obligation, pattern: str) -> bool:
    return fnmatch.fnmatchcase(obligation.id, f"*{pattern}*")


def _selected(obligations: list[Obligation], options: Options) -> list[Obligation]:
    (shard, shards), patterns = options.shard, options.only
    if patterns:
        obligations = [o for o in obligations if any(_matches(o, p) for p in patterns)]
    return [o for o in obligations if zlib.crc32(o.id.encode()) % shards == shard - 1]


def _counter(options: Options, total: int) -> Callable[[int], None]:
    steps: list[int] = []

    def advance(count: int) -> None:
        steps.append(count)
        if options.progress:
            options.progress("obligations", sum(steps), total)

    return advance
