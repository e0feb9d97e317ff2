"""What reports say of their flows."""

from functools import partial

import numpy as np

from mode3.arrays import Floats
from mode3.model.columns import Columns
from mode3.model.period import Period
from mode3.schema.report import USUAL_BUDGET_MS
from mode3.traffic.flow import Packet

_as_packet = partial(tuple.__new__, Packet)  # takes half as long as its constructor


def packet_table(reports: Columns, period: Period) -> Floats:
    """(N, 6): what each report says of its flow, as a `Packet` with the defaults filled in."""

    def given_or(name: str, usual: Floats | float) -> Floats:
        return np.where(reports.has(name), reports[name], usual)

    interval_ms = given_or("interval_ms", period.length_ms)
    usual_ms = np.where(interval_ms > 0, np.minimum(interval_ms, USUAL_BUDGET_MS), USUAL_BUDGET_MS)
    times_ms = given_or("arrival_ms", period.start_ms), interval_ms, given_or("delay_budget_ms", usual_ms)
    return np.array([*times_ms, *(reports[name] for name in Packet._fields[3:])]).T


def packets_in(reports: Columns, period: Period) -> list[Packet | None]:
    """The same as objects; None for a rate."""
    if not reports:
        return []
    packets: list[Packet | None] = list(map(_as_packet, packet_table(reports, period).tolist()))
    for row in reports.has("rate_mbps").nonzero()[0].tolist():
        packets[row] = None
    return packets
