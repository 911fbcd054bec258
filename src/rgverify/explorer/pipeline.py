"""One thread under a weak model: a window of fetched operations, whose accesses happen out of order.

A branch whose test is not known yet is guessed, and a run that guessed wrongly is dropped. A thread's
states are numbered, and what each can do is worked out once.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cache, cached_property
from typing import NamedTuple

from rgverify.explorer.cells import Cells, within_reason
from rgverify.logic import places
from rgverify.logic.evaluate import Evaluator, UndefinedError
from rgverify.logic.terms import Term
from rgverify.logic.values import Value
from rgverify.memory.models import Model
from rgverify.memory.operations import Op
from rgverify.memory.ordering import Tracker, conflict

PENDING = ...
_MOST_FETCHED = 3000


class Entry(NamedTuple):
    """`value` is what a load read or a free choice gave, True for a store that is done, or PENDING.

    `source` counts back to the store that a load was forwarded from. A load is `stale` once another thread
    has overwritten what it read.
    """

    op: Op
    value: Value = PENDING
    source: int = 0
    stale: bool = False


class ThreadState(NamedTuple):
    """`inside` holds the locks whose sections have begun. `busy` is where in the window an action goes on."""

    last: Op
    window: tuple[Entry, ...]
    registers: tuple[tuple[str, Value], ...]
    inside: frozenset[int] = frozenset()
    busy: int | None = None


class Option(NamedTuple):
    """Something that the thread can do: the access at `position`, or with none, just move to `state`.

    `value` is what a store writes or a load is forwarded. `passed` are the accesses that it overtakes.
    """

    state: ThreadState
    position: int | None = None
    cell: int | None = None
    value: Value = PENDING
    source: int = 0
    passed: tuple[Op, ...] = ()
    undefined: tuple[UndefinedError, Op] | None = None
    # How many of the thread's accesses will have gone ahead of a pending one.
    early: int = 0


class _Order:
    """What waits for what in one sequence of operations. Many windows share a sequence, so these form a tree."""

    def __init__(self, tracker: Tracker, waits: Mapping[int, str]) -> None:
        self.tracker, self.waits = tracker, waits
        self._longer: dict[Op, _Order] = {}

    def then(self, op: Op) -> _Order:
        if op not in self._longer:
            tracker = self.tracker.copy()
            self._longer[op] = _Order(tracker, tracker.push(op))
        return self._longer[op]

    @cached_property
    def barriers(self) -> list[list[int]]:
        """What any later load, and any later store, waits for."""
        unit = self.tracker.accesses[0][1].unit if self.tracker.accesses else None
        waits = [self.tracker.waits(Op(kind, unit)) if unit else {} for kind in ("load", "store")]
        return [[k for k in positions if k not in self.tracker.behind] for positions in waits]


class _Scan:
    """The window with all that is known of it: each access's cell and value, and which entries are done."""

    def __init__(self, pipeline: Pipeline, state: ThreadState) -> None:
        self.pipeline, self.last, self.inside = pipeline, state.last, state.inside
        self.retired = dict(state.registers)
        self.env = {**pipeline.constants, **self.retired}
        self.unknown: set[str] = set()
        self.entries: list[Entry] = []
        self.cells: list[int | None] = []
        self.values: list[Value] = []
        self.done: list[bool] = []
        self.waits: list[Mapping[int, str]] = []
        self.undefined: tuple[UndefinedError, Op] | None = None
        self.order = pipeline.no_order
        self.possible = all(self.push(entry) for entry in state.window)
        self.last = state.last

    def copy(self) -> _Scan:
        twin = _Scan.__new__(_Scan)
        twin.__dict__ = {k: v.copy() if isinstance(v, list | dict | set) else v for k, v in self.__dict__.items()}
        return twin

    def _known(self, term: Term, op: Op) -> Value:
        if self.unknown and any(v.key in self.unknown for v in term.free):
            return PENDING
        try:
            return within_reason(self.pipeline.evaluator.value(term, self.env))
        except UndefinedError as problem:
            # Only an operation that is sure to run can go wrong.
            self.undefined = (problem, op) if all(self.done) else self.undefined
            return PENDING

    def push(self, entry: Entry) -> bool:
        """False if that shows a guess to be wrong."""
        op, cell = entry.op, None
        value = self._known(op.term, op) if op.term else entry.value
        if op.place:
            keys = [a.value if a.op == "field" else self._known(a.args[1], op) for a in op.accessors]
            cell = None if PENDING in keys else self.pipeline.cell_of(op, keys)
        if op.target:
            self.env[op.target.key] = value
            (self.unknown.add if value is PENDING else self.unknown.discard)(op.target.key)
        is_done = entry.value is not PENDING if op.is_access else not op.term or value is not PENDING
        self.last = op
        if is_done and not self.entries and not op.is_access:
            if op.target:
                self.retired[op.target.key] = value
        else:
            self.entries.append(entry)
            self.cells.append(cell)
            self.values.append(value)
            self.done.append(is_done)
            self.order = self.order.then(op)
            self.waits.append(self.order.waits)
        return op.kind != "guard" or value is PENDING or bool(value)

    def pending_before(self, position: int) -> list[int]:
        return [k for k, op in self.order.tracker.accesses if k < position and not self.done[k]]

    def last_store(self, position: int) -> int | None:
        """The latest earlier store that is known to have the same cell."""
        cell = self.cells[position]
        return next(
            (k for k in range(position - 1, -1, -1) if self.cells[k] == cell and self.entries[k].op.kind == "store"),
            None,
        )

    def reserved(self, position: int) -> bool:
        """Whether this is the read of a read-modify-write whose write is still to come."""
        if not self.entries[position].op.reserves:
            return False
        write = next((k for k in range(position, len(self.entries)) if self.entries[k].op.kind == "store"), None)
        return write is None or not self.done[write]

    def coherent(self) -> bool:
        """Accesses that went ahead must turn out to have done what they would have done in order."""
        for position, entry in enumerate(self.entries):
            if entry.op.place is None or not self.done[position]:
                continue
            store = self.last_store(position)
            if store is not None and not self.done[store] and store != position - entry.source:
                return False
            passed = [
                k
                for k in self.pending_before(position)
                if self.cells[k] == self.cells[position] and k > (-1 if store is None else store)
            ]
            if passed and (entry.stale or conflict(self.pipeline.model, self.entries[passed[0]].op, entry.op)):
                return False
            if entry.stale and self.reserved(position):
                return False
        return True

    def state(self, busy: int | None = None) -> ThreadState:
        """Retires what is done at the head of the window, and drops the registers that nothing will read."""
        registers, inside, count = dict(self.retired), set(self.inside), 0
        while count < len(self.entries) and self.done[count] and not self.reserved(count):
            op = self.entries[count].op
            if op.target:
                registers[op.target.key] = self.values[count]
            if op.section and op.section.opens:
                inside.add(op.section.lock)
            if op.section and op.section.closes:
                inside.discard(op.section.lock)
            count += 1
        window = tuple(e._replace(source=0) if e.source > k else e for k, e in enumerate(self.entries[count:]))
        live = window[0].op.live if window else frozenset[str]().union(*(op.live for op in self.last.following))
        kept = tuple(
            sorted(
                (k, v) for k, v in registers.items() if v is not PENDING and (k in live or k in self.pipeline.observed)
            )
        )
        return ThreadState(self.last, window, kept, frozenset(inside), busy if busy is None else max(busy - count, 0))


