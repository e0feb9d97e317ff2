"""Mode 4: vehicles choose for themselves by sensing (TS 36.213, 14.1.1.6; TS 36.321, 5.14.1.1).

A resource recurs every 100 ms, and is never kept past its counter. A warning, an aperiodic packet, or one
of a flow in a fleet's file gets one for itself alone. Those who choose in a frame do so at the same instant.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mode3.arrays import Bools, Floats, Ints
from mode3_sim.radio.air import ReceivedPower, Sends
from mode3_sim.radio.propagation import Links
from mode3_sim.radio.settings import Radio
from mode3_sim.radio.subframes import Subframes
from mode3_sim.schedulers.base import Bookings
from mode3_sim.traffic.frame import Frame, carry, earlier_index
from mode3_sim.traffic.packets import Kind, Offered

_CANDIDATE_SHARE = 0.2
_THRESHOLD_STEP = 10 ** (3 / 10)
_COUNTER = (5, 15)
_SUBCARRIERS_PER_BLOCK = 12


class _Sensed(NamedTuple):
    """One past frame."""

    ids: list[str]
    deaf: Bools  # (L, N)
    rssi_mw: Floats  # (L, K, N)


class Mode4:
    """Sensing-based semi-persistent scheduling. Resources are numbered by subframe, and then by start."""

    history_frames = 10
    threshold_dbm = -110  # of the RSRP, above which a reservation counts

    def __init__(self, radio: Radio, subframes: Subframes, seed: int, width: int, copies: int = 1) -> None:
        self._radio, self._subframes, self._width, self._copies = radio, subframes, width, copies
        self._rng, self._starts = np.random.default_rng([seed, 3]), radio.subchannels - width + 1
        self._bookings: Bookings | None = None
        self._history: deque[_Sensed] = deque(maxlen=self.history_frames)
        self._air: ReceivedPower | None = None
        self._ids: list[str] = []
        self._resources: Ints = np.zeros((0, copies), np.int64)
        self._packets_left: Ints = np.zeros(0, np.int64)  # -1 before a vehicle's first
        self._reserves: Bools = np.zeros(0, bool)  # whether each packet says that its resource will recur

    def allocate(self, frame: Frame, packets: Offered, links: Links) -> Sends:
        self._bookings = bookings = Bookings(packets, self._subframes, self._copies, self._bookings)
        rows = np.flatnonzero(bookings.waiting)
        vehicle, regular = packets.vehicle[rows], np.isin(packets.kind[rows], (Kind.PERIODIC, Kind.CAM))
        held = carry(self._resources, self._ids, frame.ids, -1)
        left = carry(self._packets_left, self._ids, frame.ids, -1)
        resources, choosing = held[vehicle], (left[vehicle] <= 0) | ~regular
        if choosing.any():
            names = [frame.ids[i] for i in vehicle[choosing].tolist()]
            resources[choosing] = self._choose(names, bookings, rows[choosing])
        subframe = self._next(resources.T // self._starts, bookings.first[rows])
        bookings.places.subframe[:, rows] = np.where(resources.T >= 0, subframe, -1)
        bookings.places.start[:, rows], bookings.places.width[rows] = resources.T % self._starts, self._width

        held[vehicle[regular]], renewed = resources[regular], vehicle[regular & choosing]
        # A newcomer's counter starts part-way, or a whole fleet would choose together.
        left[renewed] = self._rng.integers(np.where(left[renewed] < 0, 1, _COUNTER[0]), _COUNTER[1] + 1)
        left[vehicle[regular]] -= 1
        self._reserves = packets.carry(self._reserves, False)
        self._reserves[rows] = regular & (left[vehicle] > 0)
        self._ids, self._resources, self._packets_left = frame.ids, held, left
        return bookings.sends()

    def listen(self, air: ReceivedPower) -> None:
        self._history.append(_Sensed(self._ids, air.deaf, air.heard_mw.astype(np.float32)))
        self._air = air

    def _next(self, subframe: Ints, first: Ints) -> Ints:
        """When each subframe next comes, from `first` on."""
        return first + (subframe - first) % self._subframes.count

    def _sensing(self, names: list[str]) -> tuple[Bools, Floats]:
        """For each chooser and resource: whether it always listened there, and the power summed over time."""
        listened = np.ones((self._subframes.count, len(names)), bool)
        rssi_mw = np.zeros((self._subframes.count, self._radio.subchannels, len(names)))
        for past in self._history:
            row = earlier_index(past.ids, names)
            rssi_mw += past.rssi_mw[:, :, row] * (row >= 0)
            listened &= ~(past.deaf[:, row] & (row >= 0))
        return listened.T.repeat(self._starts, axis=1), self._by_run(rssi_mw, np.add)

    def _reserved_mw(self, names: list[str]) -> Floats:
        """For each chooser and resource: the RSRP of the strongest reservation that it last decoded."""
        reserved_mw = np.zeros((self._subframes.count, self._radio.subchannels, len(names)), np.float32)
        if self._air:
            sends, row = self._air.sends, earlier_index(self._ids, names)
            copy, packet, received_mw = self._air.control_decoded(row)
            heard, chooser = (received_mw * self._reserves[packet, None] * (row >= 0)).nonzero()
            subframe, start = (each[copy[heard], packet[heard]] for each in (sends.subframe, sends.start))
            subcarriers = self._width * self._radio.subchannel_blocks * _SUBCARRIERS_PER_BLOCK
            rsrp_mw = received_mw[heard, chooser] / subcarriers
            for k in range(self._width):
                np.maximum.at(reserved_mw, (subframe, start + k, chooser), rsrp_mw)
        return self._by_run(reserved_mw, np.maximum)

    def _by_run(self, power_mw: Floats, join: np.ufunc) -> Floats:
        """From (L, K, choosers) to (choosers, resources)."""
        runs_mw: Floats = join.reduce(sliding_window_view(power_mw, self._starts, axis=1), axis=1)
        return runs_mw.transpose(1, 0, 2).reshape(power_mw.shape[2], -1)

    def _choose(self, names: list[str], bookings: Bookings, rows: Ints) -> Ints:
        """(choosers, copies): resources at random among the candidates, or else -1."""
        first, end = bookings.first[rows, None], bookings.end[rows, None]
        subframe = self._next(np.arange(bookings.count).repeat(self._starts), first)
        candidates = self._candidates(subframe < end, *self._sensing(names), self._reserved_mw(names))
        chosen = np.full((len(names), self._copies), -1)
        for copy in range(self._copies):
            drawn = (candidates * (1 + self._rng.random(candidates.shape))).argmax(axis=1)
            chosen[:, copy] = np.where(candidates.any(axis=1), drawn, -1)
            taken = np.take_along_axis(subframe, drawn[:, None], axis=1)
            low, high = bookings.beside(taken, first, end)
            candidates &= (low <= subframe) & (subframe < high) & (subframe != taken)
        return chosen

    def _candidates(self, in_budget: Bools, listened: Bools, rssi_mw: Floats, reserved_mw: Floats) -> Bools:
        """At least a fifth of the resources in each budget, of those that no one near has reserved."""
        wanted = np.ceil(_CANDIDATE_SHARE * in_budget.sum(axis=1, keepdims=True))
        listened = in_budget & (listened | ((listened & in_budget).sum(axis=1, keepdims=True) < wanted))
        threshold_mw = np.full(wanted.shape, 10 ** (self.threshold_dbm / 10))
        while (few := (listened & (reserved_mw <= threshold_mw)).sum(axis=1, keepdims=True) < wanted).any():
            threshold_mw[few] *= _THRESHOLD_STEP
        return self._shortlist(listened & (reserved_mw <= threshold_mw), rssi_mw, wanted)

    def _shortlist(self, free: Bools, rssi_mw: Floats, wanted: Floats) -> Bools:
        """So many of the quietest."""
        quietest_first = np.lexsort((self._rng.random(free.shape), np.where(free, rssi_mw, np.inf)))
        candidates: Bools = np.zeros_like(free)
        np.put_along_axis(candidates, quietest_first, np.arange(free.shape[1]) < wanted, axis=1)
        return candidates
