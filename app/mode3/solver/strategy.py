"""How a window is solved: a first answer at once, then the compiled search, then the proof."""

from functools import partial

import numpy as np

from mode3.arrays import Ints
from mode3.solver.budget import Budget
from mode3.solver.exact import levels
from mode3.solver.exact.assignment import assign, is_assignment
from mode3.solver.search import greedy, local_search
from mode3.solver.search.grid import Grid, move
from mode3.solver.search.reliability import Spacing
from mode3.solver.window.instance import Instance, Solution

# Rounds without gain that the search sits through: few if the exact model follows, and else many.
_HASTY, _THOROUGH = 1, 8


def allocate(instance: Instance, budget: Budget, use_cpsat: bool) -> Solution:
    """The best allocation that the budget allows. It returns early with a proof, or when it stops gaining."""
    grid = greedy.recall(instance)
    if not instance.reliable:
        return _optimise(instance, grid, budget, use_cpsat)
    spacing = Spacing(instance, grid)
    spacing.seat_newcomers(budget.share(0.6))
    solution = _optimise(instance, grid, budget.share(0.5), use_cpsat)
    spacing.improve(budget)
    expected_prr, at_best = spacing.outlook()
    proved = solution.proved and (at_best or (instance.strict and bool((grid.places.merit < 0).any())))
    return solution._replace(proved=proved, expected_prr=expected_prr)


def _optimise(instance: Instance, grid: Grid, budget: Budget, use_cpsat: bool) -> Solution:
    """The counts, and then the merit."""
    greedy.fill(instance, grid, instance.by_rank, instance.shortlist, budget)
    if instance.strict and _plainly_infeasible(instance):
        return Solution(grid.places, True, 0)

    # A component needs no more work if everyone in it has the best place that it could have alone.
    provable, others, unproved, slack = [], [], 0, 0.0
    for vehicles in instance.components(instance.wanting(grid.places.merit)):
        if is_assignment(instance, vehicles) and budget.left_ms > 0:
            move(grid, vehicles, assign(instance, vehicles, budget))
            if instance.strict and (grid.places.merit[vehicles] < 0).any():
                return Solution(grid.places, True, 0)
        elif use_cpsat and levels.affordable(instance, vehicles, budget.share(0.5)):
            provable.append(vehicles)
        else:
            others.append(vehicles)
    for components, patience in ((provable, _HASTY), (others, _THOROUGH)):
        if components:
            local_search.improve(instance, grid, np.concatenate(components), budget.share(0.9), patience)

    wanting, waiting = instance.wanting(grid.places.merit), sum(map(len, provable))
    for index, vehicles in enumerate(provable + others):
        share = budget.share(min(1, 2 * len(vehicles) / (len(vehicles) + max(waiting, len(vehicles)))))
        waiting -= len(vehicles)
        if wanting[vehicles].any():
            found = _prove(instance, grid, vehicles, share, index < len(provable))
            if instance.strict and found.proved and (found.places.merit < 0).any():
                return Solution(grid.places, True, 0)
            unproved += not found.proved
            slack += found.bound - np.maximum(found.places.merit, 0).sum()

    bound = np.maximum(grid.places.merit, 0).sum() + slack
    greedy.settle(instance, grid, budget)
    return Solution(grid.places, not unproved, bound)


def _prove(instance: Instance, grid: Grid, vehicles: Ints, budget: Budget, wanted: bool) -> Solution:
    start = grid.places.of(vehicles)
    if not wanted or budget.left_ms <= 0:
        return Solution(start, False, instance.ideal(vehicles).merit)
    found = levels.prove(
        instance, vehicles, start, partial(local_search.follow, instance, grid, vehicles), budget
    )
    move(grid, vehicles, found.places)
    return found


def _plainly_infeasible(instance: Instance) -> bool:
    """Whether one vehicle, or the size of one cluster, already rules out every band being met."""
    return bool((instance.best_merit < 0).any() or instance.cluster_sizes.max() > instance.pool.subframes)
