"""A cluster that touches no other needs only distinct subframes, so its optimum is a linear assignment."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from mode3.arrays import Ints
from mode3.solver.budget import Budget, Work
from mode3.solver.window.instance import Instance, Places
from mode3.solver.window.utilities import merits_of


def is_assignment(instance: Instance, vehicles: Ints) -> bool:
    """Whether a component is one cluster. With several priorities, its weights would outgrow a float."""
    starts, priority = instance.reach.starts, instance.fleet.priority[vehicles]
    return bool(starts[vehicles[0] + 1] - starts[vehicles[0]] == 1 and priority.min() == priority.max())


def assign(instance: Instance, vehicles: Ints, budget: Budget) -> Places:
    """The best places. Among equals, last window's come first, for less than one unit of merit in all."""
    demands, count = instance.demands, len(vehicles)
    merits = merits_of(demands, vehicles)
    budget.count(Work.SET, 3 * merits.size)
    at_home = (demands.sets.mask == demands.home_mask[vehicles, None])[:, :, None] & (
        np.arange(merits.shape[2]) == demands.home_subframe[vehicles, None, None]
    )
    sets = np.where(at_home, merits + 0.5, merits).argmax(axis=1)[:, None]
    merit, stays = (np.take_along_axis(table, sets, axis=1)[:, 0] for table in (merits, at_home))

    # The sets that can be matched form a matroid, so only the order of the waits matters.
    band_worth = 1 + np.maximum(instance.best_merit[vehicles], 0).sum()
    order = 1 + np.unique(instance.waited[vehicles], return_inverse=True)[1]
    worth = order[:, None] * band_worth * (count + 2) + np.where(merit >= 0, band_worth + merit, 0)
    rows, subframes = linear_sum_assignment(np.where(merit > -np.inf, -worth - stays / (2 * count), 0))
    sending = merit[rows, subframes] > -np.inf
    rows, subframes, places = rows[sending], subframes[sending], Places.empty(count)
    places.subframe[rows], places.merit[rows] = subframes, merit[rows, subframes]
    places.mask[rows] = demands.sets.mask[sets[rows, 0, subframes]]
    return places
