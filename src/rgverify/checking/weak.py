"""The verdict under a weak model. An open pair of accesses is `failed` only once a bad run shows it."""

import dataclasses

from rgverify.checking.options import Options
from rgverify.results import Obligation, Report, worst
from rgverify.rules.theory import Theory


def _shown(obligation: Obligation, verdict: str) -> Obligation:
    example = obligation.counterexample
    if example:
        named = {name: value for name, value in example.given.items() if not name.startswith("#")}
        example = dataclasses.replace(example, given=named) if example.rows else None
    return dataclasses.replace(obligation, verdict=verdict, counterexample=example)


def judged(report: Report, theory: Theory, options: Options) -> Report:
    open_pairs = [failure for failure in report.failures if failure.kind == "reorder"]
    if not open_pairs:
        return report
    if options.explores and not report.violations:
        from rgverify.checking.runs import with_a_bad_run

        report = with_a_bad_run(report, theory, options, options.memory)
    verdict = "failed" if report.violations else "unknown"
    obligations = tuple(
        _shown(o, verdict) if o.kind == "reorder" and o.verdict == "failed" else o for o in report.obligations
    )
    overall = worst([verdict, *(o.verdict for o in obligations)])
    return dataclasses.replace(report, verdict=overall, obligations=obligations)
