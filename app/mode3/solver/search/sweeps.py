"""Two passes along the road: one seats newcomers, and one lays out the subchannels of a whole subframe.

Where senders overlap on wide runs, none gains by going narrow alone, though all would together. So single
moves cannot find the right widths, and a subframe's sets are chosen at once, by Viterbi's algorithm.
"""

from typing import NamedTuple

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.compiled import kernel, routine
from mode3.solver.search.grid import Grid, is_free
from mode3.solver.search.senders import ROUNDING, Air, cost_of, land, own_cost
from mode3.solver.window.losses import ALONG, Losses, pair_loss
from mode3.solver.window.utilities import Demands, merit_of, tabulate


class Trellis(NamedTuple):
    """For each sender of a subframe and each set that it might hold: the best layout up to there."""

    cost: Floats
    before: Ints  # the set that the sender before it then holds
    chosen: Ints


@kernel
def seat(demands: Demands, losses: Losses, grid: Grid, air: Air, vehicles: Ints, best_merit: Floats) -> None:
    """Give each lifted vehicle a free place of its best merit, in the subframe that is least crowded."""
    sets = demands.sets
    for vehicle in vehicles:
        tabulate(demands, vehicle)
        best_subframe, best_set, least_crowd = -1, 0, np.inf
        for t in range(len(air.sizes)):
            crowd, least = cost_of(demands, losses, air, vehicle, t, len(sets.mask) - 1, vehicle), np.inf
            for held in range(len(sets.mask) if crowd < least_crowd else 0):
                if least < np.inf and sets.width[held] > sets.width[best_set]:
                    break  # as narrow as it can, which leaves room for those who follow
                if demands.table[1, held, t] >= best_merit[vehicle]:
                    cost = cost_of(demands, losses, air, vehicle, t, held, vehicle)
                    if cost < least and is_free(grid, vehicle, t, sets.mask[held]):
                        best_subframe, best_set, least, least_crowd = t, held, cost, crowd
        if best_subframe >= 0:
            land(demands, losses, grid, air, vehicle, best_subframe, best_set, best_merit[vehicle])


@kernel
def lay(
    demands: Demands, losses: Losses, grid: Grid, air: Air, shared: Floats, trellis: Trellis, subframes: Ints
) -> int:
    """Give the senders of these subframes, as just surveyed, better sets. Returns the pairs weighed."""
    weighed = 0
    for t in subframes:
        senders, now, best = air.senders[t, : air.sizes[t]], -ROUNDING, 0
        for i in range(len(senders)):
            now += own_cost(demands, losses, air, senders[i], t, air.held[senders[i]]) + shared[senders[i]]
            best = 0
            for held in range(len(demands.sets.mask)):
                trellis.cost[i, held] = np.inf
                if merit_of(demands, senders[i], t, demands.sets.mask[held]) >= grid.places.merit[senders[i]]:
                    weighed += _extend(demands, losses, air, trellis, t, i, held)
                best = held if trellis.cost[i, held] < trellis.cost[i, best] else best
        if len(senders) and trellis.cost[len(senders) - 1, best] < now:
            for i in range(len(senders) - 1, -1, -1):
                trellis.chosen[i], best = best, trellis.before[i, best]
            _adopt(demands, losses, grid, air, trellis.chosen, t)
    return weighed


@routine
def _extend(demands: Demands, losses: Losses, air: Air, trellis: Trellis, t: int, i: int, held: int) -> int:
    """Find the layout of the earlier senders that best suits the ith on this set."""
    vehicle, width, weighed = air.senders[t, i], demands.sets.width, 1
    link, least = losses.link[vehicle, width[held]], np.inf if i else 0.0
    horizon = losses.site[vehicle, ALONG] - losses.beside.shape[2]
    for last in range(len(width) if i else 0):
        total, j, theirs = trellis.cost[i - 1, last], i - 1, last
        while total < least and j >= 0 and losses.site[air.senders[t, j], ALONG] > horizon:
            other = air.senders[t, j]
            total += pair_loss(losses, vehicle, held, link, other, theirs, losses.link[other, width[theirs]])
            j, theirs, weighed = j - 1, trellis.before[j, theirs], weighed + 1
        if total < least:
            least, trellis.before[i, held] = total, last
    trellis.cost[i, held] = least + own_cost(demands, losses, air, vehicle, t, held)
    return weighed


@routine
def _adopt(demands: Demands, losses: Losses, grid: Grid, air: Air, chosen: Ints, t: int) -> None:
    """Give the senders their chosen sets, unless that makes a conflict."""
    senders, masks, free = air.senders[t, : air.sizes[t]], demands.sets.mask, True
    for i in range(len(senders)):
        grid.places.mask[senders[i]] = masks[chosen[i]]
    for i in range(len(senders)):
        free &= is_free(grid, senders[i], t, masks[chosen[i]])
    air.sizes[t] = 0
    for i in range(len(senders)):
        held = chosen[i] if free else air.held[senders[i]]
        land(demands, losses, grid, air, senders[i], t, held, merit_of(demands, senders[i], t, masks[held]))
