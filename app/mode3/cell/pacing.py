"""Evens out the load between windows, by letting some single packets wait for a later one.

Packets that come at random crowd one stretch of road in one window, and another in the next. A crowd loses
more than a lull saves. So each stretch sends a share of what waits there, the oldest first.
"""

import numpy as np

from mode3.model.batch.columns import Columns
from mode3.model.batch.period import Period
from mode3.model.batch.positions import positions_m
from mode3.model.schema.report import DEFAULT_PRIORITY
from mode3.model.schema.settings import Settings

_SHARE = 0.5  # a smaller one saves little more, and delays longer
_ROOMY = 0.1  # a stretch can send so many packets for each subframe at hardly any cost
_STRETCH = 0.5  # of the radio's range


def paced(packets: Columns, vehicles: Columns, settings: Settings, period: Period) -> Columns:
    """Those of the due packets to schedule now. Periodic and urgent ones never wait here."""
    if settings.solver.objective != "reliability" or not packets:
        return packets
    single = ((packets["interval_ms"] == 0) & (packets["priority"] >= DEFAULT_PRIORITY)).nonzero()[0]
    deadline_ms = (packets["arrival_ms"] + packets["delay_budget_ms"])[single]
    patient = deadline_ms >= period.end_ms + period.length_ms  # the next window is wholly within its budget
    if not patient.any():
        return packets
    index = dict(zip(vehicles.ids, range(len(vehicles)), strict=True))
    vehicle = [index[packets.ids[row]] for row in single.tolist()]
    position_m = positions_m(vehicles, settings)[vehicle]
    patient &= ~np.isnan(position_m[:, 0])
    x, y = np.nan_to_num((position_m - np.fmin.reduce(position_m)) // (_STRETCH * settings.radio.range_m)).T
    order = np.lexsort((vehicle, deadline_ms, y, x))
    first = np.append(True, (np.diff(x[order]) != 0) | (np.diff(y[order]) != 0))
    starts, stretch = first.nonzero()[0], first.cumsum() - 1
    # What one stretch's share is rounded by, the next makes up for.
    quota = np.diff(np.ceil(_SHARE * np.append(starts, len(order))))
    quota = np.maximum(quota, _ROOMY * len(period.subframe_ms) / (1 + settings.solver.repeats))
    waits = patient[order] & (np.arange(len(order)) - starts[stretch] >= quota[stretch])
    return packets.take(np.delete(np.arange(len(packets)), single[order[waits]]))
