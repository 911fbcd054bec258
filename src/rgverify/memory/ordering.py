"""Which earlier accesses of its thread an access must wait for. This is all that the models have to say."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from rgverify.logic.terms import Var
from rgverify.memory.models import Model
from rgverify.memory.operations import Op

# Positions of earlier accesses, each with the reason to wait for it.
Waits = dict[int, str]
_Loads = frozenset[int]
_NONE: _Loads = frozenset()


def kept_in_order(model: Model, earlier: Op, later: Op) -> str:
    """Why the two keep their order whatever stands between them, if they do."""
    if earlier.acquires:
        return "the earlier one acquires"
    if later.releases:
        return "the later one releases"
    if earlier.seq_cst and later.seq_cst:
        return "both are seq_cst"
    if any(a + b in model.kept for a in earlier.kinds for b in later.kinds):
        return f"{model.name} keeps such accesses in order"
    # A store between them could spare a load the wait, so only a run can tell for those.
    could_be_forwarded = later.kinds == "r" and model.forwards and not later.section
    if earlier.same_place(later) and conflict(model, earlier, later) and not could_be_forwarded:
        return "both use one location"
    return ""


def conflict(model: Model, earlier: Op, later: Op) -> bool:
    """Whether the later one must wait if the two have one address."""
    if later.section or later.kind == "store" or (later.reserves and later.glue):
        return True
    if earlier.kind == "store":
        return not model.forwards or "w" in later.kinds or bool(earlier.update and not model.forwards_from_updates)
    return model.whole_statements and later.contended


class Tracker:
    """Follows a thread's operations in program order, and keeps what later accesses must wait for.

    A register's `sources` are the loads that its value needs. Its `firm` sources add those that only
    confirm a value which was guessed: a load may go ahead on a guess, and a store may not.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.count = 0
        self.accesses: tuple[tuple[int, Op], ...] = ()
        self.sources: dict[str, _Loads] = {}
        self.firm: dict[str, _Loads] = {}
        self.tested = self.addressed = self.fenced_reads = self.fenced_writes = _NONE
        # For whole statements: the accesses behind each variable's writers and users, and behind this statement.
        self.written: dict[str, _Loads] = {}
        self.used: dict[str, _Loads] = {}
        self.behind = _NONE
        self.begun = 0

    def copy(self) -> Tracker:
        twin = Tracker.__new__(Tracker)
        twin.__dict__.update(self.__dict__)
        twin.sources, twin.firm = dict(self.sources), dict(self.firm)
        twin.written, twin.used = dict(self.written), dict(self.used)
        return twin

    def push(self, op: Op) -> Waits:
        position, waits = self.count, {}
        self.count += 1
        if op.kind == "begin" or position == 0:
            self._begin(op, position)
        if op.is_access:
            waits = self.waits(op)
            self.accesses += ((position, op),)
            if not self.model.whole_statements:
                self.addressed |= _union(self.sources, (v for index in op.address for v in index.free))
            self._used_by_statement(op, frozenset({position}))
            if op.target:
                self.sources[op.target.key] = self.firm[op.target.key] = frozenset({position})
        elif op.kind == "compute" and op.target:
            read = op.term.free if op.term else ()
            self.firm[op.target.key] = _union(self.firm, (*read, *op.after))
            self.sources[op.target.key] = _union(self.sources, read)
        elif op.kind == "guard" and op.term and not op.soft:
            self.tested |= _union(self.firm, op.term.free)
        elif op.kind == "fence":
            before = frozenset(k for k, access in self.accesses if set(access.kinds) & set(op.kinds))
            self.fenced_reads |= before if "r" in op.later else _NONE
            self.fenced_writes |= before if "w" in op.later else _NONE
        return waits

    def waits(self, op: Op) -> Waits:
        """For an access that would come next."""
        address = [v for index in op.address for v in index.free]
        needs = [(self.behind, "one writes a variable that the other uses")]
        if "w" in op.kinds:
            needs += [
                (self.addressed, "a store waits until earlier addresses are known"),
                (self.tested, "a store does not pass a test"),
                (_union(self.firm, (*(op.term.free if op.term else ()), *op.after)), "it needs the value read"),
                (self.fenced_writes, "a fence stands between them"),
            ]
        needs.append(
            (_union(self.firm if "w" in op.kinds else self.sources, address), "its address needs the value read")
        )
        needs.append((self.fenced_reads if "r" in op.kinds else _NONE, "a fence stands between them"))
        waits = {position: reason for positions, reason in needs for position in positions}
        for position, earlier in self.accesses:
            if op.glue and earlier.glue is op.glue and position >= self.begun:
                waits[position] = "they are one action"
            elif reason := kept_in_order(self.model, earlier, op):
                waits[position] = reason
        return waits

    def _begin(self, op: Op, position: int) -> None:
        self.begun = position
        if self.model.whole_statements:
            unit = op.unit
            earlier = [self.written.get(key, _NONE) for key in unit.uses | unit.defines]
            self.behind = _NONE.union(*earlier, *(self.used.get(key, _NONE) for key in unit.defines))
            self._used_by_statement(op, self.behind)

    def _used_by_statement(self, op: Op, accesses: _Loads) -> None:
        if self.model.whole_statements:
            for table, keys in ((self.used, op.unit.uses), (self.written, op.unit.defines)):
                table.update({key: table.get(key, _NONE) | accesses for key in keys})


def _union(table: Mapping[str, _Loads], variables: Iterable[Var]) -> _Loads:
    return _NONE.union(*[table.get(v.key, _NONE) for v in variables])


def all_waits(model: Model, path: Sequence[Op]) -> list[Waits]:
    tracker = Tracker(model)
    return [tracker.push(op) for op in path]


def performed_before(path: Sequence[Op], waits: Sequence[Waits], position: int) -> frozenset[int]:
    """The accesses that have surely happened when the one at `position` has, itself among them.

    A critical section may be empty, so nothing is ordered by way of its accesses.
    """
    done, pending = {position}, [position]
    while pending:
        at = pending.pop()
        found = set(waits[at] if at == position or not path[at].section else ())
        for later in range(at + 1, len(path) if path[at].glue else 0):
            if path[later].kind == "begin":
                break
            found |= {later} if path[later].glue is path[at].glue else set()
        pending += found - done
        done |= found
    return frozenset(done)