class Pipeline:
    """`observed` are the registers whose last values matter. An operation is fetched `depth` times at most."""

    def __init__(
        self, model: Model, cells: Cells, constants: Mapping[str, Value], observed: frozenset[str], depth: int
    ) -> None:
        self.model, self.cells, self.constants, self.observed, self.depth = model, cells, constants, observed, depth
        self.evaluator = Evaluator(cells.universe)
        self.no_order = _Order(Tracker(model), {})
        # Whether `depth` was reached, and whether a long stretch without any access was given up.
        self.was_cut = self.was_cut_short = False
        self.states: list[ThreadState] = []
        self._numbers: dict[ThreadState, int] = {}
        self.options = cache(self._options)
        self.after = cache(self._after)
        self.overwritten = cache(self._overwritten)
        self.is_ahead = cache(self._is_ahead)
        self.open_sections = cache(self._open_sections)

    def number(self, state: ThreadState) -> int:
        if state not in self._numbers:
            self._numbers[state] = len(self.states)
            self.states.append(state)
        return self._numbers[state]

    def cell_of(self, op: Op, keys: list[Value]) -> int:
        assert op.variable
        return self.cells.number(op.variable, (*[self.constants["self"]] * (op.variable.role == "private"), *keys))

    def _options(self, number: int) -> list[Option]:
        state = self.states[number]
        scan = _Scan(self, state)
        if scan.undefined:
            return [Option(state, undefined=scan.undefined)]
        waiting = [k for k in scan.pending_before(len(scan.entries)) if k >= (state.busy or 0)]
        if state.busy is not None and waiting:
            ended = any(e.op.kind == "begin" for e in scan.entries[state.busy : waiting[0]])
            return [Option(state._replace(busy=None))] if ended else list(self._ready(scan, waiting[0]))
        ready = [option for position in waiting for option in self._ready(scan, position)]
        return ready + list(self._fetch_ahead(scan, state.busy is not None))

    def _fetch_ahead(self, first: _Scan, busy: bool) -> Iterator[Option]:
        pending, seen, fetched = [first], set(), 0
        while pending:
            before = pending.pop()
            ways = self._ways_on(before)
            for count, entry in enumerate(ways, 1):
                op, scan = entry.op, before if count == len(ways) else before.copy()
                if (fetched := fetched + 1) > _MOST_FETCHED:
                    self.was_cut_short = True
                    return
                if sum(e.op is op for e in scan.entries) >= self.depth:
                    self.was_cut = True
                    continue
                if (op.kind in ("retry", "end") and scan.entries) or not scan.push(entry):
                    continue
                if scan.undefined or op.kind == "end" or (busy and op.kind == "begin"):
                    yield Option(scan.state(), undefined=scan.undefined)
                    continue
                if op.is_access:
                    yield from self._ready(scan, len(scan.entries) - 1)
                if op.kind == "begin" and not scan.entries:
                    if (key := scan.state()) in seen:
                        continue
                    seen.add(key)
                if not (busy and op.is_access) and not (op.kind == "begin" and self._nothing_can_pass(scan)):
                    pending.append(scan)

    def _ways_on(self, scan: _Scan) -> list[Entry]:
        ways = []
        for op in scan.last.following:
            if op.kind == "compute" and op.target and op.term is None:
                needed = op.target.key in self.observed or any(op.target.key in later.live for later in op.following)
                ways += [Entry(op, value) for value in (self.cells.choices(op.target.type) if needed else [None])]
            else:
                ways.append(Entry(op))
        return ways

    def _nothing_can_pass(self, scan: _Scan) -> bool:
        return all(any(not scan.done[k] for k in waits) for waits in scan.order.barriers)

    def _ready(self, scan: _Scan, position: int) -> Iterator[Option]:
        op, cell, value, source = scan.entries[position].op, scan.cells[position], scan.values[position], 0
        if not all(scan.done[k] for k in scan.waits[position]):
            return
        pending = scan.pending_before(position)
        if op.place:
            if cell is None or (op.kind == "store" and value is PENDING):
                return
            store = scan.last_store(position) if op.kind == "load" else None
            forwarded = store is not None and not scan.done[store]
            rivals = [store] if forwarded and store is not None else [k for k in pending if scan.cells[k] == cell]
            if any(conflict(self.model, scan.entries[k].op, op) for k in rivals):
                return
            if forwarded and store is not None:
                value, source = scan.values[store], position - store
                origin = scan.entries[store].op
                unread = origin.update and any(scan.entries[k].op.update is origin.update for k in pending if k < store)
                if value is PENDING or (unread and op.acquires):
                    return
        state = ThreadState(scan.last, tuple(scan.entries), tuple(scan.retired.items()), scan.inside)
        early = (
            sum(k > pending[0] and (scan.done[k] or k == position) for k, _ in scan.order.tracker.accesses)
            if pending
            else 0
        )
        yield Option(state, position, cell, value, source, tuple(scan.entries[k].op for k in pending), early=early)

    def _after(self, number: int, choice: int, value: Value) -> int | None:
        """The state after an option, given the value that it read; None if a guess turns out wrong."""
        option = self.options(number)[choice]
        state, position = option.state, option.position
        if position is None:
            return self.number(state)
        op = state.window[position].op
        entry = Entry(op, value if op.kind == "load" else True, option.source)
        scan = _Scan(self, state._replace(window=(*state.window[:position], entry, *state.window[position + 1 :])))
        if not scan.possible or not scan.coherent():
            return None
        busy = position + 1 if op.glue and _action_goes_on(op) else None
        return self._run_on(scan.state(busy))

    def _run_on(self, state: ThreadState) -> int | None:
        """Does at once what needs no choice and no access, so that states which differ only there are one."""
        scan = _Scan(self, state)
        for _ in range(_MOST_FETCHED if state.busy is None else 0):
            ways = self._ways_on(scan)
            if scan.undefined or any(e.op.is_access or (e.op.kind == "begin" and scan.entries) for e in ways):
                break
            trials = [scan.copy() for _ in ways]
            survivors = [trial for trial, entry in zip(trials, ways, strict=True) if trial.push(entry)]
            if len(survivors) != 1 or survivors[0].undefined:
                if ways and not survivors:
                    return None
                break
            if survivors[0].last.kind == "retry" and scan.entries:
                return None
            if survivors[0].last.kind == "end" and scan.entries:
                break
            scan = survivors[0]
        return self.number(scan.state(state.busy))

    def _overwritten(self, number: int, cell: int) -> int | None:
        """The state after another thread writes the cell; None if this thread could then never finish."""
        state = self.states[number]
        if not state.window:
            return number
        scan = _Scan(self, state)
        for position, entry in enumerate(state.window):
            if entry.op.kind == "load" and scan.done[position] and scan.cells[position] == cell:
                pending = [state.window[k].op for k in scan.pending_before(position)]
                matters = scan.reserved(position) or any(
                    op.kind == "load" and op.variable == entry.op.variable for op in pending
                )
                if matters and not (entry.source and not scan.done[position - entry.source]):
                    scan.entries[position] = entry._replace(stale=True)
        return self.number(state._replace(window=tuple(scan.entries))) if scan.coherent() else None

    def _is_ahead(self, number: int) -> bool:
        done = [entry.value is not PENDING for entry in self.states[number].window if entry.op.is_access]
        return False in done and True in done[done.index(False) :]

    def _open_sections(self, number: int) -> frozenset[int]:
        """The locks of which some access in a section has happened, and some has not."""
        state = self.states[number]
        current = {lock: [True] for lock in state.inside}
        found = set()
        for op, value, *_ in state.window:
            if section := op.section:
                accesses = current.setdefault(section.lock, []) if section.opens else current.get(section.lock, [])
                accesses.append(value is not PENDING)
                if section.closes and any(current.pop(section.lock, [])) and not all(accesses):
                    found.add(section.lock)
        return frozenset(found | {lock for lock, accesses in current.items() if any(accesses)})


def _action_goes_on(op: Op) -> bool:
    pending = list(op.following)
    for later in pending:
        if later.glue is op.glue:
            return True
        if later.kind not in ("begin", "retry") and not later.is_access:
            pending += [n for n in later.following if n not in pending]
    return False
