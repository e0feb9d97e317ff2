"""How a window is solved: a first answer at once, then the compiled search, then the proof."""

from functools import partial

import numpy as np

from mode3.arrays import Ints
from mode3.solver.budget import Budget
from mode3.solver.exact import levels
from mode3.solver.exact.assignment import assign, is_assignment
from mode3.solver.neighbourhoods import KEPT_MS, solve_neighbourhoods
from mode3.solver.problem.grid import ResourceGrid, move
from mode3.solver.problem.instance import Instance, Solution
from mode3.solver.rate import greedy, local_search
from mode3.solver.reliability.repeats import RepeatSearch
from mode3.solver.reliability.search import ReliabilitySearch

# Rounds without gain that the search sits through: few if the exact model follows, and else many.
_HASTY, _THOROUGH = 1, 8
# Shares of the time that is left. A step that runs to its end leaves the rest for those after it.
_FOR_NEWCOMERS, _FOR_COUNTS, _FOR_CHAINS = 0.6, 0.5, 0.9


def optimise(instance: Instance, budget: Budget, use_cpsat: bool) -> Solution:
    """The best allocation that the budget allows. It returns early with a proof, or when it stops gaining."""
    grid = greedy.keep_previous(instance)
    if not instance.reliable:
        _fill(instance, grid, budget)
        return _maximise(instance, grid, budget, use_cpsat)
    repeats = instance.fleet.settings.solver.repeats and instance.blocks is not None
    search = (RepeatSearch if repeats else ReliabilitySearch)(instance, grid)
    search.assign_newcomers(budget.share(_FOR_NEWCOMERS))
    # First settle who sends. If not all can, each row becomes worth its receptions, and that is done again.
    with search.counting():
        share = budget.share(_FOR_COUNTS)
        _fill(instance, search.grid, share)
        if valued := _is_overfull(instance) and search.denies_any() and budget.left_ms > 0:
            search.value_receptions()
        counted = _maximise(instance, search.grid, share, use_cpsat)
        if not valued and search.denies_any():  # who is denied is then not yet the best choice
            counted = counted._replace(proved=False)
            if budget.left_ms > 0:
                search.value_receptions()
                counted = _maximise(instance, search.grid, budget.share(_FOR_COUNTS), use_cpsat)
    search.improve(budget)
    return search.conclude(counted)


def _fill(instance: Instance, grid: ResourceGrid, budget: Budget) -> None:
    """Patterns are listed for those who lack something, and if there is time, for those they may evict."""
    lacking, precedence = instance.improvable(grid.resources.utility), instance.levels.precedence
    if lacking.any():
        concerned = (lacking | (precedence < precedence[lacking].max())).nonzero()[0]
        rows = concerned if instance.shortlist.is_affordable(concerned, budget) else lacking.nonzero()[0]
        greedy.fill(instance, grid, instance.by_rank, instance.shortlist.covering(rows), budget)


def _maximise(instance: Instance, grid: ResourceGrid, budget: Budget, use_cpsat: bool) -> Solution:
    """From a first answer: the counts, and then the utility."""
    if instance.strict and _plainly_infeasible(instance):
        return Solution(grid.resources, True, 0)

    # A component needs no more work if everyone in it has the best resource that it could have alone.
    provable, others, unproved, slack = [], [], 0, 0.0
    for rows in instance.components(instance.improvable(grid.resources.utility)):
        if is_assignment(instance, rows) and budget.left_ms > 0:
            move(grid, rows, assign(instance, rows, budget))
            if instance.strict and (grid.resources.utility[rows] < 0).any():
                return Solution(grid.resources, True, 0)
        elif use_cpsat and levels.affordable(instance, rows, budget.share(0.5)):
            provable.append(rows)
        else:
            others.append(rows)
    insist, whole = use_cpsat and instance.always_cpsat, budget
    if insist:  # keep time for CP-SAT; little will do if every component is about to be given to it anyway
        budget = budget.at_most(max(budget.left_ms - (KEPT_MS if others else 1), budget.left_ms / 2))
    for components, patience in ((provable, _HASTY), (others, _THOROUGH)):
        if components:
            local_search.improve(
                instance, grid, np.concatenate(components), budget.share(_FOR_CHAINS), patience
            )

    improvable, waiting = instance.improvable(grid.resources.utility), sum(map(len, provable))
    for index, rows in enumerate(provable + others):
        # Most proofs end early, so each may take twice its share, by size, of the time that is left.
        share = budget.share(min(1, 2 * len(rows) / (len(rows) + max(waiting, len(rows)))))
        waiting -= len(rows)
        if improvable[rows].any():
            found = _prove(instance, grid, rows, share, index < len(provable))
            if instance.strict and found.proved and (found.resources.utility < 0).any():
                return Solution(grid.resources, True, 0)
            unproved += not found.proved
            slack += found.bound - np.maximum(found.resources.utility, 0).sum()

    bound = np.maximum(grid.resources.utility, 0).sum() + slack
    if insist and (others or not budget.calls.cpsat) and not budget.is_late:
        solve_neighbourhoods(instance, grid, whole, proved=not unproved)
    greedy.settle(instance, grid, whole)
    return Solution(grid.resources, not unproved, bound)


def _prove(instance: Instance, grid: ResourceGrid, rows: Ints, budget: Budget, wanted: bool) -> Solution:
    start = grid.resources.of(rows)
    if not wanted or budget.left_ms <= 0:
        return Solution(start, False, instance.ideal(rows).utility)
    found = levels.prove(instance, rows, start, partial(local_search.follow, instance, grid, rows), budget)
    move(grid, rows, found.resources)
    return found


def _plainly_infeasible(instance: Instance) -> bool:
    """Whether one row, or the size of one cluster, already rules out every band being met."""
    return bool((instance.best_utility < 0).any() or _is_overfull(instance))


def _is_overfull(instance: Instance) -> bool:
    return bool(instance.cluster_sizes.max() > instance.pool.subframes)
