"""The flows of a cell's vehicles. Each packet that they bring is answered exactly once."""

from collections.abc import Callable, Container, Iterator
from itertools import compress, repeat, takewhile
from typing import Any

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3.model.columns import Columns
from mode3.model.grants import Grants
from mode3.model.latest import LatestReports
from mode3.model.period import Period
from mode3.schema.errors import InputError
from mode3.schema.report import DEFAULT_FLOW, LONGEST_BUDGET_MS
from mode3.traffic.backlog import Backlog
from mode3.traffic.flow_table import DELAY, LAST_ANSWERED, NEXT, REMEMBERED, FlowTable
from mode3.traffic.load import Limits, LoadGuard
from mode3.traffic.packets import ARRIVAL, BYTES, HEARD, INTERVAL, SAME_MS, Packet, changes_in, flow_ids_in

MAX_FLOWS = 8  # of a vehicle: TS 36.331, 5.6.10
MOST_AHEAD_MS = 10_000  # a later arrival is more likely on another clock than meant
_MOST_ON_RECORD = 4 * MAX_FLOWS  # flows of a vehicle, with ended ones, whose answers may still be needed
_MEMORY_MS = 10 * LONGEST_BUDGET_MS  # of a vehicle that has left, in case it returns and reports again
_Slots = dict[str, int]  # of one vehicle, by flow
_PLAIN: _Slots = {}  # stands for a vehicle that is not timed


