"""Packet reception ratio, losses by cause, the time between receptions, and the use of the pool."""

from math import ceil, nan

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3_sim.radio.air import Fate, ReceivedPower, Sends
from mode3_sim.radio.propagation import Links
from mode3_sim.radio.settings import Radio
from mode3_sim.traffic.frame import PERIOD_MS, Frame, carry, earlier_index

BAND_M = 20
_FATES = len(Fate)


class Pairs:
    """The (sender, receiver) pairs that count in one window, and all that no scheduler changes of them."""

    def __init__(
        self, radio: Radio, range_m: float, frame: Frame, links: Links, last: "Pairs | None"
    ) -> None:
        count, self.frame = len(frame.ids), frame
        counted = links.distance_m < farthest_m(range_m)
        np.fill_diagonal(counted, False)
        if frame.measured is not None:
            counted &= frame.measured[:, None]
        flat = counted.ravel().nonzero()[0]
        distance_m = links.distance_m.take(flat)
        self.sender: Ints = flat // count
        self.receiver: Ints = flat - self.sender * count
        self.band: Ints = distance_m.astype(int) // BAND_M
        self.near: Ints = (distance_m <= range_m).nonzero()[0]  # the pairs in range
        self.near_sender: Ints = self.sender[self.near]

        flat = flat[self.near]
        self._number: Ints = np.full((count, count), -1)
        self._number.ravel()[flat] = np.arange(len(flat))
        # Where each vehicle, and each pair in range, was in the last window; or -1.
        ids, numbers = (last.frame.ids, last._number) if last else ([], self._number)
        self.earlier_vehicle: Ints = earlier_index(ids, frame.ids)
        self.earlier_pair: Ints = carry(numbers, ids, frame.ids, -1, axes=2).take(flat)

        weakest_mw = (links.needed_sinr[:, 1:] * np.arange(1, radio.subchannels + 1)).min(axis=1)
        weakest_mw = np.maximum(weakest_mw * radio.noise_mw, radio.sensitivity_mw)
        self.hopeless = int((links.received_mw.take(flat) < weakest_mw[self.near_sender]).sum())


def farthest_m(range_m: float) -> int:
    """How far out reception is measured: well past the range, to show where it ends."""
    return ceil(1.6 * range_m / BAND_M) * BAND_M


class Measures:
    """Adds up one scheduler's windows."""

    def __init__(self, range_m: float, offsets_ms: Ints) -> None:
        self._offsets_ms = offsets_ms
        self._by_band = np.zeros((farthest_m(range_m) // BAND_M, _FATES), np.int64)
        self._in_range = np.zeros(_FATES, np.int64)
        self._by_gap_ms: Ints = np.zeros(0, np.int64)  # how many receptions came this long after the last
        self._received_ms: Floats = np.array(
            [nan]
        )  # when each pair last had a reception; NaN, and last, for never
        self._places: Ints = np.zeros(0, np.int64)
        self._hopeless = self._stayed = self._moved = self._sent = self._subchannels = 0

    def add(self, pairs: Pairs, air: ReceivedPower) -> None:
        """Every window from the first one measured must be added, with pairs made from the last one's."""
        fate = air.fates(pairs.sender, pairs.receiver)
        cell = pairs.band * _FATES + fate
        self._by_band += np.bincount(cell, minlength=self._by_band.size).reshape(self._by_band.shape)
        fate = fate[pairs.near]
        self._in_range += np.bincount(fate, minlength=_FATES)
        self._hopeless += pairs.hopeless
        self._add_gaps(pairs, fate == Fate.RECEIVED.value, air.sends)
        self._add_places(pairs.earlier_vehicle, air.sends, air.radio.subchannels)

    def _add_places(self, earlier: Ints, sends: Sends, subchannels: int) -> None:
        sending, stayed = sends.subframe >= 0, earlier >= 0
        places = ((sends.subframe * subchannels + sends.start) * subchannels + sends.width) * sending
        self._stayed += int(stayed.sum())
        self._moved += int((places[stayed] != self._places[earlier[stayed]]).sum())
        self._sent += int(sending.sum())
        self._subchannels += int(sends.width @ sending)
        self._places = places

    def _add_gaps(self, pairs: Pairs, received: Bools, sends: Sends) -> None:
        before_ms = self._received_ms[pairs.earlier_pair]
        now_ms = (pairs.frame.window * PERIOD_MS + self._offsets_ms[sends.subframe])[pairs.near_sender]
        self._received_ms = np.concatenate([np.where(received, now_ms, before_ms), [nan]])
        gaps_ms = (now_ms - before_ms)[received & ~np.isnan(before_ms)].astype(int)
        if (missing := gaps_ms.max(initial=0) + 1 - len(self._by_gap_ms)) > 0:
            self._by_gap_ms = np.pad(self._by_gap_ms, (0, missing))
        np.add.at(self._by_gap_ms, gaps_ms, 1)

    def prr_by_distance(self) -> list[float]:
        """For each band of 20 m; NaN where there was no pair."""
        return [_share(row, Fate.RECEIVED) for row in self._by_band]

    def figures(self) -> dict[str, float]:
        """Within the range. The losses are shares of all packets due, and add up to 1 − PRR."""
        losses = {f"lost_{fate.name.lower()}": _share(self._in_range, fate) for fate in Fate if fate}
        mean_ms = p99_ms = nan
        if (counts := self._by_gap_ms).any():
            mean_ms = float(np.average(np.arange(len(counts)), weights=counts))
            p99_ms = float(np.searchsorted(np.cumsum(counts), 0.99 * counts.sum()))
        return {
            "prr": _share(self._in_range, Fate.RECEIVED),
            **losses,
            "gap_mean_ms": mean_ms,
            "gap_p99_ms": p99_ms,
            "floor_loss": _ratio(self._hopeless, self._in_range.sum()),
            "width": _ratio(self._subchannels, self._sent),
            "moved": _ratio(self._moved, self._stayed),
        }


def _share(counts: Ints, fate: Fate) -> float:
    return _ratio(counts[fate], counts.sum())


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else nan
