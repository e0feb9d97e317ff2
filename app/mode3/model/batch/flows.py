"""The flows of a cell's vehicles. Each packet that they bring is answered exactly once."""

from collections import Counter
from collections.abc import Container, Iterable, Set
from itertools import compress
from typing import Any

import numpy as np

from mode3.model.batch.columns import Columns
from mode3.model.batch.draft import Draft, check_load
from mode3.model.batch.flow import OwnFlows, is_busy
from mode3.model.batch.latest import LatestReports
from mode3.model.batch.limits import Limits
from mode3.model.batch.packets import as_columns, packets_in
from mode3.model.batch.period import Period
from mode3.model.schema.errors import InputError
from mode3.model.schema.report import DEFAULT_FLOW, LONGEST_BUDGET_MS

_MEMORY_MS = 10 * LONGEST_BUDGET_MS  # of a vehicle that has left, in case it returns and reports again


class Flows:
    """A vehicle is *timed* from its first report of a flow, until it detaches or asks for a rate."""

    def __init__(self, limits: Limits | None = None) -> None:
        self._limits = limits
        self.timed: dict[str, OwnFlows] = {}
        self._busy: dict[str, OwnFlows] = {}  # those of them that may have a packet to come
        self._left: dict[str, tuple[float, OwnFlows]] = {}  # with when it left, the earliest first
        self._load = 0  # summed over the flows
        self._reached_ms = -np.inf  # when the next window begins

    def __bool__(self) -> bool:
        return bool(self.timed or self._left)

    def accept(
        self, reports: Columns, latest: LatestReports, period: Period, heard_ms: float, field: str = ""
    ) -> Columns:
        """Take the flows out of reports, in order, or raise InputError and take none.

        `period` is that of the next window. Returns what to note in `latest`.
        """
        named = set(compress(reports.ids, reports.timed.tolist()))
        if not named and not self:
            return reports
        draft = Draft(period, heard_ms, self._load, self._limits)
        # What a vehicle reported before it became timed is its default flow.
        plain = latest.of((named - self.timed.keys()) & latest.ids)
        for name, packet in zip(plain.ids, packets_in(plain, period), strict=True):
            draft.open(name, self._flows_of(name), has_rate=packet is None)
            if packet:
                draft.take(name, DEFAULT_FLOW, packet, False)

        faults, rates, rows_of = [], [], Counter(reports.ids)
        entries = reports.entries("flow_id"), packets_in(reports, period), reports.has("arrival_ms").tolist()
        for row, (name, flow_id, packet, dated) in enumerate(zip(reports.ids, *entries, strict=True)):
            flow_id, own = flow_id or DEFAULT_FLOW, self.timed.get(name)
            if (
                packet
                and own is not None
                and rows_of[name] == 1
                and draft.take_if_routine(own, flow_id, packet)
            ):
                continue
            if name not in draft.flows:
                own = self._flows_of(name)
                if not (name in named or name in self.timed or is_busy(own)):
                    continue
                if packet is None and name not in named and not is_busy(own):
                    rates.append(name)
                    continue
                draft.open(name, own)
            if objection := draft.objection(name, flow_id, packet):
                faults.append(reports.fault(row, field, *objection))
            elif packet:
                draft.take(name, flow_id, packet, dated)
        if faults:
            raise InputError(faults)

        draft.renew()
        self._load, self._reached_ms = draft.load, period.start_ms
        self.timed.update(draft.flows)
        self._busy.update(draft.flows)
        for name in self._left.keys() & draft.flows.keys():
            del self._left[name]
        for name in rates:
            self.leave(name)
        return last_of_each(reports, self.timed)

    def leave(self, vehicle_id: str) -> None:
        self._busy.pop(vehicle_id, None)
        if (flows := self.timed.pop(vehicle_id, None)) is not None:
            for flow in flows.values():
                flow.end(self._reached_ms)
            self._left[vehicle_id] = self._reached_ms, flows

    def check_period(self, period_ms: int) -> None:
        flows = (flow for own in self.timed.values() for flow in own.values())
        check_load(self._limits, sum(flow.load(period_ms) for flow in flows))

    def due(
        self, period: Period, attached: Set[str], everything: bool = False, repeats: bool = False
    ) -> tuple[Columns, Columns]:
        """The packets to schedule in the next window, and those of vehicles that have left."""
        for name in sorted(self.timed.keys() - attached):
            self.leave(name)
        active = [
            (name, flow_id, flow)
            for name, own in self._busy.items()
            for flow_id, flow in own.items()
            if flow.waiting or (flow.latest and flow.latest.interval_ms)
        ]
        self._busy = {name: self.timed[name] for name, _, _ in active}
        # In a crowd, or to be sent twice, a new flow needs a choice of subframes.
        choosy = not everything and (repeats or self._load > 2 * len(period.subframe_ms))
        due = [(name, flow_id, each) for name, flow_id, flow in active for each in flow.due(period, choosy)]
        self._reached_ms = period.end_ms
        self._load = sum(flow.load(period.length_ms) for _, _, flow in active) - len(due)
        owed = [
            (name, flow_id, packet)
            for name, (_, own) in self._left.items()
            for flow_id, flow in own.items()
            for packet in flow.waiting
        ]
        self._left = {
            name: (left_ms, own)
            for name, (left_ms, own) in self._left.items()
            if abs(period.start_ms - left_ms) < _MEMORY_MS or is_busy(own)
        }
        return as_columns(due), as_columns(owed)

    def answer(self, answers: Iterable[tuple[str, str, float, float]]) -> None:
        """Each is a vehicle, a flow, an arrival, and a `send_ms` that is below 0 for a denial."""
        for name, flow_id, arrival_ms, send_ms in answers:
            if flow_id and (flow := self._flows_of(name).get(flow_id)):
                flow.answer(arrival_ms, send_ms)

    def view(self, vehicle_id: str) -> list[dict[str, Any]]:
        """A timed vehicle's flows, as `FlowView` has them."""
        return [
            {"flow_id": flow_id, "packet_bytes": int(report.packet_bytes), "priority": int(report.priority)}
            | {"interval_ms": report.interval_ms, "delay_budget_ms": report.delay_budget_ms}
            for flow_id, flow in self.timed.get(vehicle_id, {}).items()
            if (report := flow.latest)
        ]

    def count_pending(self) -> int:
        return sum(len(flow.waiting) for own in self.timed.values() for flow in own.values())

    def _flows_of(self, name: str) -> OwnFlows:
        return self.timed[name] if name in self.timed else self._left.get(name, (0, {}))[1]


def last_of_each(reports: Columns, timed: Container[str]) -> Columns:
    """Each vehicle's last report, in which a timed vehicle asks for nothing."""
    last = {name: row for row, name in enumerate(reports.ids)}
    if len(last) < len(reports):
        reports = reports.take(np.fromiter(last.values(), np.intp))
    return reports.listening(np.fromiter(map(timed.__contains__, reports.ids), bool, len(reports)))
