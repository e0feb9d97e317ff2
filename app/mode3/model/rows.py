"""What there is to send in a window. The solver gives a resource to each row, whichever vehicle sends it."""

from collections.abc import Container
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from mode3.arrays import Bools, Floats, Ints
from mode3.model.columns import Columns
from mode3.model.packets import heard_ms_of, is_periodic
from mode3.model.period import Period


@dataclass(frozen=True)
class Rows:
    """R rates or packets, in the order of their vehicles, and then of their arrivals."""

    vehicle: Ints  # an index into the fleet
    demand_mbps: Floats  # for a packet, its bits in one subframe
    tolerance_mbps: Floats  # 0 for a packet
    packet_bytes: Ints  # 0 for a rate
    mcs: Ints  # -1 unless it is fixed
    priority: Ints  # 1 is the highest
    blocked: Ints  # (R, L): a mask of the subchannels that it may not use; (R, 0) if all may use all
    flow_id: NDArray[np.object_]  # "" for the row of a plain report, which has NaN for its times
    arrival_ms: Floats
    deadline_ms: Floats  # it must go on air before this
    slack: Ints  # in how many later windows it could still be sent
    patient: Bools  # whether they hold as much of its budget as this window does, or half a window
    interval_ms: Floats  # of a periodic flow, or else 0
    untimely: Bools  # whether its budget holds no subframe of this window
    heard_ms: Floats  # from when its notice counts
    congested: Bools  # whether packets are thinned around it, so that it gets no repeat

    def __len__(self) -> int:
        return len(self.vehicle)

    @property
    def timed(self) -> Bools:
        return ~np.isnan(self.arrival_ms)

    @property
    def periodic(self) -> Bools:
        return self.interval_ms > 0

    @classmethod
    def of(
        cls,
        demands: Columns,
        vehicle: Ints,
        tolerance_mbps: float,
        period: Period,
        announced: Container[str] = (),
    ) -> "Rows":
        """One for each of these reports, which must each hold a rate or one packet."""
        is_rate, packet_bytes = demands.has("rate_mbps"), demands.whole("packet_bytes")
        arrival_ms, count = demands["arrival_ms"], len(demands)
        deadline_ms = arrival_ms + demands["delay_budget_ms"]
        blocked, flow_id = np.zeros((count, 0), np.int32), np.full(count, "", object)
        slack, (patient, untimely, congested) = np.zeros(count, np.int64), np.zeros((3, count), bool)
        interval_ms: Floats = np.zeros(count)
        heard_ms = heard_ms_of(demands, period, announced)
        if "flow_id" in demands.names or period.notice_ms:
            times_ms = period.subframe_ms
            first = times_ms.searchsorted(np.fmax(arrival_ms, heard_ms + period.notice_ms))
            end = times_ms.searchsorted(deadline_ms)  # NaN sorts last
            before = _masks_before(len(times_ms))
            blocked, untimely = before[first] | ~before[end], first >= end
            flow_id[:] = [name or "" for name in demands.entries("flow_id")]
            slack = np.fmax(np.ceil((deadline_ms - period.next_ms) / period.length_ms), 0).astype(np.int64)
            here_ms = np.minimum(period.end_ms - arrival_ms, period.length_ms / 2)
            patient = (slack > 0) & (deadline_ms - period.end_ms >= here_ms)
            interval_ms = np.where(is_periodic(demands, period), demands["interval_ms"], 0)
        return cls(
            vehicle,
            demands.filled("rate_mbps", packet_bytes * 8 / (1000 * period.slot_ms)),
            demands.filled("tolerance_mbps", is_rate * tolerance_mbps),
            packet_bytes,
            demands.whole("mcs", -1),
            demands.whole("priority"),
            *(blocked, flow_id, arrival_ms, deadline_ms, slack, patient, interval_ms, untimely, heard_ms),
            congested,
        )

    def take(self, chosen: Ints | Bools) -> "Rows":
        return Rows(*[column[chosen] for column in vars(self).values()])


@lru_cache(maxsize=4)
def _masks_before(subframes: int) -> Ints:
    """(L + 1, L): for each subframe, every bit set in those before it."""
    return -np.tri(subframes + 1, subframes, -1, np.int32)
