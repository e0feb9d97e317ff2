"""The congestion control that vehicles do for themselves, for the baselines.

The figures of both rules are second-hand: they come from other simulators, and not from the standards.
"""

from dataclasses import replace

import numpy as np

from mode3.arrays import Bools, Floats
from mode3_sim.radio.air import ReceivedPower, Sends
from mode3_sim.radio.propagation import Links
from mode3_sim.schedulers.base import Scheduler
from mode3_sim.traffic.frame import PERIOD_MS, Frame, carry
from mode3_sim.traffic.packets import Kind, Offered

# SAE J2945/1, 6.3.8.4: the interval grows with the smoothed count of the vehicles nearby.
_NEAR_M, _SMOOTHING, _MS_EACH, _INTERVALS_MS = 100, 0.05, 4, (100, 600)
# ETSI TS 103 574, table 1, for a CAM's priority: the most of the pool that one may use, above each CBR.
_BUSY_RATIOS, _LIMITS = (0.3, 0.65, 0.8), np.array([np.inf, 0.03, 0.006, 0.003])


class SelfThinned:
    """Hides from a scheduler the packets that its vehicles would not make. Warnings are all kept.

    With `pool_share`, which one packet takes of the pool's 100 ms, they keep ETSI's limits too.
    """

    def __init__(self, scheduler: Scheduler, seed: int, pool_share: float = 0) -> None:
        self._scheduler, self._rng, self._pool_share = (
            scheduler,
            np.random.default_rng([seed, 10]),
            pool_share,
        )
        self._ids: list[str] = []
        self._near: Floats = np.zeros(0)
        self._busy_ratio: Floats = np.zeros(0)
        self._kept_ms: Floats = np.zeros(0)  # each vehicle's last packet, from this frame's start
        self._thinned: Bools = np.zeros(0, bool)

    def allocate(self, frame: Frame, packets: Offered, links: Links) -> Sends:
        interval_ms = self._intervals_ms(frame, links)
        kept_ms = carry(self._kept_ms, self._ids, frame.ids, np.nan) - PERIOD_MS
        rows = np.flatnonzero((packets.earlier < 0) & (packets.kind != Kind.WARNING))
        vehicle, arrival_ms = packets.vehicle[rows], packets.arrival_ms[rows]
        # A newcomer is part-way through its interval, or a whole fleet would send together.
        ago_ms = self._rng.integers(1, interval_ms[vehicle].astype(int) // PERIOD_MS + 1) * PERIOD_MS
        last_ms = np.where(np.isnan(kept_ms[vehicle]), arrival_ms - ago_ms, kept_ms[vehicle])
        thinned = packets.carry(self._thinned, False)
        thinned[rows] = arrival_ms - last_ms < interval_ms[vehicle] - PERIOD_MS / 2
        kept_ms[vehicle] = np.where(thinned[rows], last_ms, arrival_ms)
        self._ids, self._kept_ms, self._thinned = frame.ids, kept_ms, thinned
        deadline_ms = np.where(thinned, packets.arrival_ms, packets.deadline_ms)
        return self._scheduler.allocate(frame, replace(packets, deadline_ms=deadline_ms), links)

    def listen(self, air: ReceivedPower) -> None:
        if self._pool_share:
            self._busy_ratio = air.busy_ratio
        self._scheduler.listen(air)

    def _intervals_ms(self, frame: Frame, links: Links) -> Floats:
        """Whole periods, as a semi-persistent sender needs."""
        counted = np.count_nonzero(links.distance_m <= _NEAR_M, axis=1) - 1
        near = carry(self._near, self._ids, frame.ids, np.nan)
        self._near = np.where(np.isnan(near), counted, near + _SMOOTHING * (counted - near))
        periods = np.rint((_MS_EACH * self._near).clip(*_INTERVALS_MS) / PERIOD_MS)
        if self._pool_share:
            limit = _LIMITS[np.searchsorted(_BUSY_RATIOS, carry(self._busy_ratio, self._ids, frame.ids, 0))]
            periods = np.maximum(periods, np.ceil(self._pool_share / limit - 1e-9))
        interval_ms: Floats = periods * PERIOD_MS
        return interval_ms
