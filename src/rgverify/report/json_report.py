"""The JSON report."""

import json
from collections.abc import Sequence

from rgverify._version import VERSION
from rgverify.diagnostics import Diagnostic, Location
from rgverify.results import Counterexample, Obligation, Report, Row, Violation, worst

_Object = dict[str, object]


def overall(reports: Sequence[Report]) -> str:
    return worst((report.verdict for report in reports), reports[0].verdict if reports else "error")


def render(reports: Sequence[Report]) -> str:
    files = [_file(report) for report in reports]
    return json.dumps({"schema": 1, "version": VERSION, "verdict": overall(reports), "files": files}) + "\n"


def _place(location: Location) -> _Object:
    return {
        "path": location.path,
        "line": location.line,
        "column": location.column,
        "end_column": location.end_column,
    }


def _file(report: Report) -> _Object:
    return {
        "path": report.path,
        "verdict": report.verdict,
        "memory": report.memory,
        "partial": report.partial,
        "errors": [_diagnostic(error) for error in report.errors],
        "warnings": [_diagnostic(warning) for warning in report.warnings],
        "obligations": [_obligation(obligation) for obligation in report.obligations],
        "violations": [_violation(violation) for violation in report.violations],
        "claims": report.claims,
        "assumptions": report.assumptions,
        "notes": report.notes,
    }


def _diagnostic(found: Diagnostic) -> _Object:
    # Readers often show the message alone, and the remedy should not be lost there.
    message = f"{found.message}; {found.help}" if found.help else found.message
    return {**_place(found.location), "kind": found.kind, "message": message, "help": found.help}


def _obligation(obligation: Obligation) -> _Object:
    fields: _Object = {
        "id": obligation.id,
        "kind": obligation.kind,
        "rule": obligation.rule,
        "owner": obligation.owner,
        **_place(obligation.location),
        "clause": obligation.clause,
        "label": obligation.label,
        "verdict": obligation.verdict,
        "counterexample": obligation.counterexample and _counterexample(obligation.counterexample),
    }
    if obligation.verdict in ("failed", "unknown"):
        related = [_place(place) for place in obligation.related]
        fields |= {
            "message": obligation.message,
            "related": related,
            "notes": obligation.notes,
            "help": obligation.help,
        }
    return fields


def _counterexample(example: Counterexample) -> _Object:
    def rows(listed: Sequence[Row]) -> list[_Object]:
        return [{"place": row.place, "before": row.before, "after": row.after} for row in listed]

    return {
        "given": dict(example.given),
        "rows": rows(example.rows),
        "state": rows(example.state),
        "sampled": example.sampled,
    }


def _violation(violation: Violation) -> _Object:
    trace = [
        {
            "thread": step.thread,
            **_place(step.location),
            "action": step.action,
            "changes": dict(step.changes),
            "overtakes": [_place(place) for place in step.overtakes],
        }
        for step in violation.trace
    ]
    return {
        "kind": violation.kind,
        **_place(violation.location),
        "message": violation.message,
        "system": violation.system,
        "threads": violation.threads,
        "initial": dict(violation.initial),
        "trace": trace,
    }
