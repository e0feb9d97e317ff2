"""What a vehicle reports of its channel, and the uplink that may delay or lose it."""

from collections import deque
from collections.abc import Sequence
from math import ceil
from typing import Generic, TypeVar

import numpy as np

from mode3.model.arrays import Floats, Ints
from mode3.model.rates import capacity_mbps
from mode3_sim.radio.propagation import Links, los_loss_db
from mode3_sim.radio.settings import Radio
from mode3_sim.traffic.frame import PERIOD_MS, Frame

T = TypeVar("T")
LINK_RANGE_M = 150.0
_HIGHEST_SINR_DB = 30.0  # a receiver's own distortion allows no better
_LOWEST_SINR_DB = -30.0
# The least SINR for CQI 1 to 15. 3GPP gives none; these are common among simulators.
_CQI_FROM_DB = (-6.7, -4.7, -2.3, 0.2, 2.4, 4.3, 5.9, 8.1, 10.3, 11.7, 14.1, 16.3, 18.7, 21.0, 22.7)


def cqi_of(sinr_db: Floats) -> Ints:
    return np.searchsorted(_CQI_FROM_DB, sinr_db, side="right")


def channel_tables(radio: Radio, links: Links, sensed_mw: Floats) -> Floats:
    """(N, L, K): the link to each vehicle's farthest neighbour in range, against what it last sensed."""
    farthest_m = np.where(links.distance_m <= LINK_RANGE_M, links.distance_m, 0).max(axis=1)
    farthest_m[farthest_m == 0] = LINK_RANGE_M
    signal_dbm = radio.radiated_dbm - los_loss_db(farthest_m, radio.path_loss)
    sinr_db = signal_dbm[:, None, None] - 10 * np.log10(radio.noise_mw + sensed_mw)
    sinr_db = np.rint(sinr_db.clip(_LOWEST_SINR_DB, _HIGHEST_SINR_DB) * 10) / 10
    return cqi_of(sinr_db).astype(float) if radio.report_cqi else sinr_db


def band_mbps(radio: Radio) -> tuple[float, float]:
    """Demand and tolerance: from what one subchannel carries at the threshold, to what it can at best."""
    ends = np.array([radio.threshold_db, _HIGHEST_SINR_DB])
    quality = cqi_of(ends).astype(float) if radio.report_cqi else ends
    low_mbps, high_mbps = capacity_mbps(quality, np.full(2, radio.report_cqi), radio.bandwidth_mhz).tolist()
    return round((low_mbps + high_mbps) / 2, 2), round((high_mbps - low_mbps) / 2 + 0.02, 2)


class Uplink(Generic[T]):
    """Uplinks with the same seed lose the same reports, so that schedulers can be compared."""

    def __init__(self, radio: Radio, seed: int) -> None:
        self._loss, self._delay_windows = radio.report_loss, ceil(radio.report_delay_ms / PERIOD_MS)
        self._rng = np.random.default_rng([seed, 2])
        self._in_flight: deque[tuple[int, dict[str, T]]] = deque()

    def carry(self, frame: Frame, reports: Sequence[T]) -> dict[str, T]:
        """Send this window's reports, and return those that arrive in it from vehicles still there."""
        kept = np.flatnonzero(self._rng.random(len(reports)) >= self._loss).tolist()
        self._in_flight.append((frame.window + self._delay_windows, {frame.ids[i]: reports[i] for i in kept}))
        arrived: dict[str, T] = {}
        while self._in_flight and self._in_flight[0][0] <= frame.window:
            arrived |= self._in_flight.popleft()[1]
        return {name: arrived[name] for name in frame.ids if name in arrived}
