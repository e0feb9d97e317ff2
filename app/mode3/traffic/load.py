"""Keeps a cell's flows within the service's limits on packets."""

from typing import Protocol

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.schema.errors import InputError
from mode3.schema.report import LONGEST_BUDGET_MS, SHORTEST_INTERVAL_MS
from mode3.traffic.flow_table import NEXT, FlowTable
from mode3.traffic.packets import ARRIVAL


class Limits(Protocol):
    """Those of the service's limits that bear on flows."""

    max_packets: int
    max_pending_packets: int

    def too_large(self, found: str, limit: str) -> InputError: ...


class LoadGuard:
    """Changes that cannot break a limit, even at their worst, are only queued. The others are tried out."""

    def __init__(self, table: FlowTable, limits: Limits | None) -> None:
        self._table, self._limits = table, limits
        self.in_hand = 0  # packets that came due in the last window and still wait, which do not count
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

    def take(self, slots: Ints, changes: Floats, heard_ms: float, period_ms: int) -> None:
        """Take all, or raise InputError and take none."""
        table, limits = self._table, self._limits
        if not limits or self._reserve(slots, changes, heard_ms, period_ms):
            table.queue(slots, changes)
            return

        def check(changed: Ints) -> None:
            self.check(load := table.load(period_ms) - self.in_hand)
            self._flow_room = limits.max_pending_packets - (pending := table.pending())
            for slot in changed[self._flow_room[changed] < 0]:
                flow = f"flow {table.flow_ids[slot]!r} of vehicle {table.vehicle_ids[slot]!r}"
                found = f"{flow} would have {pending[slot]} packets pending"
                raise limits.too_large(found, "max_pending_packets")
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
