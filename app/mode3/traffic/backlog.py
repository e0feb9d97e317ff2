"""What a cell knows of the packets to come, when it chooses those for a window."""

from typing import Any, NamedTuple

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3.model.columns import Columns
from mode3.model.period import Period


class Backlog(NamedTuple):
    """The packets that wait, and the next of each periodic flow."""

    vehicle: Ints  # an index into the window's reports
    flow: Ints  # the packets that wait are in the order of this, and then of their arrivals
    arrival_ms: Floats
    interval_ms: Floats  # 0 for a single packet
    budget_ms: Floats
    packet_bytes: Floats
    priority: Floats
    max_interval_ms: Floats  # NaN unless it was reported
    delay_ms: Floats  # of its flow's last packet; NaN if that was not sent
    is_next: Bools  # whether it is only foreseen
    noticed_ms: Floats  # when its notice has run out

    @classmethod
    def empty(cls) -> "Backlog":
        return cls._make((*np.zeros((2, 0), np.int64), *np.zeros((7, 0)), np.zeros(0, bool), np.zeros(0)))

    def with_plain(self, vehicles: Columns, period: Period, flows: Ints) -> "Backlog":
        """And after them the plain reports, as these flows, each with one packet in every window."""
        if not len(plain := (~vehicles.timed).nonzero()[0]):
            return self
        asked = vehicles.filled("packet_bytes", 0), vehicles["priority"], vehicles["max_interval_ms"]
        times_ms = period.start_ms, period.length_ms, period.length_ms
        more: list[Any] = [
            plain,
            flows,
            *times_ms,
            *(column[plain] for column in asked),
            np.nan,
            True,
            -np.inf,
        ]
        return Backlog._make(map(np.append, self, np.broadcast_arrays(*more)))

    @property
    def deadline_ms(self) -> Floats:
        return self.arrival_ms + self.budget_ms

    def too_early(self, period: Period) -> Bools:
        """Marks the packets that arrive after the window's last subframe, and need no answer in it."""
        missed = (self.deadline_ms > period.next_ms) & (self.arrival_ms > period.last_ms)
        return self.is_next | (self.arrival_ms >= period.end_ms) | missed