class Flows:
    """A vehicle is *timed* from its first report of a flow, until it detaches or asks for a rate."""

    def __init__(self, limits: Limits | None = None) -> None:
        self._table = FlowTable()
        self._guard = LoadGuard(self._table, limits)
        self.timed: dict[str, _Slots] = {}
        self._left: dict[str, tuple[float, _Slots]] = {}  # with when each left, in that order
        self._reached_ms = 0  # when the next window begins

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
        joining = self._joining(reports)
        # What a vehicle reported before it became timed is its default flow.
        earlier = latest.of(joining.keys() & latest.ids)
        told = Columns.join([earlier, reports]) if earlier else reports
        changes, flow_ids = changes_in(told, period, heard_ms), flow_ids_in(told)
        owners = [*map(joining.get, told.ids, map(self.timed.get, told.ids, repeat(_PLAIN)))]
        slots, opened = self._open(told.ids, owners, flow_ids, changes)
        is_rate = np.isnan(changes[:, BYTES])
        try:
            if faults := [*self._faults(told, owners, slots, changes, period, len(earlier))]:
                raise InputError([reports.fault(row - len(earlier), field, *fault) for row, *fault in faults])
            if len(rows := ((slots >= 0) & ~is_rate).nonzero()[0]):
                self._guard.take(slots[rows], changes[rows], heard_ms, period.length_ms)
        except InputError:
            for row in opened:
                self._table.remove(owners[row].pop(flow_ids[row]))
            raise

        self._reached_ms = period.start_ms
        for row in is_rate.nonzero()[0].tolist():
            self.leave(told.ids[row])
        for name, own in joining.items():
            self.timed[name] = own
            self._left.pop(name, None)
        for row in opened:
            self._trim(owners[row])
        return last_of_each(reports, self.timed)

    def leave(self, vehicle_id: str) -> None:
        if own := self.timed.pop(vehicle_id, None):
            self._table.end([*own.values()], self._reached_ms)
            self._left[vehicle_id] = self._reached_ms, own

    def is_busy(self, vehicle_id: str) -> bool:
        """Whether it has a packet to come."""
        return any(self._table[slot].is_busy for slot in self._slots_of(vehicle_id).values())

    def check_period(self, period_ms: int) -> None:
        self._guard.check(self._table.load(period_ms) - len(self._table.owner) + self.count_pending())

    def count_pending(self) -> int:
        """The packets that wait, of the vehicles that are attached."""
        pending = self._table.pending()
        gone = [slot for _, own in self._left.values() for slot in own.values()]
        return int(pending.sum() - pending[gone].sum())

    def due(
        self, period: Period, vehicles: Columns, held_back: Callable[[Backlog, bool], Bools]
    ) -> tuple[Columns, Columns]:
        """The packets to schedule in the next window, and those of vehicles that have left."""
        if not self:
            return Columns([], {}, {}, {}), Columns([], {}, {}, {})
        table = self._table
        self._forget_those_long_gone(period.start_ms)
        crowded = table.load(period.length_ms) - self._guard.in_hand > 2 * len(period.subframe_ms)
        table.advance(np.arange(len(table.state)), period.end_ms)
        slots, packets = table.owner, table.waiting
        if len(patterns := table.patterns()):
            coming = table.state[patterns, :HEARD]
            coming[:, ARRIVAL] = table.state[:, NEXT][patterns]
            slots, packets = np.concatenate([slots, patterns]), np.concatenate([packets, coming])
        names = map(table.vehicle_ids.__getitem__, slots.tolist())
        vehicle = np.fromiter(map(vehicles.row_of.get, names, repeat(-1)), np.int64, len(slots))
        rows, orphans = (vehicle >= 0).nonzero()[0], (vehicle < 0).nonzero()[0]

        slots, is_next = slots[rows], rows >= len(table.owner)
        arrival_ms, interval_ms, budget_ms, _, _, priority = packets.take(rows, axis=0).T
        past = table.state[:, DELAY][slots], table.state[:, LAST_ANSWERED][slots] == -np.inf
        backlog = Backlog(vehicle[rows], slots, arrival_ms, interval_ms, budget_ms, priority, *past, is_next)
        due = rows[~(held_back(backlog, crowded) | is_next)]
        self._reached_ms = period.end_ms
        self._guard.hand_out(len(due) + len(orphans))
        return self._columns(due), self._columns(orphans)

    def answer(self, grants: Grants) -> None:
        if grants.flow_id:
            flows = map(dict.get, map(self._slots_of, grants.ids), grants.flow_id, repeat(-1))
            slots, send_ms = np.fromiter(flows, np.int64, len(grants.ids)), grants.numbers["send_ms"]
            delay_ms = np.where(send_ms < 0, np.nan, send_ms - grants.arrival_ms)
            rows = (slots >= 0).nonzero()[0]
            self._table.answer(slots[rows], grants.arrival_ms[rows], delay_ms[rows])
            self._guard.in_hand -= len(rows)

    def view(self, vehicle_id: str) -> list[dict[str, Any]]:
        """A timed vehicle's flows, as `FlowView` has them."""
        return [
            {"flow_id": flow_id, "packet_bytes": int(report.packet_bytes), "priority": int(report.priority)}
            | {"interval_ms": report.interval_ms, "delay_budget_ms": report.delay_budget_ms}
            for flow_id, slot in self._slots_of(vehicle_id).items()
            if (report := self._table[slot].latest)
        ]

    def _joining(self, reports: Columns) -> dict[str, _Slots]:
        """The vehicles that become timed: by speaking of flows, or by returning to packets that wait."""
        if not (others := set(reports.ids).difference(self.timed)):
            return {}
        named = others.intersection(compress(reports.ids, reports.timed.tolist()))
        named.update(filter(self.is_busy, self._left.keys() & others))
        return {name: self._slots_of(name) for name in sorted(named)}

    def _open(
        self, ids: list[str], owners: list[_Slots], flow_ids: list[str], changes: Floats
    ) -> tuple[Ints, list[int]]:
        """The slot of each report's flow, or -1 if it has none, and the rows that opened a new flow."""
        slots, opened = np.fromiter(map(dict.get, owners, flow_ids, repeat(-1)), np.int64, len(ids)), []
        for row in ((slots < 0) & (changes[:, BYTES] > 0)).nonzero()[0].tolist():
            if owners[row] is not _PLAIN and flow_ids[row] not in owners[row]:
                owners[row][flow_ids[row]] = self._table.add(ids[row], flow_ids[row])
                opened.append(row)
        return self._open(ids, owners, flow_ids, changes)[0] if opened else slots, opened

    def _faults(
        self, told: Columns, owners: list[_Slots], slots: Ints, changes: Floats, period: Period, earlier: int
    ) -> Iterator[tuple[int, str, str]]:
        """The row, field and fault of each report to refuse. The `earlier` first rows were taken before."""
        table, arrival_ms, last_ms = self._table, changes[:, ARRIVAL], period.start_ms + MOST_AHEAD_MS
        doubtful = np.isnan(changes[:, BYTES]) | (arrival_ms > last_ms)
        if len(singles := ((slots >= 0) & (changes[:, INTERVAL] == 0)).nonzero()[0]):
            doubtful[singles] |= arrival_ms[singles] < table.state[:, LAST_ANSWERED][slots[singles]]
        if max(map(len, owners)) > MAX_FLOWS:
            doubtful |= [len(own) > MAX_FLOWS for own in owners]
        if not (suspects := {told.ids[row] for row in doubtful.nonzero()[0].tolist()}):
            return
        rows = [row for row, name in enumerate(told.ids) if name in suspects and owners[row] is not _PLAIN]
        named, flow_ids, rates = set(compress(told.ids, told.timed.tolist())), flow_ids_in(told), set[str]()
        live: dict[str, set[str]] = {}  # each one's flows that have not been ended, row by row
        for row, report in zip(rows, map(Packet._make, changes[rows, :HEARD].tolist()), strict=True):
            name, flow_id, own = told.ids[row], flow_ids[row], owners[row]
            if name not in live:
                live[name] = {key for key, slot in own.items() if len(own) > MAX_FLOWS and table[slot].latest}
            is_single = report.packet_bytes > 0 and not report.interval_ms
            record = table.answered_ms[slots[row]] if is_single else []
            if np.isnan(report.packet_bytes):
                if row < earlier:
                    rates.add(name)
                elif name in named or self.is_busy(name):
                    cure = "end them with packet_bytes 0, and ask for the rate once all are answered"
                    yield row, "rate_mbps", f"the vehicle has flows of packets; {cure}"
            elif name in rates and flow_id != DEFAULT_FLOW:
                cure = "end the rate first, by a report with packet_bytes 0 and no flow_id"
                yield row, "flow_id", f"the vehicle asks for a rate, and cannot have flows beside it; {cure}"
            elif report.arrival_ms > last_ms:
                found = f"is {report.arrival_ms:.16g}, more than {MOST_AHEAD_MS // 1000} s after the start of"
                cure = "report it later, or use the cell's clock, which is in ms, and in a real-time cell is"
                yield row, "arrival_ms", f"{found} the next window at {period.start_ms}; {cure} Unix time"
            elif report.packet_bytes and len(live[name] - {flow_id}) >= MAX_FLOWS:
                others = ", ".join(repr(key) for key in own if key in live[name])
                cure = "use one of those, or end one first with packet_bytes 0"
                yield row, "flow_id", f"{flow_id!r} would be a ninth flow, beside {others}; {cure}"
            elif len(record) >= REMEMBERED and report.arrival_ms < record[0] - SAME_MS:
                found = f"is {report.arrival_ms:.16g}, before the flow's last answers on record, which begin"
                cure = "so it may have had one already; leave it out"
                yield row, "arrival_ms", f"{found} at {record[0]:.16g}, {cure}"
            else:
                rates.discard(name)
                (live[name].add if report.packet_bytes else live[name].discard)(flow_id)

    def _trim(self, own: _Slots) -> None:
        """Forget the oldest of a vehicle's ended flows, if it has too many."""
        if (excess := len(own) - _MOST_ON_RECORD) > 0:
            flows = {flow_id: self._table[slot] for flow_id, slot in own.items()}
            for flow_id in [key for key, flow in flows.items() if not (flow.latest or flow.waiting)][:excess]:
                self._table.remove(own.pop(flow_id))

    def _forget_those_long_gone(self, now_ms: int) -> None:
        for name in [*takewhile(lambda name: abs(now_ms - self._left[name][0]) >= _MEMORY_MS, self._left)]:
            if not self.is_busy(name):
                for slot in self._left.pop(name)[1].values():
                    self._table.remove(slot)

    def _slots_of(self, name: str) -> _Slots:
        return self.timed[name] if name in self.timed else self._left.get(name, (0, {}))[1]

    def _columns(self, rows: Ints) -> Columns:
        """Packets that wait, with their vehicles and flows, but no position or channel."""
        if not len(rows):
            return Columns([], {}, {}, {})
        table, slots = self._table, self._table.owner[rows].tolist()
        numbers = dict(zip(Packet._fields, table.waiting.take(rows, axis=0).T.copy(), strict=True))
        flow_ids = [table.flow_ids[slot] for slot in slots]
        return Columns([table.vehicle_ids[slot] for slot in slots], {"flow_id": flow_ids}, numbers, {})


def last_of_each(reports: Columns, timed: Container[str]) -> Columns:
    """Each vehicle's last report, in which a timed vehicle asks for nothing."""
    reports = reports.lasts()
    return reports.listening(np.fromiter(map(timed.__contains__, reports.ids), bool, len(reports)))
