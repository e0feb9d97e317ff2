"""What a result says of things that its user may not expect."""

from collections.abc import Iterator

import numpy as np

from mode3.model.batch.fleet import Fleet
from mode3.model.phy.lte import NAMED_POOLS, SUBFRAME_MS
from mode3.model.schema.fields import counted


def warnings_of(fleet: Fleet) -> Iterator[str]:
    settings, clustering, period = fleet.settings, fleet.clustering, fleet.period
    if clustering.derived and clustering.range_m < settings.cluster_range_m:
        yield (
            f"The cluster range shrank from {settings.cluster_range_m:g} m to {clustering.range_m:.1f} m "
            f"where more vehicles are in range than there are subframes ({settings.pool.subframes}); add "
            "subframes to keep the full range."
        )
    unplaced = np.flatnonzero(np.isnan(fleet.position_m[:, 0]))
    if settings.solver.objective == "reliability" and len(unplaced):
        others = f" and {len(unplaced) - 1} more" if len(unplaced) > 1 else ""
        yield (
            f"There is no position_m from {fleet.ids[unplaced[0]]!r}{others}. Only its clusters keep such a "
            "vehicle from others; report positions to have all spaced out."
        )
    idle_ms = period.length_ms - settings.pool.subframes * SUBFRAME_MS
    if idle_ms and fleet.ids and vars(settings.pool) in NAMED_POOLS.values():
        yield (
            f"The pool has {settings.pool.subframes} subframes, so {idle_ms} ms of air in each period are "
            "unused; shorten period_ms, or give the pool's fields, with more subframes."
        )
    if fleet.later:
        yield (
            f"No answer is given to {counted(fleet.later, 'packet')} that this window is too early for: it "
            f"runs from {period.start_ms} to {period.end_ms} ms. Use a stepped cell, or a longer period_ms."
        )
