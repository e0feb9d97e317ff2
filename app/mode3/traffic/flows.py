"""The flows of a cell's vehicles. Each packet that they bring is answered exactly once."""

from collections.abc import Callable, Container, Iterable
from itertools import compress, repeat, takewhile
from typing import Any

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3.model.columns import Columns
from mode3.model.grants import REASONS, Grants
from mode3.model.latest import LatestReports
from mode3.model.packets import heard_ms_of
from mode3.model.period import Period
from mode3.schema.errors import InputError
from mode3.schema.report import LONGEST_BUDGET_MS
from mode3.traffic.backlog import Backlog
from mode3.traffic.doubts import Doubts
from mode3.traffic.flow_table import DELAY, LONGEST_LEAP_MS, NEXT, FlowTable
from mode3.traffic.packets import ARRIVAL, BYTES, HEARD, INTERVAL, Packet, changes_in, flow_ids_in
from mode3.traffic.refusals import MAX_FLOWS, Limits, LoadGuard, Request

_MOST_ON_RECORD = 4 * MAX_FLOWS  # flows of a vehicle, with ended ones, whose answers may still be needed
_MEMORY_MS = 10 * LONGEST_BUDGET_MS  # of a vehicle that has left, in case it returns and reports again
_MOST_LEFT = 100_000  # vehicles remembered so; this bounds a stepped cell whose time stands still
_WINDOWS_OF_DENIALS = 2  # times `max_packets`: a denial costs less than a packet that is placed
_Slots = dict[str, int]  # of one vehicle, by flow
_PLAIN: _Slots = {}  # stands for a vehicle that is not timed


