"""What a result says of things that its user may not expect."""

from collections.abc import Iterator

import numpy as np

from mode3.arrays import Floats
from mode3.links.projection import TRUE_WITHIN_M
from mode3.model.fleet import Fleet
from mode3.phy.pools import NAMED_POOLS
from mode3.schema.fields import counted
from mode3.schema.place import ETSI_CURE
from mode3.schema.settings import Settings

_BEYOND_MAPS_M = 2.1e7  # no common map of the globe has larger coordinates
_FEW = 0.1  # of the rows
_USE_DEGREES = "give latitude_deg and longitude_deg instead"
NO_OBJECTIVE = (
    "No solver.objective is named, so packets take the narrowest run under 'sum_rate', which does not carry "
    "far. Set it to 'reliability' to lose far fewer receptions, or to 'sum_rate' to go without this warning."
)


def warnings_of(fleet: Fleet, cut_short: int) -> Iterator[str]:
    """`cut_short` is how many rows the search had hardly any time for."""
    settings, clustering, period = fleet.settings, fleet.clustering, fleet.period
    if cut_short > _FEW * len(fleet.rows):
        yield (
            "The search was cut off well short, so a much better allocation may exist. "
            f"{_cure_of_haste(settings)}."
        )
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
    yield from _doubts_on_positions(fleet)
    idle_ms = period.length_ms - settings.pool.subframes * period.slot_ms
    if idle_ms and fleet.ids and settings.pool.model_dump() in NAMED_POOLS.values():
        yield (
            f"The pool has {settings.pool.subframes} subframes, so {idle_ms} ms of air in each period are "
            "unused; shorten period_ms, or give the pool's fields, with more subframes."
        )
    if fleet.later:
        yield (
            f"No answer is given to {counted(fleet.later, 'packet')} that this window is too early for: it "
            f"runs from {period.start_ms} to {period.end_ms} ms. Use a stepped cell, or a longer period_ms."
        )
    unnamed = "objective" not in settings.solver.model_fields_set
    if unnamed and len(unplaced) < len(fleet) and fleet.rows.packet_bytes.any():
        yield NO_OBJECTIVE


def _cure_of_haste(settings: Settings) -> str:
    more_cores = "add sites, or workers for them" if settings.sites else "share the vehicles among sites"
    if vars(settings).get("clock") == "realtime":
        return f"Use a stepped cell, or {more_cores}; or raise solver.time_limit_ms and period_ms"
    return "Raise solver.time_limit_ms" + ("" if settings.sites else f", or {more_cores}")


def _doubts_on_positions(fleet: Fleet) -> Iterator[str]:
    largest = np.fmax.reduce(abs(fleet.position_m), axis=None, initial=0)
    if fleet.settings.origin_deg:
        away_m = np.nan_to_num(np.hypot(*fleet.position_m.T))
        if away_m.max(initial=0) > TRUE_WITHIN_M:
            yield (
                f"Vehicle {fleet.ids[away_m.argmax()]!r} is over {TRUE_WITHIN_M // 1000} km from the plane's "
                f"origin at {fleet.settings.origin_deg}, and distances there come out too long. Check both "
                "positions; set plane_origin, or use a cell for each region."
            )
    elif 0 < largest <= 180 and _huddled(fleet.position_m):
        yield f"Most values of position_m are within 1 m of each other. If they are degrees, {_USE_DEGREES}."
    elif largest > _BEYOND_MAPS_M and not (fleet.position_m % 1 > 0).any():
        yield (
            f"The values of position_m are whole numbers up to {largest:.0f}, as in a CAM. If so, "
            f"{_USE_DEGREES}, and {ETSI_CURE}."
        )


def _huddled(position_m: Floats) -> bool:
    """Whether most positions differ, but by less than vehicles can. The date line makes no difference."""
    points = position_m[~np.isnan(position_m[:, 0])]
    middle = np.sort(points, axis=0)[len(points) // 2]
    apart = np.hypot(*((points - middle + 180) % 360 - 180).T)
    apart = apart[apart > 1e-9]
    return bool(2 * np.count_nonzero(apart < 1) > len(apart))
