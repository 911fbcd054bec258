"""What the library returns, and what every report is written from."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from rgverify.diagnostics import Diagnostic, Location

EXIT_STATUS = {"proved": 0, "clean": 0, "failed": 1, "error": 2, "unknown": 3}


def worst(verdicts: Iterable[str], otherwise: str = "proved") -> str:
    seen = set(verdicts)
    return next((verdict for verdict in ("error", "failed", "unknown") if verdict in seen), otherwise)


@dataclass(frozen=True)
class Row:
    """One place in a counterexample. `after` is None where there is only one state."""

    place: str
    before: str
    after: str | None

    @property
    def changed(self) -> bool:
        return self.after not in (None, self.before)


@dataclass(frozen=True)
class Counterexample:
    """`rows` are the places that matter, out of `state`.

    `sampled` is true if the replay judged a quantifier over an endless type on a sample of its values.
    """

    given: Mapping[str, str]
    rows: tuple[Row, ...]
    state: tuple[Row, ...]
    sampled: bool


@dataclass(frozen=True)
class Obligation:
    """One thing to prove. `verdict` is `proved`, `failed`, `unknown`, or `open` if it was not tried.

    `message` says what is wrong if it fails. `clause` is the part of a clause that it is about, and
    `related` says where that stands, if not at `location`.
    """

    id: str
    kind: str
    rule: str
    owner: str
    location: Location
    message: str
    clause: str = ""
    label: str = ""
    related: tuple[Location, ...] = ()
    verdict: str = "open"
    counterexample: Counterexample | None = None
    notes: tuple[str, ...] = ()
    help: str = ""

    @property
    def line(self) -> int:
        return self.location.line

    @property
    def column(self) -> int:
        return self.location.column


@dataclass(frozen=True)
class Derivation:
    """One use of a rule. A child is another use, or the id of an obligation."""

    rule: str
    title: str
    location: Location
    children: tuple[Derivation | str, ...]


@dataclass(frozen=True)
class MidState:
    """A mid-state that was left out and found. `clause` can be pasted in at `location`, as `where` says."""

    proc: str
    location: Location
    where: str
    clause: str


@dataclass(frozen=True)
class TraceStep:
    """One step of a run. `changes` are the places that it wrote, with their new values."""

    thread: str
    location: Location
    action: str
    changes: Mapping[str, str]
    overtakes: tuple[Location, ...] = ()


@dataclass(frozen=True)
class Violation:
    """A run that goes wrong. `initial` holds the values that it depends on."""

    kind: str
    location: Location
    message: str
    system: str
    threads: tuple[str, ...]
    initial: Mapping[str, str]
    trace: tuple[TraceStep, ...]


@dataclass(frozen=True)
class ClaimChange:
    """How what is claimed of one `subject`, such as `proc acquire`, differs from the record."""

    subject: str
    location: Location
    message: str
    removed: tuple[str, ...]
    added: tuple[str, ...]


@dataclass(frozen=True)
class Report:
    """The outcome for one file. `claims` says what the verdict is about, and `assumptions` what it rests on."""

    path: str
    verdict: str
    memory: str = "sc"
    obligations: tuple[Obligation, ...] = ()
    violations: tuple[Violation, ...] = ()
    errors: tuple[Diagnostic, ...] = ()
    warnings: tuple[Diagnostic, ...] = ()
    claims: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    partial: bool = False
    derivations: tuple[Derivation, ...] = field(default=(), repr=False)
    mid_states: tuple[MidState, ...] = field(default=(), repr=False)
    sources: Mapping[str, str] = field(default_factory=dict, repr=False)
    claim_changes: tuple[ClaimChange, ...] = ()
    # The patterns of `only` that match no obligation of this file.
    _unmatched: tuple[str, ...] = field(default=(), repr=False)

    @property
    def proved(self) -> bool:
        """Whether all that the file claims is proved. A partial run proves less, so it is False there."""
        return self.verdict == "proved" and not self.partial

    @property
    def failures(self) -> tuple[Obligation, ...]:
        """The obligations that are `failed` or `unknown`."""
        return tuple(o for o in self.obligations if o.verdict in ("failed", "unknown"))

    def __bool__(self) -> bool:
        return self.proved or self.verdict == "clean"

    def __repr__(self) -> str:
        verdict = self.verdict + " (partial)" * self.partial
        return f"<Report {self.path!r}: {verdict}, {len(self.obligations)} obligations, {len(self.failures)} failures>"

    def __str__(self) -> str:
        """The text that the command line prints."""
        from rgverify.report import lines, text

        return lines.plain(list(text.file_report(self))).rstrip()


@dataclass(frozen=True)
class Suite:
    """The outcome for several files."""

    reports: tuple[Report, ...]

    @property
    def verdict(self) -> str:
        return worst((report.verdict for report in self.reports), self.reports[0].verdict if self.reports else "error")

    @property
    def partial(self) -> bool:
        return any(report.partial for report in self.reports)

    @property
    def proved(self) -> bool:
        return self.verdict == "proved" and not self.partial

    def __bool__(self) -> bool:
        return bool(self.reports) and all(self.reports)

    def __iter__(self) -> Iterator[Report]:
        return iter(self.reports)

    def __str__(self) -> str:
        return "\n".join(map(str, self.reports))


@dataclass(frozen=True)
class Spec:
    """The names that a file and its imports declare. A lemma without a label goes by its text."""

    path: str
    imports: tuple[str, ...]
    procs: tuple[str, ...]
    locks: tuple[str, ...]
    systems: tuple[str, ...]
    lemmas: tuple[str, ...]
    warnings: tuple[Diagnostic, ...]
