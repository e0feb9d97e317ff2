"""What reports say of their flows."""

from typing import NamedTuple

import numpy as np

from mode3.arrays import Floats
from mode3.model.columns import Columns
from mode3.model.period import Period
from mode3.schema.report import DEFAULT_FLOW, DEFAULT_PRIORITY, USUAL_BUDGET_MS

SAME_MS = 0.0005  # arrivals this close are one packet, however each sum of intervals was rounded


class Packet(NamedTuple):
    """Its fields are a report's, with the defaults filled in."""

    arrival_ms: float
    interval_ms: float  # of the pattern that it belongs to, or 0
    delay_budget_ms: float
    packet_bytes: float  # NaN in the report of a rate
    mcs: float  # NaN unless it is fixed
    priority: float
    max_interval_ms: float  # NaN unless it is reported


# The columns of an array of packets. An array of *changes* has two more: when the cell heard the report,
# and whether the report also withdraws a single packet that has the same arrival.
ARRIVAL, INTERVAL, BUDGET, BYTES, _MCS, PRIORITY, _MAX_INTERVAL, HEARD, WITHDRAWS = range(9)


def changes_in(reports: Columns, period: Period, heard_ms: float) -> Floats:
    """A row for each report. `period` is that of the window that takes them."""
    changes = np.empty((WITHDRAWS + 1, len(reports)))
    for column, name in enumerate(Packet._fields):
        changes[column] = reports.numbers.get(name, np.nan)
    changes[HEARD] = heard_ms
    absent = np.isnan(changes)
    changes[WITHDRAWS] = ~absent[ARRIVAL] | (changes[BYTES] > 0)
    np.copyto(changes[ARRIVAL], period.start_ms, where=absent[ARRIVAL])
    np.copyto(changes[INTERVAL], period.length_ms, where=absent[INTERVAL])
    np.copyto(changes[PRIORITY], DEFAULT_PRIORITY, where=absent[PRIORITY])
    usual_ms = np.where(changes[INTERVAL], np.minimum(changes[INTERVAL], USUAL_BUDGET_MS), USUAL_BUDGET_MS)
    np.copyto(changes[BUDGET], usual_ms, where=absent[BUDGET])
    return changes.T


def flow_ids_in(reports: Columns) -> list[str]:
    return [flow_id or DEFAULT_FLOW for flow_id in reports.entries("flow_id")]
