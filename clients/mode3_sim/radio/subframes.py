"""When the pool's subframes come."""

import numpy as np

from mode3.arrays import Ints
from mode3.phy.resources import pool_slots
from mode3.phy.standard import Standard
from mode3.schema.settings import Pool
from mode3_sim.traffic.frame import PERIOD_MS

_LTE = Pool().phy


class Subframes:
    """Those of a frame, which may hold several windows. A cell with this seed has the same ones."""

    def __init__(self, count: int, period_ms: int = PERIOD_MS, seed: int = 0, phy: Standard = _LTE) -> None:
        self.count, self.period_ms, self.in_window = count, period_ms, count * period_ms // PERIOD_MS
        self.longest_gap = phy.longest_gap  # between the copies of a packet
        offsets_ms = pool_slots(self.in_window, round(period_ms / phy.slot_ms), seed) * phy.slot_ms
        self.time_ms: Ints = np.add.outer(
            np.arange(0, PERIOD_MS, period_ms), offsets_ms
        ).ravel()  # or NR's floats
        self.two_frames_ms = np.concatenate([self.time_ms, self.time_ms + PERIOD_MS])

    def first_from(self, time_ms: Ints) -> Ints:
        """The first at or after each time. The next frame's are numbered on from this one's."""
        return self.two_frames_ms.searchsorted(time_ms)
