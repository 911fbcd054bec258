"""One run over some files, held against the claims record if there is one."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from rgverify._limits import deep_recursion
from rgverify.checking.check import check
from rgverify.checking.options import Options
from rgverify.diagnostics import Diagnostic, InputError, Source, input_error, whole_file
from rgverify.gate.files import report_or_errors, spec_files
from rgverify.program.declarations import check_program
from rgverify.results import Report, Suite
from rgverify.syntax.source import read_source

if TYPE_CHECKING:
    from rgverify.gate.claimed import Subject
    from rgverify.gate.record import Record


class Gate:
    def __init__(self, options: Options, claims: str | None = None, renews: bool = False) -> None:
        self._options, self._renews = options, renews
        self._claimed: dict[str, dict[str, Subject]] = {}
        self._record: Record | None = None
        if claims is not None:
            from rgverify.gate import record

            self._record = record.Record(claims, may_be_absent=renews)

    def run(
        self,
        paths: Sequence[str],
        on_start: Callable[[str], object] | None,
        on_report: Callable[[Report], object] | None,
    ) -> Suite:
        if not paths:
            raise input_error(whole_file(""), "there are no files to check")
        reports = []
        for report in self._reports(paths, on_start):
            reports.append(report)
            if on_report:
                on_report(report)
        self.refuse_unmatched(reports)
        suite = Suite(tuple(reports))
        if self._record and self._renews and suite.verdict == "proved":
            self._record.renew(self._claimed)
        return suite

    def _reports(self, paths: Sequence[str], on_start: Callable[[str], object] | None) -> Iterator[Report]:
        for path in spec_files(paths):
            if on_start:
                on_start(path)
            yield report_or_errors(path, self._options.memory, lambda path: self.check(read_source(path)))
        for change in self._record.deleted_files() if self._record and not self._renews else ():
            yield Report(change.location.path, "failed", self._options.memory, claim_changes=(change,))

    def check(self, source: Source) -> Report:
        with deep_recursion():
            if self._record is None:
                return check(source, self._options)
            from rgverify.gate.claimed import claimed

            self._claimed[source.path] = now = claimed(check_program(source), self._options.memory)
            report = check(source, self._options)
        changes = () if self._renews else tuple(self._record.changes(source.path, now))
        return dataclasses.replace(report, verdict="failed", claim_changes=changes) if changes else report

    def refuse_unmatched(self, reports: Sequence[Report]) -> None:
        """A file with errors has no obligations yet, so a pattern may still be meant for it."""
        checked = [report for report in reports if report.path in report.sources or report.errors]
        if unmatched := [p for p in self._options.only if all(p in report._unmatched for report in checked)]:
            place, help = whole_file("").location, "`rgverify vcs FILE` lists the ids of a file's obligations"
            raise InputError(Diagnostic(place, f"the pattern `{p}` matches no obligation", help) for p in unmatched)
