"""What each resource is worth to each row. A resource is a subframe and a set of subchannels, as a bit mask.

A *utility* is a whole number. In band, it is what the resource adds to the objective, and such a resource is
a *pattern*. Out of band, it is below zero by how far the resource misses. Where the resource cannot be
granted, it is -inf. So Types I and III hold by construction, and on the real rates.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3.compiled import inline, kernel, routine
from mode3.schema.settings import Pool
from mode3.solver.problem.capacities import Capacities, capacity_at

# Rates are compared in whole bit/s, so that equal answers are exactly equal.
BPS_PER_MBPS = 1e6
LOW, HIGH, AIM, BASE, SLOPE = range(5)


class Sets(NamedTuple):
    """The sets that a pool may grant, narrowest first. Each is an earlier one with one subchannel more."""

    mask: Ints
    width: Ints
    earlier: Ints  # the set without its last subchannel, or -1
    added: Ints  # that subchannel
    later: Ints  # the set without its first


class Demands(NamedTuple):
    """All that utilities depend on."""

    capacities: Capacities
    blocked: Ints  # as in `Rows`
    by_weakest: Bools  # whether a set counts for its weakest subchannel's capacity, and not for their sum
    # (N, K + 1, 5), by width: in band from LOW to HIGH Mbps, worth BASE + SLOPE × Mbps; else nearest to AIM.
    terms: Floats
    narrowest: Ints  # the fewest subchannels on which it can send at all
    previous_subframe: Ints  # its resource in the last window, or -1
    previous_mask: Ints
    stay_bonus: float
    sets: Sets
    table: Floats  # (2, sets, L): room for one row's rates and utilities

    def of(self, rows: Ints) -> "Demands":
        channels = self.capacities
        by_row = ("blocked", "by_weakest", "terms", "narrowest", "previous_subframe", "previous_mask")
        return self._replace(
            capacities=channels._replace(vehicle=channels.vehicle[rows], offset=channels.offset[rows]),
            **{name: getattr(self, name)[rows] for name in by_row},
        )


@lru_cache(maxsize=32)
def sets_of(pool: Pool) -> Sets:
    count = pool.subchannels
    runs = (
        ((1 << width) - 1) << start for width in range(1, count + 1) for start in range(count - width + 1)
    )
    masks = sorted(runs if pool.contiguous else range(1, 1 << count), key=int.bit_count)
    index = {mask: i for i, mask in enumerate(masks)}
    tops = ((mask, mask.bit_length() - 1) for mask in masks)
    entries = [
        (mask, mask.bit_count(), index.get(mask ^ 1 << top, -1), top, index.get(mask & mask - 1, -1))
        for mask, top in tops
    ]
    return Sets(*np.array(entries).T.copy())


def set_indices(pool: Pool, mask: Ints) -> Ints:
    """Each mask's place among the pool's sets, or -1 for none."""
    masks = sets_of(pool).mask
    by_mask = masks.argsort()
    return np.where(mask > 0, by_mask[masks.searchsorted(mask, sorter=by_mask)], -1)


@inline
def _judge(rate_mbps: float, low: float, high: float, aim: float, base: float, slope: float) -> float:
    in_band = (low <= rate_mbps) & (rate_mbps <= high)
    return float(
        base + np.rint(rate_mbps * slope) if in_band else -1 - np.rint(abs(rate_mbps - aim) * BPS_PER_MBPS)
    )


@inline
def is_previous(demands: Demands, row: int, subframe: int, mask: int) -> bool:
    return bool((subframe == demands.previous_subframe[row]) & (mask == demands.previous_mask[row]))


@inline
def utility_of(demands: Demands, row: int, subframe: int, mask: int) -> float:
    if demands.blocked.shape[1] and demands.blocked[row, subframe] & mask:
        return -np.inf
    rate_mbps, width = 0.0, 0
    for k in range(demands.terms.shape[1] - 1):
        if mask >> k & 1:
            mbps = capacity_at(demands.capacities, row, subframe, k)
            rate_mbps = min(rate_mbps, mbps) if width and demands.by_weakest[row] else rate_mbps + mbps
            width += 1
    terms = demands.terms[row, width]
    utility = _judge(rate_mbps, terms[LOW], terms[HIGH], terms[AIM], terms[BASE], terms[SLOPE])
    if is_previous(demands, row, subframe, mask):
        return utility + demands.stay_bonus if utility >= 0 else min(-1.0, utility + demands.stay_bonus)
    return utility


@routine
def tabulate(demands: Demands, row: int) -> None:
    """Fill `demands.table[1]` with every utility, in loops that the processor runs in parallel."""
    sets, subframes = demands.sets, demands.capacities.codes.shape[1]  # one, if all are alike
    by_weakest = demands.by_weakest[row]
    for i in range(len(sets.mask)):
        rates, utilities, added = demands.table[0, i], demands.table[1, i], sets.added[i]
        terms = demands.terms[row, sets.width[i]]
        low, high, aim, base, slope = terms[LOW], terms[HIGH], terms[AIM], terms[BASE], terms[SLOPE]
        if sets.earlier[i] < 0:
            for t in range(subframes):
                rates[t] = capacity_at(demands.capacities, row, t, added)
            for t in range(subframes):
                utilities[t] = _judge(rates[t], low, high, aim, base, slope)
        else:
            earlier, single = demands.table[0, sets.earlier[i]], demands.table[0, added]
            for t in range(subframes):
                weakest = earlier[t] if earlier[t] < single[t] else single[t]
                rates[t] = rate = weakest if by_weakest else earlier[t] + single[t]
                utilities[t] = _judge(rate, low, high, aim, base, slope)
        first, mask = utilities[0], sets.mask[i]
        for t in range(len(utilities) if subframes == 1 else 0):
            utilities[t] = first
        for t in range(demands.blocked.shape[1]):
            utilities[t] = -np.inf if demands.blocked[row, t] & mask else utilities[t]
        if mask == demands.previous_mask[row]:
            previous = demands.previous_subframe[row]
            utilities[previous] = utility_of(demands, row, previous, mask)


def utilities_of(demands: Demands, rows: Ints) -> Floats:
    """(n, sets, L): the utility of every resource."""
    utilities = np.empty((len(rows), *demands.table.shape[1:]))
    _tabulate_all(demands, np.ascontiguousarray(rows), utilities)
    return utilities


@kernel
def _tabulate_all(demands: Demands, rows: Ints, utilities: Floats) -> None:
    for at in range(len(rows)):
        tabulate(demands, rows[at])
        for i in range(utilities.shape[1]):
            for t in range(utilities.shape[2]):
                utilities[at, i, t] = demands.table[1, i, t]
