"""Gives CP-SAT a few rows at a time, with all others fixed, where a whole window would take it too long."""

from functools import partial

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3.solver.budget import Budget, Work
from mode3.solver.exact import levels
from mode3.solver.problem.grid import ResourceGrid, move
from mode3.solver.problem.instance import Instance, LpHint, Resources
from mode3.solver.problem.taken import block

KEPT_MS = 6.0  # of the search's time. One neighbourhood takes about half of that.
_ROWS = 12  # of a neighbourhood: CP-SAT proves so many in about a millisecond
_WISHES = 3  # of each row, whose holders join it. With few, the rows form a chain, which gains most often.
_LEAST_MS = 15.0  # that the first may take however little is left, so that it reaches CP-SAT on a busy host
_WHOLE_MS = 8.0  # a window that is proved already goes to CP-SAT whole only if its model is this cheap


def solve_neighbourhoods(instance: Instance, grid: ResourceGrid, budget: Budget, proved: bool) -> None:
    """Begin with the rows that are furthest from their best, and go on for as long as that gains."""
    tried, first = ~instance.can_send, budget.at_least(_LEAST_MS)
    if tried.all():
        return
    if proved and levels.affordable(instance, instance.everyone, first.at_most(_WHOLE_MS)):
        _solve(instance, grid, instance.everyone, first)
        return
    share = first
    while not tried.all():
        rows = _around(instance, grid, tried)
        tried[rows] = True
        if not _solve(instance, grid, rows, share) or budget.left_ms < KEPT_MS:
            return
        share = budget.at_most(_LEAST_MS)


def _around(instance: Instance, grid: ResourceGrid, tried: Bools) -> Ints:
    """The untried row that lacks most, then those who hold what it wants, then those who hold theirs."""
    utility, reach, rows = grid.resources.utility, grid.reach, dict[int, None]()
    lack: Floats = np.where(utility < 0, np.inf, instance.best_utility.clip(0) - utility.clip(0))
    lack = np.where(instance.improvable(utility), lack, (utility > -np.inf) - 1)
    seeds = np.lexsort((-instance.levels.precedence, -lack, tried))[:_ROWS].tolist()
    waiting = seeds[:1]
    while len(rows) < _ROWS and (waiting or seeds):
        row = (waiting or seeds).pop(0)
        if row in rows:
            continue
        rows[row] = None
        patterns = instance.shortlist.covering(np.array([row]))
        listed = slice(patterns.starts[row], patterns.ends[row])
        better = patterns.subframe[listed][patterns.utility[listed] > utility[row]][:_WISHES]
        holders = grid.holder[reach.clusters[reach.starts[row] : reach.own_ends[row]], better[:, None]]
        waiting += holders[holders >= 0].tolist()
    return np.array(sorted(rows))


def _solve(instance: Instance, grid: ResourceGrid, rows: Ints, budget: Budget) -> bool:
    """Returns whether it gained."""
    start = grid.resources.of(rows)
    move(grid, rows, Resources.empty(len(rows)))
    taken = np.append(grid.resources.mask, 0).astype(np.int32)[grid.holder]
    part = instance.part(rows, block(grid.reach.of(rows), taken, instance.demands.blocked[rows]))
    budget.count(Work.CALL, 3)  # what it costs to set up a model, however small
    found = levels.prove(part, part.everyone, start, partial(_stay, start), budget).resources
    move(grid, rows, found)
    return found is not start


def _stay(start: Resources, hint: LpHint, budget: Budget) -> Resources:
    """In place of a search, which has had its turn."""
    return start
