"""The flows of a cell's vehicles. Each packet that they bring is answered exactly once."""

from collections.abc import Callable, Container
from itertools import compress, repeat
from typing import Any

import numpy as np

from mode3.arrays import Bools, Ints
from mode3.model.columns import Columns
from mode3.model.grants import Grants
from mode3.model.latest import LatestReports
from mode3.model.period import Period
from mode3.schema.errors import InputError
from mode3.schema.report import DEFAULT_FLOW, LONGEST_BUDGET_MS
from mode3.traffic.backlog import Backlog
from mode3.traffic.draft import MAX_FLOWS, MOST_AHEAD_MS, Draft, Limits, check_load
from mode3.traffic.flow import SAME_MS, OwnFlows, is_busy
from mode3.traffic.flow_table import ARRIVAL, BYTES, INTERVAL, FlowTable
from mode3.traffic.packets import packet_table, packets_in

_MEMORY_MS = 10 * LONGEST_BUDGET_MS  # of a vehicle that has left, in case it returns and reports again
FEWEST_IN_BULK = 12  # fewer reports are quicker one by one
_NO_FLOW, _UNUSUAL = -1, -2  # in place of a slot
_Slots = dict[str, int]  # of one vehicle, by flow


class Flows:
    """A vehicle is *timed* from its first report of a flow, until it detaches or asks for a rate."""

    def __init__(self, limits: Limits | None = None) -> None:
        self._limits, self._table = limits, FlowTable()
        self.timed: dict[str, _Slots] = {}
        self._left: dict[str, tuple[float, _Slots]] = {}  # with when it left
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
        if not (reports and (self or np.count_nonzero(reports.timed))):
            return reports
        table, load, rows = self._in_bulk(reports, period, heard_ms)
        draft, rates = Draft(period, heard_ms, load, self._limits), list[str]()
        if len(rows):
            rest = reports if len(rows) == len(reports) else reports.take(rows)
            rates, faults = self._one_by_one(rest, latest, period, draft)
            if faults:
                raise InputError(
                    [reports.fault(int(rows[at]), field, *fault) for at, fault in faults.items()]
                )

        self._table, self._load, self._reached_ms = table, draft.load, period.start_ms
        for name, own in draft.flows.items():
            self._store(name, own)
        for name in rates:
            self.leave(name)
        return last_of_each(reports, self.timed)

    def leave(self, vehicle_id: str) -> None:
        if (slots := self.timed.pop(vehicle_id, None)) is not None:
            for slot in slots.values():
                self._table[slot] = flow = self._table[slot].copy()
                flow.end(self._reached_ms)
            self._left[vehicle_id] = self._reached_ms, slots

    def is_busy(self, vehicle_id: str) -> bool:
        """Whether it has a packet to come."""
        return is_busy(self._flows_of(vehicle_id))

    def check_period(self, period_ms: int) -> None:
        check_load(self._limits, self._sum_of_attached(self._table.loads(period_ms)))

    def count_pending(self) -> int:
        return self._sum_of_attached(self._table.pending()) if self else 0

    def due(
        self, period: Period, vehicles: Columns, held_back: Callable[[Backlog, bool], Bools]
    ) -> tuple[Columns, Columns]:
        """The packets to schedule in the next window, and those of vehicles that have left."""
        if not self:
            self._load = 0
            return Columns([], {}, {}, {}), Columns([], {}, {}, {})
        for name in sorted(self.timed.keys() - vehicles.ids):
            self.leave(name)
        for name, (left_ms, _) in [*self._left.items()]:
            if abs(period.start_ms - left_ms) >= _MEMORY_MS and not self.is_busy(name):
                for slot in self._left.pop(name)[1].values():
                    self._table.remove(slot)
        crowded = self._load > 2 * len(period.subframe_ms)
        left = self._slots_left()
        due, owed = self._table.due(period, left, vehicles.ids, lambda backlog: held_back(backlog, crowded))
        self._reached_ms = period.end_ms
        self._load = int(self._table.loads(period.length_ms).sum()) - len(due) - len(owed)
        return due, owed

    def answer(self, grants: Grants) -> None:
        if grants.flow_id:
            flows = map(dict.get, map(self._slots_of, grants.ids), grants.flow_id, repeat(_NO_FLOW))
            slots = np.fromiter(flows, np.int64, len(grants.ids))
            own = slots >= 0
            self._table.answer(slots[own], grants.arrival_ms[own], grants.numbers["send_ms"][own])

    def view(self, vehicle_id: str) -> list[dict[str, Any]]:
        """A timed vehicle's flows, as `FlowView` has them."""
        return [
            {"flow_id": flow_id, "packet_bytes": int(report.packet_bytes), "priority": int(report.priority)}
            | {"interval_ms": report.interval_ms, "delay_budget_ms": report.delay_budget_ms}
            for flow_id, flow in self._flows_of(vehicle_id).items()
            if (report := flow.latest)
        ]

    def _in_bulk(self, reports: Columns, period: Period, heard_ms: float) -> tuple[FlowTable, int, Ints]:
        """The table and the load with the usual reports taken, and the rows of the other vehicles.

        A usual one brings a position alone, or is the only one of a known flow. No check could refuse it.
        """
        nothing_taken = self._table, self._load, np.arange(len(reports))
        if len(reports) < FEWEST_IN_BULK or not self.timed:
            return nothing_taken
        flows = zip(map(self.timed.get, reports.ids), reports.entries("flow_id"), strict=True)
        slots = np.array(
            [
                _UNUSUAL
                if own is None or len(own) > MAX_FLOWS
                else own.get(flow_id or DEFAULT_FLOW, _NO_FLOW)
                for own, flow_id in flows
            ]
        )
        packets, known = packet_table(reports, period), slots >= 0
        single, own = (packets[:, INTERVAL] == 0)[known], slots[known]
        is_old = packets[known, ARRIVAL] < self._table.last_answered_ms(own) + SAME_MS
        usual = (slots == _NO_FLOW) & (packets[:, BYTES] == 0)
        usual[known] = (np.bincount(own)[own] == 1) & ~(single & is_old)
        usual &= ~reports.has("rate_mbps") & (packets[:, ARRIVAL] <= period.start_ms + MOST_AHEAD_MS)
        if others := set(compress(reports.ids, (~usual).tolist())):
            usual = np.array([name not in others for name in reports.ids])
        table, load, limits = self._table, self._load, self._limits
        if (taken := usual & known).any():
            cancels = reports.has("arrival_ms") | (packets[:, BYTES] > 0)
            table = table.taking(slots[taken], packets[taken], heard_ms, cancels[taken])
            load += int((table.loads(period.length_ms) - self._table.loads(period.length_ms)).sum())
            if limits and (load > limits.max_packets or table.pending().max() > limits.max_pending_packets):
                return nothing_taken
        return table, load, (~usual).nonzero()[0]

    def _one_by_one(
        self, reports: Columns, latest: LatestReports, period: Period, draft: Draft
    ) -> tuple[list[str], dict[int, tuple[str, str]]]:
        """Returns the vehicles that now ask for a rate, and by row the faults."""
        named = set(compress(reports.ids, reports.timed.tolist()))
        # What a vehicle reported before it became timed is its default flow.
        plain = latest.of((named - self.timed.keys()) & latest.ids)
        for name, packet in zip(plain.ids, packets_in(plain, period), strict=True):
            draft.open(name, self._flows_of(name), has_rate=packet is None)
            if packet:
                draft.take(name, DEFAULT_FLOW, packet, False)

        rates, faults = [], {}
        entries = reports.entries("flow_id"), packets_in(reports, period), reports.has("arrival_ms").tolist()
        for row, (name, flow_id, packet, dated) in enumerate(zip(reports.ids, *entries, strict=True)):
            if name not in draft.flows:
                own = self._flows_of(name)
                if not (name in named or name in self.timed or is_busy(own)):
                    continue
                if packet is None and name not in named and not is_busy(own):
                    rates.append(name)
                    continue
                draft.open(name, own)
            if objection := draft.objection(name, flow_id or DEFAULT_FLOW, packet):
                faults[row] = objection
            elif packet:
                draft.take(name, flow_id or DEFAULT_FLOW, packet, dated)
        return rates, faults

    def _store(self, name: str, own: OwnFlows) -> None:
        old, table = self._slots_of(name), self._table
        for flow_id, slot in old.items():
            if flow_id not in own:
                table.remove(slot)
        self._left.pop(name, None)
        self.timed[name] = {key: old[key] if key in old else table.add(name, key) for key in own}
        for flow_id, slot in self.timed[name].items():
            table[slot] = own[flow_id]

    def _slots_of(self, name: str) -> _Slots:
        return self.timed[name] if name in self.timed else self._left.get(name, (0, {}))[1]

    def _flows_of(self, name: str) -> OwnFlows:
        return {flow_id: self._table[slot] for flow_id, slot in self._slots_of(name).items()}

    def _slots_left(self) -> list[int]:
        return [slot for _, slots in self._left.values() for slot in slots.values()]

    def _sum_of_attached(self, by_slot: Ints) -> int:
        return int(by_slot.sum() - by_slot[self._slots_left()].sum())


def last_of_each(reports: Columns, timed: Container[str]) -> Columns:
    """Each vehicle's last report, in which a timed vehicle asks for nothing."""
    last = dict(zip(reports.ids, range(len(reports)), strict=True))
    if len(last) < len(reports):
        reports = reports.take(np.fromiter(last.values(), np.intp))
    return reports.listening(np.fromiter(map(timed.__contains__, reports.ids), bool, len(reports)))