class Flows:
    """A vehicle is *timed* from its first report of a flow, until it detaches or asks for a rate."""

    # What is saved.
    _table: FlowTable
    _guard: LoadGuard
    timed: dict[str, _Slots]
    _left: dict[str, tuple[float, _Slots]]  # with when each left, in that order
    _reached_ms: int  # when the next window begins

    def __init__(self, limits: Limits | None = None, doubts: Doubts | None = None) -> None:
        self._table, self._doubts = FlowTable(), doubts or Doubts()
        self._guard = LoadGuard(self._table, limits)
        self.timed, self._left, self._reached_ms = {}, {}, 0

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
        request = Request(told, len(earlier), flow_ids, changes, owners, slots)
        is_rate = np.isnan(changes[:, BYTES])
        try:
            if faults := sorted(request.faults(self._table, period.start_ms).items()):
                raise InputError([reports.fault(row - len(earlier), field, *fault) for row, fault in faults])
            if len(rows := ((slots >= 0) & ~is_rate).nonzero()[0]):
                before = self._table.state.take(changed := slots[rows], axis=0)
                self._guard.take(changed, changes[rows], heard_ms, period.length_ms)
                self._doubts.on_flows(request, rows, self._table, before, period)
        except InputError:
            for row in reversed(opened):  # so that later flows get the slots that they would have got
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
            if len(self._left) % _MOST_LEFT == 0:
                self._forget(self._left)

    def catch_up(self, now_ms: int, limits: Limits) -> None:
        """After a pause, the packets of as much of it as one window can deny are owed an answer."""
        if len(patterns := self._table.patterns()):
            interval_ms = self._table.state[:, INTERVAL][patterns]
            in_all_ms = _WINDOWS_OF_DENIALS * limits.max_packets / (1 / interval_ms).sum()
            leap_ms = min(in_all_ms, limits.max_pending_packets * interval_ms.min() / 2, LONGEST_LEAP_MS)
            self._table.advance(patterns, now_ms, max(leap_ms, LONGEST_BUDGET_MS))
            self._guard.hand_out(len(self._table.owner))

    def is_busy(self, vehicle_id: str) -> bool:
        """Whether it has a packet to come."""
        return any(self._table[slot].is_busy for slot in self._slots_of(vehicle_id).values())

    def check_period(self, period_ms: int) -> None:
        self._guard.check(self._table.load(period_ms) - len(self._table.owner) + self.count_pending())

    def check_limits(self, period_ms: int) -> None:
        """Of flows that another service took."""
        self.check_period(period_ms)
        self._guard.check_flows(np.arange(len(self._table.state)))

    def count_pending(self) -> int:
        """The packets that wait, of the vehicles that are attached."""
        pending = self._table.pending()
        gone = [slot for _, own in self._left.values() for slot in own.values()]
        return int(pending.sum() - pending[gone].sum())

    def count_unbegun(self, period: Period) -> int:
        """The periodic flows that have brought no packet by the end of this window."""
        patterns = self._table.patterns()
        begins_later = self._table.state[:, ARRIVAL][patterns] >= period.end_ms
        return int(np.count_nonzero(begins_later | (self._table.pending()[patterns] == 0)))

    def due(
        self,
        period: Period,
        vehicles: Columns,
        held_back: Callable[[Backlog], Bools],
        announced: Container[str] = (),
    ) -> tuple[Columns, Columns]:
        """The packets to schedule in the next window, and those of vehicles that have left."""
        if not self:
            return Columns([], {}, {}, {}), Columns([], {}, {}, {})
        table, left = self._table, self._left
        self._forget(takewhile(lambda name: abs(period.start_ms - left[name][0]) >= _MEMORY_MS, left))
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
        arrival_ms, interval_ms, budget_ms, size_bytes, _, priority, most_ms = packets.take(rows, axis=0).T
        delay_ms = table.state[:, DELAY][slots]
        noticed_ms = np.full(len(rows), -np.inf)
        if period.notice_ms:
            noticed_ms = heard_ms_of(self._named(slots, arrival_ms), period, announced) + period.notice_ms
        asked = arrival_ms, interval_ms, budget_ms, size_bytes, priority, most_ms
        backlog = Backlog(vehicle[rows], slots, *asked, delay_ms, is_next, noticed_ms)
        due = rows[~(held_back(backlog) | is_next)]
        self._reached_ms = period.end_ms
        self._guard.hand_out(len(due) + len(orphans))
        return self._columns(due), self._columns(orphans)

    def foreseen(self, until_ms: int) -> Columns:
        """The names of the packets that wait, and of each pattern's next, that arrive before then."""
        table, patterns = self._table, self._table.patterns()
        slots = np.append(table.owner, patterns)
        arrival_ms = np.append(table.waiting[:, ARRIVAL], table.state[:, NEXT][patterns])
        return self._named(slots[arrival_ms < until_ms], arrival_ms[arrival_ms < until_ms])

    def answer(self, grants: Grants) -> None:
        if grants.flow_id:
            flows = map(dict.get, map(self._slots_of, grants.ids), grants.flow_id, repeat(-1))
            slots, send_ms = np.fromiter(flows, np.int64, len(grants.ids)), grants.numbers["send_ms"]
            delay_ms = np.where(send_ms < 0, np.nan, send_ms - grants.arrival_ms)
            thinned, table = grants.reason == REASONS.index("congestion"), self._table
            if len(rows := (thinned & (slots >= 0)).nonzero()[0]):  # their flows keep their places
                table.answer(slots[rows], grants.arrival_ms[rows], table.state[slots[rows], DELAY])
            rows = (~thinned & (slots >= 0)).nonzero()[0]
            table.answer(slots[rows], grants.arrival_ms[rows], delay_ms[rows])
            self._guard.in_hand -= int(np.count_nonzero(slots >= 0))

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
        if not (others := set(reports.row_of).difference(self.timed)):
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
        if opened:  # which other rows may speak of too
            slots = np.fromiter(map(dict.get, owners, flow_ids, repeat(-1)), np.int64, len(ids))
        return slots, opened

    def _trim(self, own: _Slots) -> None:
        """Forget the oldest of a vehicle's ended flows, if it has too many."""
        if (excess := len(own) - _MOST_ON_RECORD) > 0:
            flows = {flow_id: self._table[slot] for flow_id, slot in own.items()}
            for flow_id in [key for key, flow in flows.items() if not (flow.latest or flow.waiting)][:excess]:
                self._table.remove(own.pop(flow_id))

    def _forget(self, gone: Iterable[str]) -> None:
        for name in [name for name in gone if not self.is_busy(name)]:
            for slot in self._left.pop(name)[1].values():
                self._table.remove(slot)

    def _slots_of(self, name: str) -> _Slots:
        return self.timed[name] if name in self.timed else self._left.get(name, (0, {}))[1]

    def _columns(self, rows: Ints) -> Columns:
        """Packets that wait, with their vehicles and flows, but no position or channel."""
        if not len(rows):
            return Columns([], {}, {}, {})
        return self._named(self._table.owner[rows], *self._table.waiting.take(rows, axis=0).T.copy())

    def _named(self, slots: Ints, *columns: Floats) -> Columns:
        """Packets of these flows, with the first so many of a packet's fields."""
        table, listed = self._table, slots.tolist()
        numbers = dict(zip(Packet._fields, columns, strict=False))
        flow_ids = [table.flow_ids[slot] for slot in listed]
        return Columns([table.vehicle_ids[slot] for slot in listed], {"flow_id": flow_ids}, numbers, {})


def last_of_each(reports: Columns, timed: Container[str]) -> Columns:
    """Each vehicle's last report, in which a timed vehicle asks for nothing."""
    reports = reports.lasts()
    return reports.listening(np.fromiter(map(timed.__contains__, reports.ids), bool, len(reports)))
