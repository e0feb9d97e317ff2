"""Places vehicles one at a time: the first answer of a window, and its last touches."""

import numpy as np

from mode3.arrays import Bools, Ints
from mode3.compiled import kernel, routine
from mode3.model.batch.grants import GRANTED
from mode3.solver.budget import Budget, Work
from mode3.solver.search.grid import Grid, is_free, lift, put, rivals
from mode3.solver.window.instance import Instance
from mode3.solver.window.patterns import Patterns
from mode3.solver.window.utilities import Demands, is_home, merit_of, tabulate

_MOST_PASSES = 8


def recall(instance: Instance) -> Grid:
    """A grid with last window's places, where they are still free and have not fallen out of band."""
    grid = Grid.empty(instance)
    if instance.demands.home_mask.any():
        _recall(instance.demands, grid, instance.by_rank, instance.memory.status == GRANTED)
    return grid


def fill(instance: Instance, grid: Grid, order: Ints, patterns: Patterns, budget: Budget) -> None:
    """Give these vehicles a turn each, whatever the time, to find a place or a better one."""
    scans = _fill(instance.demands, patterns, grid, order, instance.levels.precedence)
    budget.count(Work.SET, scans * instance.demands.table[0].size)


def settle(instance: Instance, grid: Grid, budget: Budget) -> None:
    """Undo the moves that gained nothing, and bring the degraded nearest to their demand.

    It goes on until nobody moves, so that the next window finds nothing to change.
    """
    for _ in range(_MOST_PASSES):
        moved, scans = _settle(instance.demands, grid)
        budget.count(Work.SET, scans * instance.demands.table[0].size)
        if not moved or budget.left_ms <= 0:
            return


@routine
def best_free(demands: Demands, grid: Grid, vehicle: int, thin: bool) -> tuple[int, int, float]:
    """A lifted vehicle's best free place. With `thin`, one out of band must be of its narrowest width."""
    reach, blocked, subframes = grid.reach, grid.found, grid.holder.shape[1]
    for t in range(subframes):
        blocked[t] = 0
    for at in range(reach.starts[vehicle], reach.starts[vehicle + 1]):
        holders, whole = grid.holder[reach.clusters[at]], -(at < reach.own_ends[vehicle])
        for t in range(subframes):
            if holders[t] >= 0:
                blocked[t] |= whole | grid.places.mask[holders[t]]
    tabulate(demands, vehicle)
    best_subframe, best_mask, best = -1, 0, -np.inf
    for i in range(len(demands.sets.mask)):
        merits, mask = demands.table[1, i], demands.sets.mask[i]
        least = max(best, -1.0) if thin and demands.sets.width[i] > demands.narrowest[vehicle] else best
        for t in range(subframes):
            if merits[t] > least and not blocked[t] & mask:
                best_subframe, best_mask, best, least = t, mask, merits[t], merits[t]
    return best_subframe, best_mask, best


@kernel
def _recall(demands: Demands, grid: Grid, order: Ints, was_in_band: Bools) -> None:
    for vehicle in order:
        subframe, mask = demands.home_subframe[vehicle], demands.home_mask[vehicle]
        merit = merit_of(demands, vehicle, subframe, mask) if subframe >= 0 else -np.inf
        if merit > (-1 if was_in_band[vehicle] else -np.inf) and is_free(grid, vehicle, subframe, mask):
            put(grid, vehicle, subframe, mask, merit)


@kernel
def _fill(demands: Demands, shortlist: Patterns, grid: Grid, order: Ints, precedence: Ints) -> int:
    places, scans = grid.places, 0
    for vehicle in order:
        for at in range(shortlist.starts[vehicle], shortlist.ends[vehicle]):
            if shortlist.merit[at] <= places.merit[vehicle]:
                break
            if is_free(grid, vehicle, shortlist.subframe[at], shortlist.mask[at]):
                lift(grid, vehicle)
                put(grid, vehicle, shortlist.subframe[at], shortlist.mask[at], shortlist.merit[at])
        if places.subframe[vehicle] < 0:
            scans += 1
            subframe, mask, merit = best_free(demands, grid, vehicle, True)
            if subframe < 0 and precedence[vehicle] > precedence[order[-1]]:
                subframe, mask, merit = _clear(demands, grid, vehicle, precedence)
            put(grid, vehicle, subframe, mask, merit)
    return scans


@routine
def _clear(demands: Demands, grid: Grid, vehicle: int, precedence: Ints) -> tuple[int, int, float]:
    """Lift the fewest of lower precedence that make room for a vehicle, and return the place so freed."""
    best_subframe, best_mask, best, fewest = -1, 0, -np.inf, np.inf
    for i in range(len(demands.sets.mask)):
        for t in range(grid.holder.shape[1]):
            merit, mask = demands.table[1, i, t], demands.sets.mask[i]
            cost = 0.0 if merit >= 0 else 0.5 if merit > -np.inf else np.inf
            for j in range(rivals(grid, vehicle, t, mask)):
                other = precedence[grid.found[j]]
                cost += 1 + other if other < precedence[vehicle] else np.inf
            if cost < fewest:
                best_subframe, best_mask, best, fewest = t, mask, merit, cost
    if best_subframe >= 0:
        for j in range(rivals(grid, vehicle, best_subframe, best_mask)):
            lift(grid, grid.found[j])
    return best_subframe, best_mask, best


@kernel
def _settle(demands: Demands, grid: Grid) -> tuple[bool, int]:
    places, moved, scans = grid.places, False, 0
    for vehicle in range(len(places.merit)):
        subframe, mask, merit = places.subframe[vehicle], places.mask[vehicle], places.merit[vehicle]
        home_subframe, home_mask = demands.home_subframe[vehicle], demands.home_mask[vehicle]
        if home_subframe >= 0 and not is_home(demands, vehicle, subframe, mask):
            at_home = merit_of(demands, vehicle, home_subframe, home_mask)
            if at_home >= merit and at_home > -np.inf and is_free(grid, vehicle, home_subframe, home_mask):
                subframe, mask, merit, moved = home_subframe, home_mask, at_home, True
        lift(grid, vehicle)
        if -np.inf < merit < 0:
            scans += 1
            nearest = best_free(demands, grid, vehicle, False)
            if nearest[2] > merit:
                subframe, mask, merit, moved = nearest[0], nearest[1], nearest[2], True
        put(grid, vehicle, subframe, mask, merit)
    return moved, scans
