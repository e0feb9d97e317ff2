"""Packet reception ratio, losses by cause, and the time between receptions."""

from collections import Counter
from dataclasses import dataclass
from math import ceil, nan

import numpy as np

from mode3.model.arrays import Floats, Ints
from mode3_sim.radio.air import Air, Fate
from mode3_sim.radio.propagation import Links
from mode3_sim.traffic.frame import PERIOD_MS, Frame, carry_pairs, earlier_index

BAND_M = 20


@dataclass(frozen=True)
class Pairs:
    """The (sender, receiver) pairs that count in one window."""

    sender: Ints
    receiver: Ints
    distance_m: Floats

    @classmethod
    def of(cls, frame: Frame, links: Links, farthest_m: float) -> "Pairs":
        near = links.distance_m < farthest_m
        np.fill_diagonal(near, False)
        if frame.measured is not None:
            near &= frame.measured[:, None]
        sender, receiver = np.nonzero(near)
        return cls(sender, receiver, links.distance_m[sender, receiver])


def farthest_m(range_m: float) -> int:
    """How far out reception is measured: well past the range, to show where it ends."""
    return ceil(1.6 * range_m / BAND_M) * BAND_M


class Measures:
    """Adds up one scheduler's windows."""

    def __init__(self, range_m: float, offsets_ms: tuple[int, ...]) -> None:
        self._range_m, self._offsets_ms = range_m, np.array(offsets_ms)
        self._by_band = np.zeros((farthest_m(range_m) // BAND_M, len(Fate)), np.int64)
        self._in_range = np.zeros(len(Fate), np.int64)
        self._gaps_ms: Counter[int] = Counter()
        self._ids: list[str] = []
        self._received_ms: Floats = np.zeros((0, 0))  # when each pair last had a reception; NaN for never

    def add(self, frame: Frame, pairs: Pairs, air: Air) -> None:
        fate = air.fates(pairs.sender, pairs.receiver)
        cell = (pairs.distance_m // BAND_M).astype(int) * len(Fate) + fate
        self._by_band += np.bincount(cell, minlength=self._by_band.size).reshape(self._by_band.shape)
        near = pairs.distance_m <= self._range_m
        self._in_range += np.bincount(fate[near], minlength=len(Fate))

        sender, receiver, received = pairs.sender[near], pairs.receiver[near], fate[near] == Fate.RECEIVED
        before_ms = carry_pairs(self._received_ms, earlier_index(self._ids, frame.ids), nan)[sender, receiver]
        now_ms = frame.window * PERIOD_MS + self._offsets_ms[air.sends.subframe[sender]]
        gaps_ms, counts = np.unique((now_ms - before_ms)[received & ~np.isnan(before_ms)], return_counts=True)
        self._gaps_ms.update(dict(zip(gaps_ms.astype(int).tolist(), counts.tolist(), strict=True)))
        self._ids, self._received_ms = frame.ids, np.full(air.links.distance_m.shape, nan)
        self._received_ms[sender, receiver] = np.where(received, now_ms, before_ms)

    def prr_by_distance(self) -> list[float]:
        """For each band of 20 m; NaN where there was no pair."""
        return [_share(row, Fate.RECEIVED) for row in self._by_band]

    def figures(self) -> dict[str, float]:
        """Within the range. The losses are shares of all packets due, and add up to 1 − PRR."""
        losses = {f"lost_{fate.name.lower()}": _share(self._in_range, fate) for fate in Fate if fate}
        mean_ms = p99_ms = nan
        if self._gaps_ms:
            gaps_ms, counts = np.array(sorted(self._gaps_ms.items())).T
            mean_ms = float(np.average(gaps_ms, weights=counts))
            p99_ms = float(gaps_ms[np.searchsorted(np.cumsum(counts), 0.99 * counts.sum())])
        return {
            "prr": _share(self._in_range, Fate.RECEIVED),
            **losses,
            "gap_mean_ms": mean_ms,
            "gap_p99_ms": p99_ms,
        }


def _share(counts: Ints, fate: Fate) -> float:
    return float(counts[fate] / counts.sum()) if counts.any() else nan
