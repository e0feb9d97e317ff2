"""What a study asks of a scheduler, and what the baselines share."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mode3.arrays import Bools, Ints
from mode3_sim.radio.air import ReceivedPower, Sends
from mode3_sim.radio.propagation import Links
from mode3_sim.radio.settings import Radio
from mode3_sim.radio.subframes import Subframes
from mode3_sim.traffic.frame import Frame
from mode3_sim.traffic.packets import Offered

LONGEST_GAP = 15  # in subframes of the pool, between the copies of a packet (TS 36.213, 14.1.1.4C)


class Scheduler(Protocol):
    def allocate(self, frame: Frame, packets: Offered, links: Links) -> Sends:
        """What is sent of these packets in this frame."""

    def listen(self, air: ReceivedPower) -> None:
        """Take in what the vehicles sensed while that was on the air."""


@dataclass(frozen=True)
class Bookings:
    """Where a frame's packets go. The next frame's subframes are numbered on from this one's."""

    packets: Offered
    count: int  # of subframes in a frame
    first: Ints  # each packet's first subframe
    end: Ints  # and the first that is too late
    waiting: Bools  # neither sent nor booked in an earlier frame
    subframe: Ints  # (copies, P); -1 for none
    start: Ints

    def beside(self, subframe: Ints, first: Ints, end: Ints) -> tuple[Ints, Ints]:
        """Narrows `first` and `end` to the subframes that can hold the other copy of one sent in these."""
        frame_start = subframe - subframe % self.count
        low = np.maximum(frame_start, subframe - LONGEST_GAP)
        high = np.minimum(frame_start + self.count, subframe + LONGEST_GAP + 1)
        return np.maximum(first, low), np.minimum(end, high)


class Baseline:
    """Gives every packet the same width and number of copies, all in one frame. It may book in the next."""

    def __init__(self, radio: Radio, subframes: Subframes, seed: int, width: int, copies: int = 1) -> None:
        self._radio, self._subframes, self._width, self._copies = radio, subframes, width, copies
        self._rng, self._starts = np.random.default_rng([seed, 3]), radio.subchannels - width + 1
        self._booked: Ints = np.zeros((2, copies, 0), np.int64)

    def allocate(self, frame: Frame, packets: Offered, links: Links) -> Sends:
        count, self._booked = self._subframes.count, packets.carry(self._booked, -1)
        subframe, start = self._booked
        first, end = map(self._subframes.first_from, (self._ready_ms(packets), packets.deadline_ms))
        waiting = (subframe[0] < 0) & (first < end)
        subframe[:] = np.maximum(subframe - count, -1)
        self._book(frame, links, Bookings(packets, count, first, end, waiting, subframe, start))
        swapped = (subframe[-1] >= 0) & (subframe[-1] < subframe[0])
        self._booked[:, :, swapped] = self._booked[:, ::-1, swapped]
        sends = Sends(subframe, np.maximum(start, 0), np.full(len(packets), self._width))
        return sends.only(subframe < count)

    def listen(self, air: ReceivedPower) -> None:
        """Most sense nothing."""

    def _ready_ms(self, packets: Offered) -> Ints:
        """A vehicle knows of its own packet at once."""
        return packets.arrival_ms

    def _book(self, frame: Frame, links: Links, bookings: Bookings) -> None:
        """Fill in the subframes and starts of the waiting packets, or let them wait on."""
        raise NotImplementedError
