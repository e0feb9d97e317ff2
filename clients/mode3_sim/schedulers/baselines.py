"""The baselines that sense nothing. Each keeps to the packets' budgets."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mode3 import CellSettings
from mode3.arrays import Bools, Floats, Ints
from mode3_sim.radio.propagation import Links
from mode3_sim.radio.reporting import Uplink
from mode3_sim.radio.settings import Radio
from mode3_sim.radio.subframes import Subframes
from mode3_sim.schedulers.base import Baseline, Bookings
from mode3_sim.schedulers.reuse import farthest_runs, spread, turns
from mode3_sim.traffic.frame import PERIOD_MS, Frame, carry, distances_m
from mode3_sim.traffic.packets import Kind, Offered

_TTL_WINDOWS = CellSettings().report_ttl_ms / PERIOD_MS


class Random(Baseline):
    """Each vehicle draws a new resource for every packet."""

    def _book(self, frame: Frame, links: Links, bookings: Bookings) -> None:
        rows = np.flatnonzero(bookings.waiting)
        first, end = bookings.first[rows], bookings.end[rows]
        bookings.subframe[0, rows] = drawn = self._rng.integers(first, end)
        bookings.start[:, rows] = self._rng.integers(self._starts, size=(self._copies, len(rows)))
        if self._copies > 1:
            low, high = bookings.beside(drawn, first, end)
            other = self._rng.integers(low, np.maximum(high - 1, low + 1))
            bookings.subframe[1, rows] = np.where(high - low > 1, other + (other >= drawn), -1)


class _ByPosition(Baseline):
    """An eNodeB, which knows the packets and positions that have been reported to it."""

    def __init__(self, radio: Radio, subframes: Subframes, seed: int, width: int, copies: int = 1) -> None:
        super().__init__(radio, subframes, seed, width, copies)
        self._uplink = Uplink(radio, seed)
        self._ids: list[str] = []
        self._heard_in: Floats = np.zeros(0)  # the frame of each vehicle's last report
        self._position_m: Floats = np.zeros((0, 2))

    def _hear(self, frame: Frame, packets: Offered, links: Links) -> tuple[Bools, Floats]:
        """Which packets it knows of by the frame's end, and the distances as it believes them."""
        self._heard_in = carry(self._heard_in, self._ids, frame.ids, -np.inf)
        self._position_m, self._ids = carry(self._position_m, self._ids, frame.ids, 0), frame.ids
        heard, (position_m,) = self._uplink.carry(frame, frame.position_m)
        self._heard_in[heard], self._position_m[heard] = frame.window, position_m
        told = (packets.told_ms >= 0) & (packets.told_ms < PERIOD_MS)
        asking = packets.vehicle[told & (packets.kind != Kind.PERIODIC)]
        self._heard_in[asking], self._position_m[asking] = frame.window, frame.position_m[asking]
        present = frame.window - self._heard_in < _TTL_WINDOWS
        true = np.array_equal(self._position_m, frame.position_m)
        known = present[packets.vehicle] & (packets.told_ms < PERIOD_MS)
        return known, links.distance_m if true else distances_m(self._position_m)

    def _ready_ms(self, packets: Offered) -> Ints:
        return np.maximum(packets.arrival_ms, packets.told_ms)


class Ordered(_ByPosition):
    """Goes along the fleet's longer axis and deals out the subframes in turn, each lap on another run."""

    _axis: Floats = np.array([1.0, 0.0])

    def _book(self, frame: Frame, links: Links, bookings: Bookings) -> None:
        packets = bookings.packets
        known, distance_m = self._hear(frame, packets, links)
        if not known.any():
            return
        along_m = self._along_m(np.unique(packets.vehicle[known]))
        # A budget of a whole period holds the vehicle's turn, in this frame or in the next.
        periodic = packets.kind == Kind.PERIODIC
        patient = known & periodic & (packets.deadline_ms - packets.arrival_ms == PERIOD_MS)
        turn = self._turn(along_m, np.unique(packets.vehicle[patient]))[:, packets.vehicle]
        fits = patient & bookings.waiting & (turn >= bookings.first) & (turn < bookings.end)
        now, later = fits.any(axis=0), patient & (bookings.end > bookings.count)
        # Where the budget ends between the two copies of a turn, the packet goes once.
        turn = np.where(fits[0], turn, turn[::-1])
        turn[1:, ~fits.all(axis=0)] = -1
        bookings.subframe[:, now] = turn[:, now]

        # The others take what has been unused for longest along the road, in the window that hears of them.
        window_end = self._subframes.first_from(np.maximum(packets.told_ms, 0) + self._subframes.period_ms)
        end = np.where(periodic, bookings.end, np.minimum(bookings.end, window_end))
        order = np.lexsort((along_m[packets.vehicle], packets.told_ms))
        rows = order[(known & bookings.waiting & ~now & ~later)[order]]
        spread(replace(bookings, end=end), rows, distance_m, ties=-np.arange(2 * bookings.count))
        copy, row, lap = turns(bookings, along_m[packets.vehicle].argsort(kind="stable"))
        bookings.start[copy, row] = self._lap_starts[lap % len(self._lap_starts)]

    def _along_m(self, senders: Ints) -> Floats:
        offset_m = self._position_m - self._position_m[senders].mean(axis=0)
        axis = np.linalg.eigh(offset_m[senders].T @ offset_m[senders])[1][:, -1]
        self._axis = axis if axis @ self._axis >= 0 else -axis  # a flip would move everyone
        along_m: Floats = offset_m @ self._axis
        return along_m

    def _turn(self, along_m: Floats, senders: Ints) -> Ints:
        """(copies, N): the subframes that fall to each of these vehicles; -1 for the others."""
        rank = along_m[senders].argsort(kind="stable").argsort()
        turn = np.full((self._copies, len(along_m)), -1)
        if places := self._subframes.count // self._copies:
            turn[:, senders] = rank % places * self._copies + np.arange(self._copies)[:, None]
        return turn

    @cached_property
    def _lap_starts(self) -> Ints:
        """As many runs as fit, or else the band's two ends. Every second comes first, so laps leak little."""
        starts = np.linspace(0, self._starts - 1, max(2, self._radio.subchannels // self._width)).round()
        return np.concatenate([starts[::2], starts[1::2]]).astype(np.int64)


class MaximumReuseDistance(_ByPosition):
    """In random order, each packet takes the subframe whose nearest user is farthest, and then the run."""

    def _book(self, frame: Frame, links: Links, bookings: Bookings) -> None:
        packets = bookings.packets
        known, distance_m = self._hear(frame, packets, links)
        order = np.lexsort((self._rng.permutation(len(packets)), packets.told_ms))
        rows = order[(known & bookings.waiting)[order]]
        spread(bookings, rows, distance_m, ties=self._rng.permutation(2 * bookings.count))
        copy, row, turn = turns(bookings, order)
        users = np.zeros((bookings.count, turn.max(initial=0) + 1), np.int64)
        users[bookings.subframe[copy, row], turn] = packets.vehicle[row]
        starts = farthest_runs(users, distance_m, self._radio.subchannels, self._width, self._rng)
        bookings.start[copy, row] = starts[bookings.subframe[copy, row], turn]
