"""Reports that ask a restored cell for the packets that are owed, and for none that the lost one answered."""

from collections.abc import Iterator, Sequence
from math import floor, inf

import numpy as np

from mode3.model.columns import Columns
from mode3.model.period import Period
from mode3.schema.report import LONGEST_BUDGET_MS
from mode3.traffic.flow_table import Flow
from mode3.traffic.packets import SAME_MS, Packet, flow_ids_in
from mode3_client.journal import packets_in

_JUST_AFTER_MS = 4 * SAME_MS  # clearly another arrival, though a float holds Unix time to 0.00024 ms
_Row = tuple[int, str, Packet]  # a report to take the vehicle from, a flow, and what to say of that


class Owed:
    """The flows of a cell at the time when it was lost. The new cell knows nothing of their answers."""

    def __init__(self, flows: dict[str, dict[str, Flow]]) -> None:
        self._flows = flows
        each = (flow.answered_ms for own in flows.values() for flow in own.values())
        self._last_answered_ms = max((answered_ms[-1] for answered_ms in each if answered_ms), default=-inf)

    def pending(self) -> set[str]:
        """The vehicles with packets that wait."""
        return {name for name, own in self._flows.items() if any(flow.waiting for flow in own.values())}

    def restore(self, vehicles: Columns) -> Columns:
        """The latest reports of these vehicles, followed by their flows."""
        rows = [
            (row, flow_id, packet)
            for row, name in enumerate(vehicles.ids)
            # Those that have been ended come first, as they count toward the eight until they are again.
            for flow_id, flow in sorted(
                self._flows.get(name, {}).items(), key=lambda item: bool(item[1].latest)
            )
            for packet in _restated(flow)
        ]
        return Columns.join([vehicles, _as_reports(vehicles, rows)]) if rows else vehicles

    def sift(self, reports: Columns, period: Period, heard_ms: float) -> Columns:
        """The same reports, less the packets that the lost cell answered."""
        suspect = reports["arrival_ms"] < self._last_answered_ms + SAME_MS
        if heard_ms > self._last_answered_ms + LONGEST_BUDGET_MS:  # no pattern reaches back so far
            suspect &= reports["interval_ms"] == 0
        if not suspect.any():
            return reports
        flow_ids, packets = flow_ids_in(reports), packets_in(reports, period)
        rows: list[_Row] = []
        for row in suspect.nonzero()[0].tolist():
            flow_id, packet = flow_ids[row], packets[row]
            if packet.packet_bytes > 0 and (flow := self._flows.get(reports.ids[row], {}).get(flow_id)):
                rows += [(row, flow_id, each) for each in _without(packet, flow.answered_ms, heard_ms) or ()]
        if not rows:
            return reports
        replaced = [row for row, _, _ in rows]
        kept = np.setdiff1d(np.arange(len(reports)), replaced)
        joined = Columns.join([reports.take(kept), _as_reports(reports, rows)])
        return _agreeing(joined.take(np.append(kept, replaced).argsort(kind="stable")))


def _restated(flow: Flow) -> Iterator[Packet]:
    for packet in flow.waiting:
        yield from _alone(packet) if packet.interval_ms or not flow.latest else [packet]
    if flow.latest and flow.latest.interval_ms:
        pattern = flow.latest._replace(arrival_ms=flow.next_arrival_ms)
        yield from _without(pattern, flow.answered_ms, -inf) or [pattern]


def _without(report: Packet, answered_ms: Sequence[float], heard_ms: float) -> list[Packet] | None:
    """Reports that do what this one does, but bring none of those packets; None if it brings none itself."""
    first_ms, interval_ms, budget_ms = report[:3]
    if not interval_ms:
        return [_end(report, first_ms)] if any(abs(ms - first_ms) < SAME_MS for ms in answered_ms) else None
    lapsed = floor(max(-1, (heard_ms - budget_ms - first_ms) / interval_ms))  # the last that is not owed
    nearest = {ms: round((ms - first_ms) / interval_ms) for ms in answered_ms}
    done = {n for ms, n in nearest.items() if n > lapsed and abs(first_ms + n * interval_ms - ms) < SAME_MS}
    if not done:
        return None
    *before, rest = (
        report._replace(arrival_ms=first_ms + n * interval_ms)
        for n in range(lapsed + 1, max(done) + 2)
        if n not in done
    )
    cut = _end(report, max(first_ms, heard_ms - budget_ms + _JUST_AFTER_MS))
    return [cut, *(each for packet in before for each in _alone(packet)), rest]


def _alone(packet: Packet) -> list[Packet]:
    """One packet of a pattern. Unlike a single packet, it gives way to a later report of an earlier time."""
    return [packet, _end(packet, packet.arrival_ms + _JUST_AFTER_MS)]


def _end(packet: Packet, at_ms: float) -> Packet:
    return packet._replace(arrival_ms=at_ms, interval_ms=0, packet_bytes=0)


def _as_reports(source: Columns, rows: list[_Row]) -> Columns:
    taken, flow_ids, packets = zip(*rows, strict=True)
    own = source.take(np.array(taken))
    numbers = own.numbers | dict(zip(Packet._fields, np.array(packets, float).T, strict=True))
    return _agreeing(Columns(own.ids, own.names | {"flow_id": list(flow_ids)}, numbers, own.tables))


def _agreeing(reports: Columns) -> Columns:
    """A list must not give one packet two sizes, so where a moved arrival meets another, the last holds."""
    keys = list(zip(reports.ids, flow_ids_in(reports), reports["arrival_ms"].tolist(), strict=True))
    sizes = reports["packet_bytes"].tolist()
    last = {key: size for key, size in zip(keys, sizes, strict=True) if size > 0}
    agreed = np.array([size and last.get(key, size) for key, size in zip(keys, sizes, strict=True)], float)
    return Columns(reports.ids, reports.names, reports.numbers | {"packet_bytes": agreed}, reports.tables)
