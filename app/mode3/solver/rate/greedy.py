"""Places rows one at a time: the first answer of a window, and its last touches."""

import numpy as np

from mode3.arrays import Bools, Ints
from mode3.compiled import kernel, routine
from mode3.model.grants import GRANTED
from mode3.solver.budget import Budget, Work
from mode3.solver.problem.grid import ResourceGrid, blockers, is_free, occupy, release, resource_of
from mode3.solver.problem.instance import Instance
from mode3.solver.problem.patterns import Patterns
from mode3.solver.problem.utilities import Demands, is_previous, tabulate, utility_of

_MOST_PASSES = 8  # of `settle`, which nearly always ends after two


def keep_previous(instance: Instance) -> ResourceGrid:
    """A grid with last window's resources, where they are still free and have not fallen out of band."""
    grid = ResourceGrid.empty(instance)
    if instance.demands.previous_mask.any():
        _keep_previous(instance.demands, grid, instance.by_rank, instance.memory.places.status == GRANTED)
    return grid


def fill(instance: Instance, grid: ResourceGrid, order: Ints, patterns: Patterns, budget: Budget) -> None:
    """Give these rows a turn each, whatever the time, to find a resource or a better one."""
    scans = _fill(instance.demands, patterns, grid, order, instance.levels.precedence)
    budget.count(Work.SET, scans * instance.demands.table[0].size)


def settle(instance: Instance, grid: ResourceGrid, budget: Budget) -> None:
    """Undo the moves that gained nothing, and bring the degraded nearest to their demand.

    It goes on until nobody moves, so that the next window finds nothing to change.
    """
    for _ in range(_MOST_PASSES):
        moved, scans = _settle(instance.demands, grid)
        budget.count(Work.SET, scans * instance.demands.table[0].size)
        if not moved or budget.left_ms <= 0:
            return


@routine
def best_free(demands: Demands, grid: ResourceGrid, row: int, narrow: bool) -> tuple[int, int, float]:
    """A released row's best free resource. With `narrow`, one out of band must be of its narrowest width."""
    reach, blocked, subframes = grid.reach, grid.found, grid.holder.shape[1]
    for t in range(subframes):
        blocked[t] = 0
    for at in range(reach.starts[row], reach.ends[row]):
        holders, whole = grid.holder[reach.clusters[at]], -(at < reach.own_ends[row])
        for t in range(subframes):
            if holders[t] >= 0:
                blocked[t] |= whole | grid.resources.mask[holders[t]]
    tabulate(demands, row)
    best_subframe, best_mask, best = -1, 0, -np.inf
    for i in range(len(demands.sets.mask)):
        utilities, mask = demands.table[1, i], demands.sets.mask[i]
        least = max(best, -1.0) if narrow and demands.sets.width[i] > demands.narrowest[row] else best
        for t in range(subframes):
            if utilities[t] > least and not blocked[t] & mask:
                best_subframe, best_mask, best, least = t, mask, utilities[t], utilities[t]
    return best_subframe, best_mask, best


@kernel
def _keep_previous(demands: Demands, grid: ResourceGrid, order: Ints, was_in_band: Bools) -> None:
    for row in order:
        subframe, mask = demands.previous_subframe[row], demands.previous_mask[row]
        utility = utility_of(demands, row, subframe, mask) if subframe >= 0 else -np.inf
        if utility > (-1 if was_in_band[row] else -np.inf) and is_free(grid, row, subframe, mask):
            occupy(grid, row, subframe, mask, utility)


@kernel
def _fill(demands: Demands, shortlist: Patterns, grid: ResourceGrid, order: Ints, precedence: Ints) -> int:
    resources, scans = grid.resources, 0
    for row in order:
        for at in range(shortlist.starts[row], shortlist.ends[row]):
            if shortlist.utility[at] <= resources.utility[row]:
                break
            if is_free(grid, row, shortlist.subframe[at], shortlist.mask[at]):
                release(grid, row)
                occupy(grid, row, shortlist.subframe[at], shortlist.mask[at], shortlist.utility[at])
        if resources.subframe[row] < 0:
            scans += 1
            subframe, mask, utility = best_free(demands, grid, row, True)
            if subframe < 0 and precedence[row] > precedence[order[-1]]:
                subframe, mask, utility = _clear(demands, grid, row, precedence)
            occupy(grid, row, subframe, mask, utility)
    return scans


@routine
def _clear(demands: Demands, grid: ResourceGrid, row: int, precedence: Ints) -> tuple[int, int, float]:
    """Release the fewest of lower precedence that make room for a row, and return the resource so freed."""
    best_subframe, best_mask, best, fewest = -1, 0, -np.inf, np.inf
    for i in range(len(demands.sets.mask)):
        for t in range(grid.holder.shape[1]):
            utility, mask = demands.table[1, i, t], demands.sets.mask[i]
            cost = 0.0 if utility >= 0 else 0.5 if utility > -np.inf else np.inf
            for j in range(blockers(grid, row, t, mask)):
                other = precedence[grid.found[j]]
                cost += 1 + other if other < precedence[row] else np.inf
            if cost < fewest:
                best_subframe, best_mask, best, fewest = t, mask, utility, cost
    if best_subframe >= 0:
        for j in range(blockers(grid, row, best_subframe, best_mask)):
            release(grid, grid.found[j])
    return best_subframe, best_mask, best


@kernel
def _settle(demands: Demands, grid: ResourceGrid) -> tuple[bool, int]:
    resources, moved, scans = grid.resources, False, 0
    for row in range(len(resources.utility)):
        subframe, mask, utility = resource_of(grid, row)
        previous_subframe, previous_mask = demands.previous_subframe[row], demands.previous_mask[row]
        if previous_subframe >= 0 and not is_previous(demands, row, subframe, mask):
            at_previous = utility_of(demands, row, previous_subframe, previous_mask)
            if (
                at_previous >= utility
                and at_previous > -np.inf
                and is_free(grid, row, previous_subframe, previous_mask)
            ):
                subframe, mask, utility, moved = previous_subframe, previous_mask, at_previous, True
        release(grid, row)
        if -np.inf < utility < 0:
            scans += 1
            nearest = best_free(demands, grid, row, False)
            if nearest[2] > utility:
                subframe, mask, utility, moved = nearest[0], nearest[1], nearest[2], True
        occupy(grid, row, subframe, mask, utility)
    return moved, scans
