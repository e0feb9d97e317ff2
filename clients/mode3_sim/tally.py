"""What a cell issued, added up window by window."""

from collections import Counter
from statistics import fmean

import numpy as np

from mode3.model.schema.grant_columns import ColumnResult
from mode3_sim.conflicts import count_clashes


class Tally:
    """Each window's grants are checked against one another."""

    def __init__(self) -> None:
        self.statuses = Counter(granted=0, degraded=0, denied=0)
        self.formats: Counter[tuple[int, int, int]] = Counter()  # of packets sent: bytes, width and MCS
        self.conflicts = self.changes = self.optimal_windows = 0
        self.solve_ms: list[float] = []
        self.expected_prr: dict[int, float] = {}  # by window
        self.warning: str | None = None

    def add(self, result: ColumnResult, window: int) -> None:
        grants, ids = result.grants, result.grants.vehicle_id.tolist()
        self.statuses.update(grants.status.tolist())
        packet_bytes = np.rint(grants.rate_mbps * 1000 / 8).astype(int)  # the rate is its bits in 1 ms
        formats = np.column_stack([packet_bytes, grants.width, grants.mcs])[grants.mcs >= 0]
        self.formats.update(map(tuple, formats.tolist()))
        self.conflicts += count_clashes(ids, grants.subframe, grants.subchannel_mask, result.clusters or {})
        self.changes += result.changed or 0
        self.optimal_windows += result.status == "optimal"
        self.solve_ms.append(result.solve_ms)
        self.warning = self.warning or next(iter(result.warnings or []), None)
        if result.expected_prr is not None:
            self.expected_prr[window] = result.expected_prr

    def mean_expected_prr(self, first_window: int = 0) -> float | None:
        expected = [prr for window, prr in self.expected_prr.items() if window >= first_window]
        return fmean(expected) if expected else None
