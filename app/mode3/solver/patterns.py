"""Patterns: the (vehicle, subframe, subchannel set) choices whose rate is in band.

Types I and III hold by construction, and on the real rates. A set is a bit mask of subchannels.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mode3.model.arrays import Floats, Ints
from mode3.model.settings import Pool

# Rates are compared in whole bit/s, so that equal answers are exactly equal.
BPS_PER_MBPS = 1_000_000
_CHUNK_CELLS = 60_000  # keeps the working arrays in the processor's cache


@dataclass(frozen=True)
class Patterns:
    """Sorted by vehicle: those of vehicle i are at starts[i] to starts[i + 1]."""

    starts: Ints
    subframe: Ints
    mask: Ints
    rate_bps: Ints


@lru_cache(maxsize=32)
def masks_of(pool: Pool) -> Ints:
    """The sets that the pool may grant, in the order in which `set_rates` sums them."""
    width = pool.subchannels
    if not pool.contiguous:
        return np.arange(1, 1 << width, dtype=np.int32)
    runs = [((1 << size) - 1) << start for size in range(1, width + 1) for start in range(width - size + 1)]
    return np.array(runs, dtype=np.int32)


def set_rates(capacity_mbps: Floats, pool: Pool) -> Floats:
    """(n, L, K) capacities to (n, sets, L) rates, NaN where a set holds an unusable subchannel."""
    single = np.ascontiguousarray(capacity_mbps.transpose(0, 2, 1)).copy()
    single[single == 0] = np.nan
    width = pool.subchannels
    rates = np.empty((len(single), pool.sets, pool.subframes))
    if pool.contiguous:
        rates[:, :width] = single
        shorter = 0
        for count in range(width - 1, 0, -1):
            longer = shorter + count + 1
            np.add(rates[:, shorter : longer - 1], single[:, -count:], out=rates[:, longer : longer + count])
            shorter = longer
    else:
        for k in range(width):
            below = (1 << k) - 1
            rates[:, below] = single[:, k]
            np.add(rates[:, :below], single[:, k : k + 1], out=rates[:, below + 1 : 2 * below + 1])
    return rates


def enumerate_patterns(
    capacity_mbps: Floats, demand_mbps: Floats, reach_mbps: Floats, pool: Pool
) -> Patterns:
    """Every set whose rate is within `reach_mbps` of the demand."""
    masks = masks_of(pool)
    cells = len(masks) * pool.subframes
    cell_mask = np.repeat(masks, pool.subframes)
    cell_subframe = np.tile(np.arange(pool.subframes, dtype=np.int16), len(masks))
    step = max(1, _CHUNK_CELLS // cells)
    parts = []
    for first in range(0, len(capacity_mbps), step):
        chunk = slice(first, first + step)
        rates = set_rates(capacity_mbps[chunk], pool).reshape(-1, cells)
        distance = rates - demand_mbps[chunk, None]
        wanted = np.abs(distance, out=distance) <= reach_mbps[chunk, None]
        found = np.flatnonzero(wanted)
        edges = np.arange(len(rates) + 1) * cells
        counts = np.diff(np.searchsorted(found, edges))
        cell = found - np.repeat(edges[:-1], counts)
        parts.append((counts, cell_subframe[cell], cell_mask[cell], to_bps(rates.ravel()[found])))
    counts, subframe, mask, rate_bps = map(np.concatenate, zip(*parts, strict=True))
    return Patterns(np.concatenate([[0], np.cumsum(counts)]), subframe, mask, rate_bps)


def to_bps(rate_mbps: Floats) -> Ints:
    return np.rint(rate_mbps * BPS_PER_MBPS).astype(np.int64)
