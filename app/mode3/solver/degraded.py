"""Gives the vehicles that cannot be in band the free subchannels nearest to their demand."""

import numpy as np

from mode3.model.arrays import Ints
from mode3.solver.budget import Budget
from mode3.solver.grid import Grid, match
from mode3.solver.patterns import masks_of, set_rates

_MOST_PASSES = 8
_STAY_MBPS = 1e-6


def degraded(grid: Grid) -> Ints:
    return np.flatnonzero((grid.places.subframe >= 0) & (grid.places.rate_bps < 0))


def settle_cost_ms(grid: Grid) -> float:
    """What one pass would take."""
    return sum(_cost_ms(grid, block) for block in grid.instance.topology.by_home(degraded(grid)))


def settle(grid: Grid, budget: Budget) -> None:
    """Move only the degraded, and until none gains, so that the next window finds nothing to change."""
    for _ in range(_MOST_PASSES):
        blocks = grid.instance.topology.by_home(degraded(grid))
        moved = [_settle_block(grid, block, budget) for block in blocks]
        if not any(moved) or len(blocks) == 1 or budget.left_ms <= 0:
            return


def _cost_ms(grid: Grid, block: Ints) -> float:
    pool = grid.instance.pool
    return 0.25 + 1e-5 * len(block) * pool.subframes * pool.sets


def _settle_block(grid: Grid, block: Ints, budget: Budget) -> bool:
    instance, rows = grid.instance, np.arange(len(block))
    sets = masks_of(instance.pool)
    before = grid.lift(block)
    rates = set_rates(instance.capacity_mbps[block], instance.pool)
    distance = abs(rates - instance.fleet.demand_mbps[block, None, None])
    distance[np.isnan(distance) | (grid.blocked(block)[:, None, :] & sets[:, None] != 0)] = np.inf
    distance[rows, (sets == before.mask[:, None]).argmax(axis=1), before.subframe] -= _STAY_MBPS
    nearest = distance.min(axis=1)
    offered = np.isfinite(nearest)
    ceiling = (1 + nearest[offered].max()) * (len(block) + 1)  # so that nobody loses its place
    subframe, mask = match(ceiling - nearest, sets[distance.argmin(axis=1)] * offered)
    grid.put(block, instance.place(block, subframe, mask))
    budget.charge(_cost_ms(grid, block))
    return bool((subframe != before.subframe).any() or (mask != before.mask).any())
