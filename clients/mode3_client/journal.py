"""The recent past of a cell's flows, from which what they are still owed can be worked out.

Doing that in every step would repeat the cell's own work, so it is left until the cell is lost.
"""

from collections import defaultdict, deque
from collections.abc import Container, Iterable, Iterator
from math import inf
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mode3.arrays import Ints
from mode3.model.columns import Columns
from mode3.model.period import Period
from mode3.schema.grant_columns import GrantColumns
from mode3.schema.report import LONGEST_BUDGET_MS
from mode3.schema.result import Grant
from mode3.traffic.flow_table import Flow, FlowTable
from mode3.traffic.packets import ARRIVAL, BUDGET, BYTES, HEARD, Packet, changes_in, flow_ids_in


class _Told(NamedTuple):
    reports: Columns
    period: Period  # of the window that took them
    heard_ms: float


class _Left(NamedTuple):
    reports: Columns  # the last of each vehicle
    at_ms: float


class _Answered(NamedTuple):
    grants: list[Grant]
    columns: list[NDArray[Any]]  # or the same as vehicles, flows and arrivals

    def packets(self) -> Iterator[tuple[str, str, float]]:
        yield from (row for row in zip(*(column.tolist() for column in self.columns), strict=True) if row[1])
        for grant in self.grants:
            yield from ((grant.vehicle_id, each.flow_id, each.arrival_ms) for each in grant.packets or ())


class Journal:
    """An entry is kept until all the packets that it bears on are answered; a pattern, while it lasts."""

    def __init__(self) -> None:
        self._entries: deque[tuple[float, _Told | _Left | _Answered]] = deque()  # each with when it is spent
        self._patterns: dict[str, dict[str, Packet]] = defaultdict(dict)  # from the entries that were dropped
        self._now_ms = -inf
        self._seen_until_ms = -inf  # the end of the last window whose answers are all here

    def __bool__(self) -> bool:
        return bool(self._entries or self._patterns)

    def told(self, reports: Columns, period: Period, heard_ms: float) -> None:
        last_arrival_ms = np.fmax.reduce(reports["arrival_ms"], initial=period.start_ms)
        self._add(_Told(reports, period, heard_ms), last_arrival_ms + period.length_ms)

    def left(self, reports: Columns, at_ms: float) -> None:
        self._add(_Left(reports, at_ms), at_ms)

    def answered(self, grants: list[Grant] | GrantColumns, period: Period, whole: bool) -> None:
        """`whole` is whether these are all the grants of their window."""
        if isinstance(grants, GrantColumns):  # as copies, since the caller may change what it is given
            columns = [column.copy() for column in (grants.vehicle_id, grants.flow_id, grants.arrival_ms)]
            self._add(_Answered([], columns), period.end_ms)
        else:
            self._add(_Answered(grants.copy(), []), period.end_ms)
        if whole:
            self._seen_until_ms = max(period.end_ms, self._seen_until_ms)

    def reach(self, now_ms: float) -> None:
        """Every window before then has run."""
        self._now_ms = max(now_ms, self._now_ms)
        while self._entries and self._entries[0][0] <= now_ms:
            entry = self._entries.popleft()[1]
            if isinstance(entry, _Left):
                for name in entry.reports.ids:
                    self._patterns.pop(name, None)
            elif isinstance(entry, _Told):
                self._keep_patterns(entry)

    def replay(self, watched: Container[str] | None, unseen_until_ms: float) -> dict[str, dict[str, Flow]]:
        """Each vehicle's flows, as the cell had them.

        The answers to those who are not `watched` went to others, so what they had arrive before
        `unseen_until_ms` is taken as answered. None stands for everyone.
        """
        table, slots = FlowTable(), defaultdict[str, dict[str, int]](dict)

        def slots_of(flows: Iterable[tuple[str, str]]) -> Ints:
            found = []
            for name, flow_id in flows:
                if flow_id not in slots[name]:
                    slots[name][flow_id] = table.add(name, flow_id)
                found.append(slots[name][flow_id])
            return np.array(found, np.int64)

        def settle(before_ms: float) -> None:
            while ends and ends[0][0] <= before_ms:
                end_ms, seen = ends.pop(0)
                _settle(table, end_ms, seen, () if seen else watched or ())

        answers = [row for _, each in self._entries if isinstance(each, _Answered) for row in each.packets()]
        table.answer(slots_of(row[:2] for row in answers), np.array([row[2] for row in answers]))
        for name, patterns in self._patterns.items():
            for flow_id, pattern in patterns.items():
                table.queue(slots_of([(name, flow_id)]), np.array([[*pattern, self._now_ms, True]]))

        ends = sorted([(self._seen_until_ms, True)] + [(unseen_until_ms, False)] * (watched is not None))
        for _, entry in self._entries:
            if isinstance(entry, _Told):
                settle(entry.period.start_ms)
                flows = zip(entry.reports.ids, flow_ids_in(entry.reports), strict=True)
                changes = changes_in(*entry)
                has_size = ~np.isnan(changes[:, BYTES])
                table.queue(slots_of(flows)[has_size], changes[has_size])
            elif isinstance(entry, _Left):
                table.end([slot for name in entry.reports.ids for slot in slots[name].values()], entry.at_ms)
        settle(inf)
        table.advance(np.arange(len(table.state)), self._now_ms)
        return {name: {flow_id: table[slot] for flow_id, slot in own.items()} for name, own in slots.items()}

    def departed(self) -> list[Columns]:
        """The last reports of those who have left of late, the latest last."""
        return [entry.reports for _, entry in self._entries if isinstance(entry, _Left)]

    def _add(self, entry: _Told | _Left | _Answered, arrivals_end_ms: float) -> None:
        self._entries.append((arrivals_end_ms + LONGEST_BUDGET_MS, entry))

    def _keep_patterns(self, entry: _Told) -> None:
        reports, patterns = entry.reports, self._patterns
        if not patterns and not np.any((reports["interval_ms"] != 0) & (reports["packet_bytes"] > 0)):
            return
        packets = packets_in(reports, entry.period)
        for name, flow_id, packet in zip(reports.ids, flow_ids_in(reports), packets, strict=True):
            if packet.interval_ms and packet.packet_bytes > 0:
                patterns[name][flow_id] = packet
            elif name in patterns:
                patterns[name].pop(flow_id, None)


def packets_in(reports: Columns, period: Period) -> list[Packet]:
    return list(map(Packet._make, changes_in(reports, period, 0)[:, :HEARD].tolist()))


def _settle(table: FlowTable, end_ms: float, seen: bool, spared: Container[str]) -> None:
    """Windows ran until then. They answered what was overdue, and if unseen, may have all that arrived."""
    chosen = np.array([name not in spared for name in table.vehicle_ids], bool)
    table.advance(chosen.nonzero()[0], end_ms)
    arrival_ms = table.waiting[:, ARRIVAL]
    over = arrival_ms + table.waiting[:, BUDGET] <= end_ms if seen else arrival_ms < end_ms
    over &= chosen[table.owner]
    table.answer(table.owner[over], arrival_ms[over])
