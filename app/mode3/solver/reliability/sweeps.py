"""Two passes along the road: one gives newcomers a subframe, and one chooses a subframe's subchannels.

Where senders overlap on wide runs, none gains by going narrow alone, though all would together. So single
moves cannot find the right widths, and a subframe's sets are chosen at once, by Viterbi's algorithm.
"""

from typing import NamedTuple

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.compiled import inline, kernel, routine
from mode3.solver.problem.grid import is_free
from mode3.solver.problem.utilities import tabulate, utility_of
from mode3.solver.reliability.losses import pair_loss
from mode3.solver.reliability.road import ALONG
from mode3.solver.reliability.senders import ROUNDING, Scene, cost_of, own_cost, transmit


class Trellis(NamedTuple):
    """For each sender of a subframe and each set that it might hold: the best layout up to there."""

    cost: Floats
    before: Ints  # the set that the sender before it then holds
    chosen: Ints


@kernel
def assign_subframes(scene: Scene, rows: Ints, best_utility: Floats) -> None:
    """Give each released row a free resource of its best utility, in the subframe that is least crowded."""
    demands, sets = scene.demands, scene.demands.sets
    for row in rows:
        tabulate(demands, row)
        best_subframe, best_set, least_crowd = -1, 0, np.inf
        for t in range(len(scene.senders.sizes)):
            if not is_free(scene.grid, row, t, 0):  # a cluster-mate has the subframe
                continue
            crowd, least = cost_of(scene, row, t, len(sets.mask) - 1, row), np.inf
            for held in range(len(sets.mask) if crowd < least_crowd else 0):
                if least < np.inf and sets.width[held] > sets.width[best_set]:
                    break  # as narrow as it can, which leaves room for those who follow
                if demands.table[1, held, t] >= best_utility[row]:
                    cost = cost_of(scene, row, t, held, row)
                    if cost < least and is_free(scene.grid, row, t, sets.mask[held]):
                        best_subframe, best_set, least, least_crowd = t, held, cost, crowd
        if best_subframe >= 0:
            transmit(scene, row, best_subframe, best_set, best_utility[row])


@kernel
def assign_subchannels(scene: Scene, shared: Floats, trellis: Trellis, subframes: Ints) -> int:
    """Give the senders of these subframes, as just surveyed, better sets. Returns the pairs weighed."""
    demands, senders, utility, weighed = scene.demands, scene.senders, scene.grid.resources.utility, 0
    for t in subframes:
        present, now, best = senders.rows[t, : senders.sizes[t]], -ROUNDING, 0
        for i in range(len(present)):
            row, best = present[i], 0
            now += own_cost(scene, row, t, senders.held[row]) + shared[row]
            for held in range(len(demands.sets.mask)):
                trellis.cost[i, held] = np.inf
                if utility_of(demands, row, t, demands.sets.mask[held]) >= utility[row]:
                    weighed += _extend(scene, trellis, t, i, held)
                best = held if trellis.cost[i, held] < trellis.cost[i, best] else best
        if len(present) and trellis.cost[len(present) - 1, best] < now:
            for i in range(len(present) - 1, -1, -1):
                trellis.chosen[i], best = best, trellis.before[i, best]
            _adopt(scene, trellis.chosen, t)
    return weighed


@inline
def _extend(scene: Scene, trellis: Trellis, t: int, i: int, held: int) -> int:
    """Find the layout of the earlier senders that best suits the ith on this set."""
    losses, senders = scene.losses, scene.senders
    row, width, weighed = senders.rows[t, i], scene.demands.sets.width, 1
    link, least = losses.link[row, width[held]], np.inf if i else 0.0
    horizon = losses.road[row, ALONG] - losses.beside.shape[2]
    for last in range(len(width) if i else 0):
        total, j, theirs = trellis.cost[i - 1, last], i - 1, last
        while total < least and j >= 0 and losses.road[senders.rows[t, j], ALONG] > horizon:
            other = senders.rows[t, j]
            total += pair_loss(losses, row, held, link, other, theirs, losses.link[other, width[theirs]], 0)
            j, theirs, weighed = j - 1, trellis.before[j, theirs], weighed + 1
        if total < least:
            least, trellis.before[i, held] = total, last
    trellis.cost[i, held] = least + own_cost(scene, row, t, held)
    return weighed


@routine
def _adopt(scene: Scene, chosen: Ints, t: int) -> None:
    """Give the senders their chosen sets, unless that makes a conflict."""
    demands, _, grid, senders = scene
    present, masks, free = senders.rows[t, : senders.sizes[t]], demands.sets.mask, True
    for i in range(len(present)):
        grid.resources.mask[present[i]] = masks[chosen[i]]
    for i in range(len(present)):
        free &= is_free(grid, present[i], t, masks[chosen[i]])
    senders.sizes[t] = 0
    for i in range(len(present)):
        held = chosen[i] if free else senders.held[present[i]]
        transmit(scene, present[i], t, held, utility_of(demands, present[i], t, masks[held]))
