"""What a vehicle reports of its channel, and the uplink that may delay or lose it."""

from collections import deque
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mode3.arrays import Bools, Floats, Ints
from mode3.phy.propagation import los_loss_db
from mode3.phy.rates import capacity_mbps
from mode3.phy.transport import CQI_SINR_DB
from mode3.schema.own_radio import NO_PATH_DB, PathLosses
from mode3.schema.packed import CENTI_NULL
from mode3_sim.radio.propagation import Links
from mode3_sim.radio.settings import Radio
from mode3_sim.traffic.frame import PERIOD_MS, Frame, carry, earlier_index

LINK_RANGE_M = 150.0
_HIGHEST_SINR_DB = 30.0  # a receiver's own distortion allows no better
_LOWEST_SINR_DB = -30.0
_LEAST_LOSS_DB = 2


def cqi_of(sinr_db: Floats) -> Ints:
    return np.searchsorted(CQI_SINR_DB[1:], sinr_db, side="right")


def channel_tables(radio: Radio, links: Links, sensed_mw: Floats) -> Floats:
    """(N, L, K): the link to each vehicle's farthest neighbour in range, against what it last sensed."""
    farthest_m = (links.distance_m * (links.distance_m <= LINK_RANGE_M)).max(axis=1)
    farthest_m[farthest_m == 0] = LINK_RANGE_M
    signal_dbm = radio.radiated_dbm - los_loss_db(farthest_m, radio.path_loss)
    tenths = np.log10(sensed_mw.astype(np.float32, order="C") + radio.noise_mw)
    tenths *= -100
    tenths += 10 * signal_dbm[:, None, None]
    tenths.clip(10 * _LOWEST_SINR_DB, 10 * _HIGHEST_SINR_DB, out=tenths)
    sinr_db: Floats = np.rint(tenths, out=tenths).astype(float) / 10
    return cqi_of(sinr_db).astype(float) if radio.report_cqi else sinr_db


def band_mbps(radio: Radio) -> tuple[float, float]:
    """Demand and tolerance: from what one subchannel carries at the threshold, to what it can at best."""
    ends = np.array([radio.threshold_db, _HIGHEST_SINR_DB])
    quality = cqi_of(ends).astype(float) if radio.report_cqi else ends
    low_mbps, high_mbps = capacity_mbps(quality, np.full(2, radio.report_cqi), radio.bandwidth_mhz).tolist()
    return round((low_mbps + high_mbps) / 2, 2), round((high_mbps - low_mbps) / 2 + 0.02, 2)


class LinkSurvey:
    """The path losses as vehicles report them."""

    def __init__(self, radio: Radio, seed: int) -> None:
        self._deviation_db, self._rng = radio.link_error_db, np.random.default_rng([seed, 22])
        self._ids: list[str] = []
        self._error_db: Floats = np.zeros((0, 0), np.float32)

    def measure(self, frame: Frame, links: Links) -> NDArray[np.object_]:
        """Each vehicle's `path_loss_db`."""
        loss_db = links.path_loss_db
        if self._deviation_db:
            self._error_db, self._ids = carry(self._error_db, self._ids, frame.ids, np.nan, axes=2), frame.ids
            one, other = np.triu(np.isnan(self._error_db)).nonzero()
            drawn_db = self._rng.normal(0, self._deviation_db, len(one))
            self._error_db[one, other] = self._error_db[other, one] = drawn_db
            loss_db = loss_db + self._error_db
        stored, to = (
            np.rint(100 * loss_db.clip(_LEAST_LOSS_DB, NO_PATH_DB)).astype(np.int16),
            tuple(frame.ids),
        )
        np.fill_diagonal(stored, CENTI_NULL)
        return np.fromiter((PathLosses(to, row) for row in stored), object, len(to))


class Uplink:
    """Uplinks with the same seed lose the same reports, so that schedulers can be compared."""

    def __init__(self, radio: Radio, seed: int) -> None:
        self._loss, self._delay_windows = radio.report_loss, ceil(radio.report_delay_ms / PERIOD_MS)
        self._rng = np.random.default_rng([seed, 2])
        self._in_flight: deque[tuple[Frame, Bools, tuple[NDArray[Any], ...]]] = deque()

    def carry(self, frame: Frame, *columns: NDArray[Any]) -> tuple[Ints, list[NDArray[Any]]]:
        """Send this window's reports, a row of each column for each vehicle.

        Returns the vehicles, of those still there, from which one arrives in this window, and its rows.
        """
        count = len(frame.ids)
        if not (self._loss or self._delay_windows):
            return np.arange(count), list(columns)
        if self._in_flight and self._in_flight[-1][0].window + 1 < frame.window:
            self._in_flight.clear()  # their vehicles all left meanwhile
        self._in_flight.append((frame, self._rng.random(count) >= self._loss, columns))
        heard, latest = np.zeros(count, bool), [np.empty_like(column) for column in columns]
        while self._in_flight and self._in_flight[0][0].window + self._delay_windows <= frame.window:
            then, kept, sent = self._in_flight.popleft()
            earlier = earlier_index(then.ids, frame.ids)
            arrives = (earlier >= 0) & kept[earlier]
            heard |= arrives
            for column, rows in zip(latest, sent, strict=True):
                column[arrives] = rows[earlier[arrives]]
        return np.flatnonzero(heard), [column[heard] for column in latest]
