"""What a cell knows of the packets to come, when it chooses those for a window."""

from typing import NamedTuple

from mode3.arrays import Bools, Floats, Ints
from mode3.model.period import Period


class Backlog(NamedTuple):
    """The packets that wait, and the next of each periodic flow."""

    vehicle: Ints  # an index into the window's reports
    flow: Ints  # the packets that wait are in the order of this, and then of their arrivals
    arrival_ms: Floats
    interval_ms: Floats  # 0 for a single packet
    budget_ms: Floats
    priority: Floats
    delay_ms: Floats  # of its flow's last packet; NaN if that was not sent
    is_next: Bools  # whether it is only foreseen
    noticed_ms: Floats  # when its notice has run out

    @property
    def deadline_ms(self) -> Floats:
        return self.arrival_ms + self.budget_ms

    def too_early(self, period: Period) -> Bools:
        """Marks the packets that arrive after the window's last subframe, and need no answer in it."""
        missed = (self.deadline_ms > period.next_ms) & (self.arrival_ms > period.last_ms)
        return self.is_next | (self.arrival_ms >= period.end_ms) | missed
