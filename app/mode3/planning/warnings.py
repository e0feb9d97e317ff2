"""What a result says of things that its user may not expect."""

from collections.abc import Container, Iterator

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
_NEAREST_SITES_M = 10
_SMALL_SITE, _LARGE_SITE = 100, 400  # in rows
_RADIOS_UNUSED = (
    "power_dbm and path_loss_db have no effect under 'sum_rate'; set solver.objective to 'reliability'."
)
_NO_OBJECTIVE = (
    "No solver.objective is named, so packets take the narrowest run under 'sum_rate', which does not carry "
    "far. Set it to 'reliability' to lose far fewer receptions, or to 'sum_rate' to go without this warning."
)
CONGESTED = (
    "The road is so busy that some neighbours keep losing each other's packets. Set "
    "solver.congestion_control to true: fewer packets would keep them better informed."
)
NOTHING_TO_THIN = "A problem is one window, so congestion control thins none of its packets; use a cell."


def warnings_of(fleet: Fleet, cut_short: int, sites: int) -> Iterator[str]:
    """`cut_short` is how many rows the search had hardly any time for. So many `sites` are in use."""
    settings, clustering, period = fleet.settings, fleet.clustering, fleet.period
    if cut_short > _FEW * len(fleet.rows):
        yield (
            "The search was cut off well short, so a much better allocation may exist. "
            f"{_cure_of_haste(settings, len(fleet.rows), sites)}."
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
    yield from fleet.doubts


def doubts_on_settings(fleet: Fleet, said: Container[str] = ()) -> Iterator[tuple[str, str]]:
    """Those that would hold in every window, each with its kind. A cell says them once."""
    settings = fleet.settings
    unnamed = "objective" not in said and "objective" not in settings.solver.model_fields_set
    if unnamed and fleet.rows.packet_bytes.any() and not np.isnan(fleet.position_m).all():
        yield "objective", _NO_OBJECTIVE
    sites = settings.sites if isinstance(settings.sites, tuple) and "sites" not in said else ()
    in_range = sites and all(site.position_m and max(map(abs, site.position_m)) <= 180 for site in sites)
    if in_range and _huddled(np.array([site.position_m for site in sites]), _NEAREST_SITES_M):
        near = f"Most sites are within {_NEAREST_SITES_M} m of each other."
        yield "sites", f"{near} If their position_m is in degrees, {_USE_DEGREES}, and so in the reports."
    if fleet.radios and settings.solver.objective != "reliability" and "radios" not in said:
        yield "radios", _RADIOS_UNUSED
    if fleet.radios and fleet.radios.strays and "links" not in said:
        found = f"path_loss_db has {counted(fleet.radios.strays, 'link')} to vehicles that are not attached"
        cure = "Each counts once its vehicle reports; check the ids."
        yield "links", f"{found}, such as {fleet.radios.stray_id!r}. {cure}"


def _cure_of_haste(settings: Settings, rows: int, sites: int) -> str:
    """Each site has a fixed cost, so sharing out helps only while they stay large."""
    cures = ["add workers for the sites"] if sites > 1 else []
    if sites > 1 and rows < _SMALL_SITE * sites:
        cures = [f"use fewer sites than {sites}, each of which takes time of its own, or none"]
    elif rows > _LARGE_SITE * max(sites, 1):
        cures = ["add sites, or workers for them" if sites else "share the vehicles among sites"]
    if vars(settings).get("clock") == "realtime":
        return ", or ".join(["Use a stepped cell", *cures]) + "; or raise solver.time_limit_ms and period_ms"
    # Counted work is shared out by rows, so there more sites or workers give a search no more.
    return ", or ".join(["Raise solver.time_limit_ms", *([] if sites else cures)])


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


def _huddled(position_m: Floats, within_m: float = 1) -> bool:
    """Whether most positions differ, but by less than is likely. The date line makes no difference."""
    points = position_m[~np.isnan(position_m[:, 0])]
    middle = np.sort(points, axis=0)[len(points) // 2]
    apart = np.hypot(*((points - middle + 180) % 360 - 180).T)
    apart = apart[apart > 1e-9]
    return bool(2 * np.count_nonzero(apart < within_m) > len(apart))
