"""What a cell issued, added up window by window."""

from collections import Counter
from collections.abc import Mapping
from statistics import fmean

import numpy as np

from mode3.arrays import Ints
from mode3.schema.grant_columns import ColumnResult, GrantColumns
from mode3_sim.conflicts import count_clashes


class Tally:
    """Each window's grants are checked against one another."""

    def __init__(self) -> None:
        self.statuses = Counter(granted=0, degraded=0, denied=0)
        self.reasons: Counter[str] = Counter()  # of those not granted
        self.formats: Counter[tuple[int, int, int]] = Counter()  # of packets sent: bytes, width and MCS
        self.conflicts = self.changes = self.handovers = self.optimal_windows = 0
        self.solved_by: Counter[str] = Counter()  # of windows; an older service does not say
        self.solve_ms: list[float] = []
        self._expected: list[tuple[int, float, int]] = []  # each window's frame, expected PRR and grants
        self.warning: str | None = None

    def add(self, result: ColumnResult, window: int) -> None:
        grants, slot_us = result.grants, 1000 * (result.slot_ms or 1)
        self.statuses.update(grants.status.tolist())
        self.reasons.update(grants.reason[grants.reason != ""].tolist())
        packet_bytes = np.rint(grants.rate_mbps * slot_us / 8).astype(int)  # the rate is its bits in a slot
        formats = np.column_stack([packet_bytes, grants.width, grants.mcs])[grants.mcs >= 0]
        self.formats.update(map(tuple, formats.tolist()))
        self.conflicts += count_clashes(*_transmissions(grants), result.clusters or {})
        self.changes += result.changed or 0
        self.handovers += result.handovers or 0
        self.optimal_windows += result.status == "optimal"
        self.solved_by.update(filter(None, [result.solved_by]))
        self.solve_ms.append(result.solve_ms)
        self.warning = self.warning or next(iter(result.warnings or []), None)
        if result.expected_prr is not None and len(grants):
            self._expected.append((window, result.expected_prr, len(grants)))

    def mean_expected_prr(self, first_window: int = 0) -> float | None:
        expected = [(prr, grants) for window, prr, grants in self._expected if window >= first_window]
        return fmean(*zip(*expected, strict=True)) if expected else None


def grants_in_words(statuses: Mapping[str, int], reasons: Mapping[str, int]) -> str:
    why = ", ".join(f"{count} {reason}" for reason, count in reasons.items())
    counts = ", ".join(f"{count} {status}" for status, count in statuses.items())
    return f"Grants: {counts} ({why})" if why else f"Grants: {counts}"


def _transmissions(grants: GrantColumns) -> tuple[list[str], Ints, Ints]:
    """The sender, subframe and mask of each grant, and of each repeat."""
    subframe = np.array([grants.repeat_subframe, grants.repeat2_subframe])
    first = np.array([grants.repeat_first_subchannel, grants.repeat2_first_subchannel])[subframe >= 0]
    again = (subframe >= 0).nonzero()[1]
    return (
        [*grants.vehicle_id.tolist(), *grants.vehicle_id[again].tolist()],
        np.concatenate([grants.subframe, subframe[subframe >= 0]]),
        np.concatenate([grants.subchannel_mask, (1 << grants.width[again]) - 1 << first]),
    )
