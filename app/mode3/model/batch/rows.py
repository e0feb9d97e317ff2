"""What there is to send in a window. The solver gives a resource to each row, whichever vehicle sends it."""

from dataclasses import dataclass

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.model.batch.columns import Columns
from mode3.model.phy.lte import SUBFRAME_MS


@dataclass(frozen=True)
class Rows:
    """R rates or packets, in the order of their vehicles."""

    vehicle: Ints  # an index into the fleet
    demand_mbps: Floats  # for a packet, its bits in one subframe
    tolerance_mbps: Floats  # 0 for a packet
    packet_bytes: Ints  # 0 for a rate
    mcs: Ints  # -1 unless it is fixed
    priority: Ints  # 1 is the highest
    blocked: Ints  # (R, L): a mask of the subchannels that it may not use; (R, 0) if all may use all

    def __len__(self) -> int:
        return len(self.vehicle)

    @classmethod
    def of(cls, reports: Columns, tolerance_mbps: float) -> "Rows":
        """One for each report."""
        is_rate, packet_bytes = reports.has("rate_mbps"), reports.whole("packet_bytes")
        return cls(
            np.arange(len(reports)),
            np.where(is_rate, reports["rate_mbps"], packet_bytes * 8 / (1000 * SUBFRAME_MS)),
            np.where(reports.has("tolerance_mbps"), reports["tolerance_mbps"], is_rate * tolerance_mbps),
            packet_bytes,
            reports.whole("mcs", -1),
            reports.whole("priority"),
            np.zeros((len(reports), 0), np.int32),
        )
