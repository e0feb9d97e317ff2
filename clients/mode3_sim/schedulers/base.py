"""What a study asks of a scheduler, and the book in which all but mode3 enter their choices."""

from typing import Protocol

import numpy as np

from mode3.arrays import Bools, Ints
from mode3_sim.radio.air import ReceivedPower, Sends
from mode3_sim.radio.propagation import Links
from mode3_sim.radio.subframes import Subframes
from mode3_sim.traffic.frame import Frame
from mode3_sim.traffic.packets import Offered


class Scheduler(Protocol):
    def allocate(self, frame: Frame, packets: Offered, links: Links) -> Sends:
        """What is sent of these packets in this frame."""

    def listen(self, air: ReceivedPower) -> None:
        """Take in what the vehicles sensed while that was on the air."""


class Bookings:
    """Where a frame's packets go. One may go in the next frame, whose subframes are numbered on."""

    def __init__(self, packets: Offered, subframes: Subframes, copies: int, last: "Bookings | None") -> None:
        before = last.places if last else Sends.silence(0, copies)
        subframe = packets.carry(before.subframe, -1)
        self.packets, self.count = packets, subframes.count
        self._longest_gap = subframes.longest_gap
        self.first: Ints = subframes.first_from(packets.arrival_ms)  # each packet's first subframe
        self.end: Ints = subframes.first_from(packets.deadline_ms)  # and the first that is too late
        self.waiting: Bools = (subframe[0] < 0) & (self.first < self.end)  # not booked in an earlier frame
        self.places: Sends = Sends(
            np.maximum(subframe - self.count, -1),
            packets.carry(before.start, 0),
            packets.carry(before.width, 1),
        )

    def beside(self, subframe: Ints, first: Ints, end: Ints) -> tuple[Ints, Ints]:
        """Narrows `first` and `end` to the subframes that can hold another copy of one sent in these."""
        frame_start = subframe - subframe % self.count
        low = np.maximum(frame_start, subframe - self._longest_gap)
        high = np.minimum(frame_start + self.count, subframe + self._longest_gap + 1)
        return np.maximum(first, low), np.minimum(end, high)

    def sends(self) -> Sends:
        """Those of this frame, with each packet's copies in the order of time."""
        subframe, start = self.places.subframe, self.places.start
        if len(subframe) > 1:
            order = np.where(subframe < 0, 2 * self.count, subframe).argsort(axis=0, kind="stable")
            subframe, start = (np.take_along_axis(each, order, axis=0) for each in (subframe, start))
        return Sends(subframe, start, self.places.width).only(subframe < self.count)
