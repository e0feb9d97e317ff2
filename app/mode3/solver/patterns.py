"""Patterns: the (vehicle, subframe, subchannel set) choices whose rate is in band.

Types I and III hold by construction, and on the real rates. A set is a bit mask of subchannels.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mode3.model.arrays import Bools, Floats, Ints
from mode3.model.settings import Pool
from mode3.solver.chunks import in_chunks

# Rates are compared in whole bit/s, so that equal answers are exactly equal.
BPS_PER_MBPS = 1_000_000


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
    """(n, L, K) capacities to (n, sets, L) rates, NaN where a set holds an unusable subchannel.

    In memory the sets come first, so that each sum is one pass over adjacent numbers.
    """
    single = capacity_mbps.transpose(2, 0, 1).copy()
    single[single == 0] = np.nan
    width = pool.subchannels
    rates = np.empty((pool.sets, *single.shape[1:]))
    if pool.contiguous:
        rates[:width] = single
        shorter = 0
        for count in range(width - 1, 0, -1):
            longer = shorter + count + 1
            np.add(rates[shorter : longer - 1], single[-count:], out=rates[longer : longer + count])
            shorter = longer
    else:
        for k in range(width):
            below = (1 << k) - 1
            rates[below] = single[k]
            np.add(rates[:below], single[k], out=rates[below + 1 : 2 * below + 1])
    return rates.transpose(1, 0, 2)


def enumerate_patterns(
    capacity_mbps: Floats, low_mbps: Floats, high_mbps: Floats, pool: Pool, thrifty: bool
) -> Patterns:
    """Every set whose rate is from `low_mbps` to `high_mbps`.

    With `thrifty`, a rate may be higher, but a set with a subchannel to spare is left out.
    """
    masks = masks_of(pool)
    cells = len(masks) * pool.subframes
    cell_set = np.repeat(np.arange(len(masks)), pool.subframes)
    cell_subframe = np.tile(np.arange(pool.subframes, dtype=np.int16), len(masks))

    def find(chunk: slice) -> tuple[Ints, Ints, Ints, Ints]:
        rates = set_rates(capacity_mbps[chunk], pool).transpose(1, 0, 2)
        flat = rates.reshape(len(masks), -1)
        wanted = flat >= np.repeat(low_mbps[chunk], pool.subframes)
        if thrifty:
            wanted = _minimal(wanted, pool)
        else:
            wanted &= flat <= np.repeat(high_mbps[chunk], pool.subframes)
        found = np.flatnonzero(wanted.reshape(rates.shape).transpose(1, 0, 2))
        rows = np.arange(rates.shape[1] + 1)
        counts = np.diff(np.searchsorted(found, rows * cells))
        row = np.repeat(rows[:-1], counts)
        cell = found - row * cells
        subframe, index = cell_subframe[cell], cell_set[cell]
        if thrifty:
            rate_bps = thrift_bps(masks[index], pool)
        else:
            rate_bps = to_bps(flat.ravel()[index * flat.shape[1] + row * pool.subframes + subframe])
        return counts, subframe, masks[index], rate_bps

    parts = in_chunks(find, len(capacity_mbps), cells)
    counts, subframe, mask, rate_bps = map(np.concatenate, zip(*parts, strict=True))
    return Patterns(np.concatenate([[0], np.cumsum(counts)]), subframe, mask, rate_bps)


def _minimal(enough: Bools, pool: Pool) -> Bools:
    """Of the sets (the first axis) that are enough, those with no subset that is."""
    minimal = enough.copy()
    for sets, subsets in _one_fewer(pool):
        minimal[sets] &= ~enough[subsets]
    return minimal


@lru_cache(maxsize=32)
def _one_fewer(pool: Pool) -> list[tuple[Ints, Ints]]:
    """Each set's index beside that of a subset with one subchannel fewer, in rounds that list a set once."""
    index = {mask: i for i, mask in enumerate(masks_of(pool).tolist())}
    rounds: dict[int, list[tuple[int, int]]] = {}
    for mask, i in index.items():
        smaller = (mask ^ 1 << k for k in range(pool.subchannels) if mask >> k & 1)
        for turn, subset in enumerate(subset for subset in smaller if subset in index):
            rounds.setdefault(turn, []).append((i, index[subset]))
    return [(pairs[:, 0], pairs[:, 1]) for pairs in map(np.array, rounds.values())]


def thrift_bps(mask: Ints, pool: Pool) -> Ints:
    """Under `reliability`, this stands in for a set's rate: the fewer its subchannels, the higher."""
    return (pool.subchannels + 1 - np.bitwise_count(mask).astype(np.int64)) * BPS_PER_MBPS


def to_bps(rate_mbps: Floats) -> Ints:
    return np.rint(rate_mbps * BPS_PER_MBPS).astype(np.int64)
