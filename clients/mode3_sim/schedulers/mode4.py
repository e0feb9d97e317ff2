"""Mode 4: vehicles choose for themselves by sensing (TS 36.213, 14.1.1.6; TS 36.321, 5.14.1.1).

Packets come every 100 ms and are sent once, and a resource is never kept past its counter. Those who
choose in the same window do so at the same instant.
"""

from collections import deque
from dataclasses import dataclass, field
from math import ceil

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mode3 import Pool
from mode3.model.arrays import Floats, Ints
from mode3_sim.radio.air import Air, Fate, Sends
from mode3_sim.radio.propagation import Links
from mode3_sim.radio.settings import Radio
from mode3_sim.traffic.frame import Frame

_HISTORY_WINDOWS = 10
_CANDIDATE_SHARE = 0.2
_RSRP_THRESHOLD_MW = 10 ** (-110 / 10)
_THRESHOLD_STEP = 10 ** (3 / 10)
_COUNTER = (5, 15)
_SUBCARRIERS_PER_BLOCK = 12


@dataclass
class _Vehicle:
    resource: tuple[int, int, int] = (-1, 0, 1)  # subframe, start, width
    packets_left: int = 0
    rssi_mw: deque[Floats] = field(default_factory=lambda: deque(maxlen=_HISTORY_WINDOWS))
    deaf_in: deque[int] = field(default_factory=lambda: deque(maxlen=_HISTORY_WINDOWS))
    reserved_mw: Floats | None = None  # (L, K): the strongest reservation that it decoded


class Mode4:
    """Sensing-based semi-persistent scheduling."""

    def __init__(self, radio: Radio, pool: Pool, seed: int) -> None:
        self._radio, self._pool, self._rng = radio, pool, np.random.default_rng([seed, 5])
        self._vehicles: dict[str, _Vehicle] = {}

    def allocate(self, frame: Frame, links: Links, width: Ints) -> Sends:
        self._vehicles = {name: self._vehicles.get(name) or _Vehicle() for name in frame.ids}
        for vehicle, wanted in zip(self._vehicles.values(), width.tolist(), strict=True):
            if vehicle.packets_left == 0:
                # A newcomer's counter starts part-way, or a fleet that starts together would choose together.
                fewest = _COUNTER[0] if vehicle.rssi_mw else 1
                vehicle.packets_left = int(self._rng.integers(fewest, _COUNTER[1] + 1))
                vehicle.resource = (*self._choose(vehicle, wanted), wanted)
            vehicle.packets_left -= 1
        subframe, start, held = np.array([vehicle.resource for vehicle in self._vehicles.values()]).T
        return Sends(subframe, start, held)

    def listen(self, air: Air) -> None:
        vehicles, sends = list(self._vehicles.values()), air.sends
        reserving = np.flatnonzero([vehicle.packets_left > 0 for vehicle in vehicles])
        held = sends.held(self._pool.subchannels)
        subcarriers = sends.width * self._radio.subchannel_blocks * _SUBCARRIERS_PER_BLOCK
        rssi_mw = np.ascontiguousarray(air.heard_mw.transpose(2, 0, 1))
        for i, vehicle in enumerate(vehicles):
            vehicle.rssi_mw.append(rssi_mw[i])
            vehicle.deaf_in.append(vehicle.resource[0])
            if vehicle.packets_left == 0:
                heard = reserving[air.fates(reserving, np.full(len(reserving), i)) == Fate.RECEIVED]
                rsrp_mw = air.links.received_mw[heard, i] / subcarriers[heard]
                vehicle.reserved_mw = np.zeros(rssi_mw[i].shape)
                np.maximum.at(vehicle.reserved_mw, sends.subframe[heard], rsrp_mw[:, None] * held[heard])

    def _choose(self, vehicle: _Vehicle, width: int) -> tuple[int, int]:
        subframes, starts = self._pool.subframes, self._pool.subchannels - width + 1
        if vehicle.reserved_mw is None:
            return divmod(int(self._rng.integers(subframes * starts)), starts)
        reserved_mw = sliding_window_view(vehicle.reserved_mw, width, axis=1).max(axis=2)
        rssi_mw = sliding_window_view(np.mean(vehicle.rssi_mw, axis=0), width, axis=1).mean(axis=2)
        sensed = np.ones((subframes, starts), bool)
        sensed[list(vehicle.deaf_in)] = False
        wanted = ceil(_CANDIDATE_SHARE * sensed.size)
        sensed |= sensed.sum() < wanted
        threshold_mw = _RSRP_THRESHOLD_MW
        while len(candidates := np.flatnonzero(sensed & (reserved_mw <= threshold_mw))) < wanted:
            threshold_mw *= _THRESHOLD_STEP
        candidates = self._rng.permutation(candidates)
        quietest = candidates[np.argsort(rssi_mw.ravel()[candidates], kind="stable")[:wanted]]
        return divmod(int(self._rng.choice(quietest)), starts)
