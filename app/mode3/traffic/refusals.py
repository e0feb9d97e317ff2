"""The reports of flows that a cell refuses: for breaking a rule, or one of the service's limits."""

from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple, Protocol

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.model.columns import Columns
from mode3.schema.errors import InputError
from mode3.schema.report import DEFAULT_FLOW, LONGEST_BUDGET_MS, SHORTEST_INTERVAL_MS
from mode3.traffic.flow_table import LAST_ANSWERED, NEXT, REMEMBERED, FlowTable
from mode3.traffic.packets import ARRIVAL, BYTES, INTERVAL, SAME_MS

MAX_FLOWS = 8  # of a vehicle: TS 36.331, 5.6.10
MOST_AHEAD_MS = 10_000  # a later arrival is more likely on another clock than meant
Faults = Iterator[tuple[int, str, str]]  # the row, the field and the message


class Request(NamedTuple):
    """Reports, each matched with its flow."""

    reports: Columns
    earlier: int  # so many come first that are not new: the last plain reports of those who become timed
    flow_ids: list[str]
    changes: Floats
    owners: list[dict[str, int]]  # the slots of each one's vehicle, by flow
    slots: Ints  # -1 without a flow

    def faults(self, table: FlowTable, start_ms: int) -> dict[int, tuple[str, str]]:
        """The first fault of each row that has any. The next window begins at `start_ms`."""
        found = [*self._beside_rates(table), *self._out_of_time(table, start_ms), *self._ninth_flows(table)]
        return {row: (field, message) for row, field, message in reversed(found)}

    def _beside_rates(self, table: FlowTable) -> Faults:
        if not (rates := np.isnan(self.changes[:, BYTES]).nonzero()[0].tolist()):
            return
        ids, holders = self.reports.ids, {self.reports.ids[row] for row in rates if row < self.earlier}
        named = set(compress(ids, self.reports.timed.tolist()))
        for row in rates[len(holders) :]:
            if ids[row] in named or any(table[slot].is_busy for slot in self.owners[row].values()):
                cure = "end them with packet_bytes 0, and ask for the rate once all are answered"
                yield row, "rate_mbps", f"the vehicle has flows of packets; {cure}"
        for row in sorted(set(range(self.earlier, len(ids))).difference(rates)) if holders else ():
            if self.flow_ids[row] == DEFAULT_FLOW:
                holders.discard(ids[row])
            elif ids[row] in holders:
                cure = "end the rate first, by a report with packet_bytes 0 and no flow_id"
                yield row, "flow_id", f"the vehicle asks for a rate, and cannot have flows beside it; {cure}"

    def _out_of_time(self, table: FlowTable, start_ms: int) -> Faults:
        arrival_ms = self.changes[:, ARRIVAL]
        for row in (arrival_ms > start_ms + MOST_AHEAD_MS).nonzero()[0].tolist():
            found = f"is {arrival_ms[row]:.16g}, more than {MOST_AHEAD_MS // 1000} s after the start of the"
            cure = "report it later, or use the cell's clock, which is in ms, and in a real-time cell is"
            yield row, "arrival_ms", f"{found} next window at {start_ms}; {cure} Unix time"
        rows = ((self.changes[:, INTERVAL] == 0) & (self.changes[:, BYTES] > 0)).nonzero()[0]
        for row in rows[arrival_ms[rows] < table.state[:, LAST_ANSWERED][self.slots[rows]]].tolist():
            record = table.answered_ms[self.slots[row]]
            if len(record) >= REMEMBERED and arrival_ms[row] < record[0] - SAME_MS:
                found = f"is {arrival_ms[row]:.16g}, before the flow's last answers on record, which begin at"
                cure = "so it may have had one already; leave it out, or reset the cell for a new episode"
                yield row, "arrival_ms", f"{found} {record[0]:.16g}, {cure}"

    def _ninth_flows(self, table: FlowTable) -> Faults:
        lives: dict[str, set[str]] = {}  # each vehicle's flows that have not been ended, report by report
        for row in [row for row, own in enumerate(self.owners) if len(own) > MAX_FLOWS]:
            name, flow_id, own = self.reports.ids[row], self.flow_ids[row], self.owners[row]
            if (live := lives.get(name)) is None:
                live = lives[name] = {key for key, slot in own.items() if table[slot].latest}
            if not self.changes[row, BYTES] > 0:
                live.discard(flow_id)
            elif flow_id in live or len(live) < MAX_FLOWS:
                live.add(flow_id)
            else:
                others = ", ".join(repr(key) for key in own if key in live)
                cure = "use one of those, or end one first with packet_bytes 0"
                yield row, "flow_id", f"{flow_id!r} would be a ninth flow, beside {others}; {cure}"


class Limits(Protocol):
    """Those of the service's limits that bear on flows."""

    max_packets: int
    max_pending_packets: int

    def too_large(self, found: str, limit: str) -> InputError: ...


class LoadGuard:
    """Changes that cannot break a limit, even at their worst, are only queued. The others are tried out."""

    in_hand: int  # saved: packets that came due in the last window and still wait, which do not count

    def __init__(self, table: FlowTable, limits: Limits | None) -> None:
        self._table, self._limits, self.in_hand = table, limits, 0
        # As last counted, less the worst that the changes queued since then can do:
        self._room = 0  # for more packets in the cell; 0 if that is not known
        self._flow_room: Ints = np.zeros(0, np.int64)  # and in each flow
        self._next_ms = 0.0  # no pattern has a packet to bring from before this

    def hand_out(self, packets: int) -> None:
        self.in_hand, self._room = packets, 0

    def check(self, load: int) -> None:
        self._room = 0
        if (limits := self._limits) and load > limits.max_packets:
            raise limits.too_large(f"{load} packets or more could come due in one window", "max_packets")

    def check_flows(self, slots: Ints) -> None:
        table, limits = self._table, self._limits
        if limits:
            self._flow_room = limits.max_pending_packets - (pending := table.pending())
            for slot in slots[self._flow_room[slots] < 0]:
                flow = f"flow {table.flow_ids[slot]!r} of vehicle {table.vehicle_ids[slot]!r}"
                found = f"{flow} would have {pending[slot]} packets pending"
                raise limits.too_large(found, "max_pending_packets")

    def take(self, slots: Ints, changes: Floats, heard_ms: float, period_ms: int) -> None:
        """Take all, or raise InputError and take none."""
        table, limits = self._table, self._limits
        if not limits or self._reserve(slots, changes, heard_ms, period_ms):
            table.queue(slots, changes)
            return

        def check(changed: Ints) -> None:
            self.check(load := table.load(period_ms) - self.in_hand)
            self.check_flows(changed)
            self._room = limits.max_packets - load

        table.take(slots, changes, check)
        self._next_ms = table.state[:, NEXT].min(initial=heard_ms - LONGEST_BUDGET_MS)

    def _reserve(self, slots: Ints, changes: Floats, heard_ms: float, period_ms: int) -> bool:
        """Whether there is room if each old pattern runs until its change, and each new one is dense."""
        if not self._room or len(self._flow_room) < len(self._table.state):
            return False
        span_ms = changes[:, ARRIVAL].max(initial=heard_ms) - self._next_ms + LONGEST_BUDGET_MS + period_ms
        most = int(span_ms / SHORTEST_INTERVAL_MS) + 2  # each of the two patterns may round up
        self._room -= most * len(slots)
        np.subtract.at(self._flow_room, slots, most)
        return bool(self._room > 0 and self._flow_room[slots].min() >= 0)
