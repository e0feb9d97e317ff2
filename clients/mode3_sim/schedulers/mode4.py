"""Mode 4: vehicles choose for themselves by sensing (TS 36.213, 14.1.1.6; TS 36.321, 5.14.1.1).

Packets come every 100 ms and are sent once, and a resource is never kept past its counter. Those who
choose in the same window do so at the same instant.
"""

from collections import deque
from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mode3 import Pool
from mode3.arrays import Bools, Floats, Ints
from mode3_sim.radio.air import ReceivedPower, Sends
from mode3_sim.radio.propagation import Links
from mode3_sim.radio.settings import Radio
from mode3_sim.traffic.frame import Frame, earlier_index

_HISTORY_WINDOWS = 10
_CANDIDATE_SHARE = 0.2
_RSRP_THRESHOLD_MW = 10 ** (-110 / 10)
_THRESHOLD_STEP = 10 ** (3 / 10)
_COUNTER = (5, 15)
_SUBCARRIERS_PER_BLOCK = 12


class _Sensed(NamedTuple):
    """One past window."""

    ids: list[str]
    subframe: Ints  # in which each vehicle sent, and so was deaf
    rssi_mw: Floats  # (L, K, N)


class Mode4:
    """Sensing-based semi-persistent scheduling."""

    def __init__(self, radio: Radio, pool: Pool, seed: int, width: int) -> None:
        self._radio, self._pool, self._width = radio, pool, width
        self._rng, self._starts = np.random.default_rng([seed, 5]), pool.subchannels - width + 1
        self._history: deque[_Sensed] = deque(maxlen=_HISTORY_WINDOWS)
        self._ids: list[str] = []
        self._resource, self._packets_left = np.zeros((2, 0), np.int64)

    def allocate(self, frame: Frame, links: Links) -> Sends:
        earlier, count = earlier_index(self._ids, frame.ids), len(frame.ids)
        # A newcomer has sensed nothing. Its counter starts part-way, or a whole fleet would choose together.
        resource = self._rng.integers(self._pool.subframes * self._starts, size=count)
        left = self._rng.integers(1, _COUNTER[1] + 1, count)
        known = earlier >= 0
        resource[known], left[known] = self._resource[earlier[known]], self._packets_left[earlier[known]]
        self._ids, self._resource, self._packets_left = frame.ids, resource, left - 1
        subframe, start = np.divmod(resource, self._starts)
        return Sends(subframe, start, np.full(count, self._width))

    def listen(self, air: ReceivedPower) -> None:
        self._history.append(_Sensed(self._ids, air.sends.subframe, air.heard_mw.astype(np.float32)))
        if len(choosers := np.flatnonzero(self._packets_left == 0)):
            self._resource[choosers] = self._choose(
                *self._sensing(choosers), self._reserved_mw(air, choosers)
            )
            self._packets_left[choosers] = self._rng.integers(_COUNTER[0], _COUNTER[1] + 1, len(choosers))

    def _sensing(self, choosers: Ints) -> tuple[Bools, Floats]:
        """For each chooser and resource: whether it always listened there, and the power summed over time."""
        names = [self._ids[i] for i in choosers.tolist()]
        listened = np.ones((len(names), self._pool.subframes), bool)
        rssi_mw = np.zeros((self._pool.subframes, self._pool.subchannels, len(names)))
        for past in self._history:
            row = earlier_index(past.ids, names)
            rssi_mw += past.rssi_mw[:, :, row] * (row >= 0)
            listened[row >= 0, past.subframe[row[row >= 0]]] = False
        return listened.repeat(self._starts, axis=1), self._by_run(rssi_mw, np.add)

    def _reserved_mw(self, air: ReceivedPower, choosers: Ints) -> Floats:
        """For each chooser and resource: the RSRP of the strongest reservation that it decoded."""
        sends, pool = air.sends, self._pool
        sender, chooser = (air.control_decoded(choosers) & (self._packets_left[:, None] > 0)).nonzero()
        subcarriers = self._width * self._radio.subchannel_blocks * _SUBCARRIERS_PER_BLOCK
        rsrp_mw = air.links.received_mw[sender, choosers[chooser]] / subcarriers
        reserved_mw = np.zeros((pool.subframes, pool.subchannels, len(choosers)), rsrp_mw.dtype)
        for k in range(self._width):
            np.maximum.at(reserved_mw, (sends.subframe[sender], sends.start[sender] + k, chooser), rsrp_mw)
        return self._by_run(reserved_mw, np.maximum)

    def _by_run(self, power_mw: Floats, join: np.ufunc) -> Floats:
        """From (L, K, choosers) to (choosers, resources)."""
        runs_mw: Floats = join.reduce(sliding_window_view(power_mw, self._starts, axis=1), axis=1)
        return runs_mw.transpose(1, 0, 2).reshape(power_mw.shape[2], -1)

    def _choose(self, listened: Bools, rssi_mw: Floats, reserved_mw: Floats) -> Ints:
        wanted = ceil(_CANDIDATE_SHARE * listened.shape[1])
        listened |= listened.sum(axis=1, keepdims=True) < wanted
        threshold_mw = np.full((len(listened), 1), _RSRP_THRESHOLD_MW)
        while (few := (free := listened & (reserved_mw <= threshold_mw)).sum(axis=1) < wanted).any():
            threshold_mw[few] *= _THRESHOLD_STEP
        shuffled = self._rng.permuted(np.indices(free.shape)[1], axis=1)  # so that ties fall at random
        rank = np.take_along_axis(np.where(free, rssi_mw, np.inf), shuffled, axis=1).argpartition(wanted - 1)
        rows = np.arange(len(free))
        chosen: Ints = shuffled[rows, rank[rows, self._rng.integers(wanted, size=len(rows))]]
        return chosen
