"""What each subchannel carries for each row, in a form that kernels can read."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.compiled import inline
from mode3.model.fleet import Fleet
from mode3.phy.rates import capacity_mbps
from mode3.phy.resources import held_by
from mode3.schema.packed import expand

_CODES = 1 << 16  # the values of a 16-bit report


class Capacities(NamedTuple):
    """16-bit reports are looked up as they are needed: a table for a large fleet takes longer to allocate."""

    codes: Ints  # by vehicle: (N, L or 1, K)
    vehicle: Ints  # by row
    offset: Ints  # by row, into `mbps`
    mbps: Floats  # -inf where unusable
    listed: bool  # whether `mbps` has an entry for each report instead, and `codes` lends only its shape


def capacities_of(fleet: Fleet) -> Capacities:
    quality, bandwidth_mhz = fleet.quality, fleet.settings.pool.subchannel_bandwidth_mhz
    vehicle = fleet.rows.vehicle
    if quality.dtype == np.int16:
        return Capacities(
            quality.view(np.uint16), vehicle, fleet.row_is_cqi * _CODES, _by_code(bandwidth_mhz), False
        )
    mbps = _or_unusable(capacity_mbps(expand(quality), fleet.is_cqi, bandwidth_mhz))
    offset = vehicle * quality[0].size
    return Capacities(np.empty(quality.shape, np.uint16), vehicle, offset, mbps, True)


@inline
def capacity_at(capacities: Capacities, row: int, subframe: int, k: int) -> float:
    codes, vehicle = capacities.codes, capacities.vehicle[row]
    t = min(subframe, codes.shape[1] - 1)
    entry = t * codes.shape[2] + k if capacities.listed else np.int64(codes[vehicle, t, k])
    return float(capacities.mbps[capacities.offset[row] + entry])


def table_mbps(fleet: Fleet, rows: Ints) -> Floats:
    """(n, L or 1, K), with 0 where unusable or blocked."""
    pool, vehicle, blocked = fleet.settings.pool, fleet.rows.vehicle[rows], fleet.rows.blocked[rows]
    mbps = capacity_mbps(expand(fleet.quality[vehicle]), fleet.is_cqi[vehicle], pool.subchannel_bandwidth_mhz)
    return mbps * ~held_by(blocked, pool.subchannels) if blocked.size else mbps


def widest_run(fleet: Fleet, rows: Ints) -> Ints:
    """The most adjacent subchannels that each one's channel lets it use, in any subframe of its budget."""
    vehicle, times_ms = fleet.rows.vehicle[rows], fleet.period.subframe_ms
    outside = (times_ms < fleet.rows.arrival_ms[rows, None]) | (
        times_ms >= fleet.rows.deadline_ms[rows, None]
    )
    usable = (capacity_mbps(expand(fleet.quality[vehicle]), fleet.is_cqi[vehicle], 1) > 0) & ~outside[
        ..., None
    ]
    count = usable.cumsum(axis=2)
    since_gap = count - np.maximum.accumulate(count * ~usable, axis=2)
    widest: Ints = since_gap.max(axis=(1, 2))
    return widest


@lru_cache(maxsize=8)
def _by_code(bandwidth_mhz: float) -> Floats:
    """Every 16-bit report as a SINR, and then as a CQI."""
    value = expand(np.arange(_CODES, dtype=np.uint16).view(np.int16))
    return _or_unusable(
        capacity_mbps(np.array([value, value.clip(0, 15)]), np.array([False, True]), bandwidth_mhz)
    )


def _or_unusable(mbps: Floats) -> Floats:
    mbps[mbps == 0] = -np.inf
    return mbps.ravel()
