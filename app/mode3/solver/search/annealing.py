"""Simulated annealing on expected losses. No move lowers a vehicle's merit, so the counts stay as they are.

A move takes a vehicle into the subframe of a neighbour, which takes its own in return, or to any subframe,
or back to its place of the last window.
"""

from math import log

import numpy as np

from mode3.arrays import Floats
from mode3.compiled import kernel, routine
from mode3.solver.search.grid import Grid, chance, draw, is_free, lift, put
from mode3.solver.search.senders import Air, cost_of, land, leave
from mode3.solver.window.losses import Losses
from mode3.solver.window.utilities import Demands, is_home, merit_of

_MOST_SETS = 6  # that one move weighs for a vehicle
_NEIGHBOURS = 30  # on each side
# Of 16 moves, those below each number: swap whole places; swap subframes; jump anywhere. The rest go home.
_SWAP_PLACES, _SWAP, _JUMP = 9, 13, 15


@routine
def _cheapest_set(
    demands: Demands,
    losses: Losses,
    grid: Grid,
    air: Air,
    vehicle: int,
    subframe: int,
    partner: int,
    only: int,
) -> tuple[int, float, float]:
    """A vehicle's set in a subframe, with its merit and cost: `only`, or else the best of one width."""
    first, end = only, only + 1
    if only < 0:
        width = demands.sets.width[air.held[vehicle]]
        if draw(grid, 4) == 0:
            width = min(max(width + 2 * draw(grid, 2) - 1, 1), len(air.first_set) - 2)
        first, end = air.first_set[width], air.first_set[width + 1]
        if end - first > _MOST_SETS:
            first += draw(grid, end - first - _MOST_SETS + 1)
            end = first + _MOST_SETS
    best, best_merit, least = -1, 0.0, np.inf
    for held in range(first, end):
        merit = merit_of(demands, vehicle, subframe, demands.sets.mask[held])
        if merit >= grid.places.merit[vehicle]:
            cost = cost_of(demands, losses, air, vehicle, subframe, held, partner)
            if cost < least:
                best, best_merit, least = held, merit, cost
    return best, best_merit, least


@kernel
def anneal(
    demands: Demands, losses: Losses, grid: Grid, air: Air, moves: int, heat: Floats, scale: float
) -> float:
    """Try so many moves, each of which may lose about `scale` times its vehicle's heat. Returns the gain."""
    places, sets, located, gained = grid.places, demands.sets, losses.located, 0.0
    for _ in range(moves):
        i, kind = draw(grid, len(located)), draw(grid, 16)
        a = b = located[i]
        origin = target = places.subframe[a]
        a_set = b_set = -1
        if origin < 0:
            continue
        if kind < _SWAP:
            b = located[min(max(i + draw(grid, 2 * _NEIGHBOURS + 1) - _NEIGHBOURS, 0), len(located) - 1)]
            target = places.subframe[b]
            if target < 0 or target == origin:
                continue
            if kind < _SWAP_PLACES:
                a_set, b_set = air.held[b], air.held[a]
        elif kind >= _JUMP and air.home[a] >= 0 and not is_home(demands, a, origin, places.mask[a]):
            target, a_set = demands.home_subframe[a], air.home[a]
        else:
            target = draw(grid, len(air.sizes))
        # A move is taken if what it leaves costs more than what it finds, less this allowance.
        gain = allowance = -scale * heat[a] * log(chance(grid))
        gain += cost_of(demands, losses, air, a, origin, air.held[a], b)
        if b != a:
            gain += cost_of(demands, losses, air, b, target, air.held[b], a)
        a_set, a_merit, cost = _cheapest_set(demands, losses, grid, air, a, target, b, a_set)
        gain, b_merit = gain - cost, 0.0
        if b != a and gain > 0:
            b_set, b_merit, cost = _cheapest_set(demands, losses, grid, air, b, origin, a, b_set)
            gain -= cost
        if gain <= 0 or (target == origin and a_set == air.held[a]):
            continue
        if _vacate(grid, a, target, sets.mask[a_set], b, sets.mask[max(b_set, 0)]):
            gained += gain - allowance
            leave(air, a, origin)
            land(demands, losses, grid, air, a, target, a_set, a_merit)
            if b != a:
                leave(air, b, target)
                land(demands, losses, grid, air, b, origin, b_set, b_merit)
    return gained


@routine
def _vacate(grid: Grid, a: int, target: int, a_mask: int, b: int, b_mask: int) -> bool:
    """Lift a and b, if a can then go to the target subframe, and b, unless it is a, to a's."""
    places, origin = grid.places, grid.places.subframe[a]
    a_was, b_was = (
        (origin, places.mask[a], places.merit[a]),
        (places.subframe[b], places.mask[b], places.merit[b]),
    )
    lift(grid, a)
    lift(grid, b)
    if is_free(grid, a, target, a_mask) and (a == b or is_free(grid, b, origin, b_mask)):
        return True
    put(grid, a, a_was[0], a_was[1], a_was[2])
    put(grid, b, b_was[0], b_was[1], b_was[2])
    return False
