"""The recent past of a cell's flows, from which what they are still owed can be worked out.

Doing that in every step would repeat the cell's own work, so it is left until the cell is lost.
"""

from collections import defaultdict, deque
from collections.abc import Container, Iterator
from math import inf
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mode3.model.columns import Columns
from mode3.model.period import Period
from mode3.schema.grant_columns import GrantColumns
from mode3.schema.report import DEFAULT_FLOW, LONGEST_BUDGET_MS
from mode3.schema.result import Grant
from mode3.traffic.flow import Flow, OwnFlows, Packet
from mode3.traffic.packets import packets_in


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

    def replay(self, watched: Container[str] | None, unseen_until_ms: float) -> dict[str, OwnFlows]:
        """Each vehicle's flows, as the cell had them.

        The answers to those who are not `watched` went to others, so what they had arrive before
        `unseen_until_ms` is taken as answered. None stands for everyone.
        """
        flows: dict[str, OwnFlows] = defaultdict(lambda: defaultdict(Flow))
        for _, entry in self._entries:
            for name, flow_id, arrival_ms in entry.packets() if isinstance(entry, _Answered) else ():
                flows[name][flow_id].answer(arrival_ms)
        for name, patterns in self._patterns.items():
            for flow_id, pattern in patterns.items():
                flows[name][flow_id].take(pattern, self._now_ms, cancels=True)

        def settle(before_ms: float) -> None:
            while ends and ends[0][0] <= before_ms:
                end_ms, seen = ends.pop(0)
                for name, own in flows.items():
                    if seen or name not in (watched or ()):
                        _settle(own, end_ms, seen)

        ends = sorted([(self._seen_until_ms, True)] + [(unseen_until_ms, False)] * (watched is not None))
        for _, entry in self._entries:
            if isinstance(entry, _Told):
                settle(entry.period.start_ms)
                for name, flow_id, packet, dated in _rows(entry):
                    flows[name][flow_id].take(packet, entry.heard_ms, dated or packet.packet_bytes > 0)
            elif isinstance(entry, _Left):
                for flow in (flow for name in entry.reports.ids for flow in flows[name].values()):
                    flow.end(entry.at_ms)
        settle(inf)
        for flow in (flow for own in flows.values() for flow in own.values()):
            flow.advance(self._now_ms)
        return flows

    def departed(self) -> list[Columns]:
        """The last reports of those who have left of late, the latest last."""
        return [entry.reports for _, entry in self._entries if isinstance(entry, _Left)]

    def _add(self, entry: _Told | _Left | _Answered, arrivals_end_ms: float) -> None:
        self._entries.append((arrivals_end_ms + LONGEST_BUDGET_MS, entry))

    def _keep_patterns(self, entry: _Told) -> None:
        reports, patterns = entry.reports, self._patterns
        if not patterns and not np.any((reports["interval_ms"] != 0) & (reports["packet_bytes"] > 0)):
            return
        for name, flow_id, packet, _ in _rows(entry):
            if packet.interval_ms and packet.packet_bytes:
                patterns[name][flow_id] = packet
            elif name in patterns:
                patterns[name].pop(flow_id, None)


def _rows(entry: _Told) -> Iterator[tuple[str, str, Packet, bool]]:
    """Each report's vehicle, flow and packet, and whether it states its arrival."""
    reports = entry.reports
    columns = (
        reports.entries("flow_id"),
        packets_in(reports, entry.period),
        reports.has("arrival_ms").tolist(),
    )
    for name, flow_id, packet, dated in zip(reports.ids, *columns, strict=True):
        if packet:
            yield name, flow_id or DEFAULT_FLOW, packet, dated


def _settle(own: OwnFlows, end_ms: float, seen: bool) -> None:
    """Windows ran until then. They answered what was overdue, and if unseen, may have all that arrived."""
    for flow in own.values():
        flow.advance(end_ms)
        for packet in flow.waiting.copy():
            if packet.arrival_ms + packet.delay_budget_ms <= end_ms if seen else packet.arrival_ms < end_ms:
                flow.answer(packet.arrival_ms)
