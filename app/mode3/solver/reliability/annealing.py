"""Simulated annealing on expected losses. No move lowers a row's utility, so the counts stay as they are.

A move takes a row into the subframe of a neighbour, which takes its own in return, or to any subframe,
or back to its resource of the last window.
"""

from math import log

import numpy as np

from mode3.arrays import Floats
from mode3.compiled import inline, kernel, routine
from mode3.solver.problem.grid import ResourceGrid, chance, draw, is_free, occupy, release, resource_of
from mode3.solver.problem.utilities import is_previous, utility_of
from mode3.solver.reliability.senders import Scene, cost_of, leave, transmit

_MOST_SETS = 6  # that one move weighs for a row
_NEIGHBOURS = 30  # on each side
# Of 16 moves, those below each number: swap whole resources; swap subframes; jump anywhere. The rest go back.
_SWAP_RESOURCES, _SWAP, _JUMP = 9, 13, 15


@inline
def _cheapest_set(scene: Scene, row: int, subframe: int, partner: int, only: int) -> tuple[int, float, float]:
    """A row's set in a subframe, with its utility and cost: `only`, or else the best of one width."""
    demands, _, grid, senders = scene
    first, end = only, only + 1
    if only < 0:
        width = demands.sets.width[senders.held[row]]
        if draw(grid, 4) == 0:
            width = min(max(width + 2 * draw(grid, 2) - 1, 1), len(senders.first_set) - 2)
        first, end = senders.first_set[width], senders.first_set[width + 1]
        if end - first > _MOST_SETS:
            first += draw(grid, end - first - _MOST_SETS + 1)
            end = first + _MOST_SETS
    best, best_utility, least = -1, 0.0, np.inf
    for held in range(first, end):
        utility = utility_of(demands, row, subframe, demands.sets.mask[held])
        if utility >= grid.resources.utility[row]:
            cost = cost_of(scene, row, subframe, held, partner)
            if cost < least:
                best, best_utility, least = held, utility, cost
    return best, best_utility, least


@kernel
def anneal(scene: Scene, moves: int, heat: Floats, scale: float) -> float:
    """Try so many moves, each of which may lose about `scale` times its row's heat. Returns the gain."""
    demands, losses, grid, senders = scene
    resources, sets, located, gained = grid.resources, demands.sets, losses.located, 0.0
    for _ in range(moves):
        i, kind = draw(grid, len(located)), draw(grid, 16)
        a = b = located[i]
        origin = target = resources.subframe[a]
        a_set = b_set = -1
        if origin < 0:
            continue
        away = not is_previous(demands, a, origin, resources.mask[a])
        if kind < _SWAP:
            b = located[min(max(i + draw(grid, 2 * _NEIGHBOURS + 1) - _NEIGHBOURS, 0), len(located) - 1)]
            target = resources.subframe[b]
            if target < 0 or target == origin:
                continue
            if kind < _SWAP_RESOURCES:
                a_set, b_set = senders.held[b], senders.held[a]
        elif kind >= _JUMP and away and senders.previous[a] >= 0:
            target, a_set = demands.previous_subframe[a], senders.previous[a]
        else:
            target = draw(grid, len(senders.sizes))
        # A move is taken if what it leaves costs more than what it finds, less this allowance.
        gain = allowance = -scale * heat[a] * log(chance(grid))
        gain += cost_of(scene, a, origin, senders.held[a], b)
        if b != a:
            gain += cost_of(scene, b, target, senders.held[b], a)
        a_set, a_utility, cost = _cheapest_set(scene, a, target, b, a_set)
        gain, b_utility = gain - cost, 0.0
        if b != a and gain > 0:
            b_set, b_utility, cost = _cheapest_set(scene, b, origin, a, b_set)
            gain -= cost
        if gain <= 0 or (target == origin and a_set == senders.held[a]):
            continue
        if _vacate(grid, a, target, sets.mask[a_set], b, sets.mask[max(b_set, 0)]):
            gained += gain - allowance
            leave(senders, a, origin)
            transmit(scene, a, target, a_set, a_utility)
            if b != a:
                leave(senders, b, target)
                transmit(scene, b, origin, b_set, b_utility)
    return gained


@routine
def _vacate(grid: ResourceGrid, a: int, target: int, a_mask: int, b: int, b_mask: int) -> bool:
    """Release a and b, if a can then go to the target subframe, and b, unless it is a, to a's."""
    a_was, b_was = resource_of(grid, a), resource_of(grid, b)
    release(grid, a)
    release(grid, b)
    if is_free(grid, a, target, a_mask) and (a == b or is_free(grid, b, a_was[0], b_mask)):
        return True
    occupy(grid, a, a_was[0], a_was[1], a_was[2])
    occupy(grid, b, b_was[0], b_was[1], b_was[2])
    return False
