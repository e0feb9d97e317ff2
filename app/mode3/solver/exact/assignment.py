"""A cluster that touches no other needs only distinct subframes, so its optimum is a linear assignment."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from mode3.arrays import Ints
from mode3.solver.budget import Budget, Work
from mode3.solver.problem.instance import Instance, Resources
from mode3.solver.problem.utilities import utilities_of

_MOST_PATTERNS = 32_000_000  # in one table of utilities, which is then 256 MB


def is_assignment(instance: Instance, rows: Ints) -> bool:
    """Whether a component is one cluster. With several priorities, its weights would outgrow a float."""
    reach, priority = instance.reach, instance.rows.priority[rows]
    if len(rows) * instance.demands.table[0].size > _MOST_PATTERNS:
        return False
    return bool(reach.ends[rows[0]] - reach.starts[rows[0]] == 1 and priority.min() == priority.max())


def assign(instance: Instance, rows: Ints, budget: Budget) -> Resources:
    """The best resources. Among equals, the previous come first, for less than a unit of utility in all."""
    demands, count = instance.demands, len(rows)
    utilities = utilities_of(demands, rows)
    budget.count(Work.SET, 3 * utilities.size)
    at_previous = (demands.sets.mask == demands.previous_mask[rows, None])[:, :, None] & (
        np.arange(utilities.shape[2]) == demands.previous_subframe[rows, None, None]
    )
    sets = np.where(at_previous, utilities + 0.5, utilities).argmax(axis=1)[:, None]
    utility, stays = (np.take_along_axis(table, sets, axis=1)[:, 0] for table in (utilities, at_previous))

    # The sets that can be matched form a matroid, so only the order of urgency and waits matters.
    band_worth = 1 + np.maximum(instance.best_utility[rows], 0).sum()
    order = 1 + np.unique(instance.waited[rows] + instance.urgency[rows], return_inverse=True)[1]
    worth = order[:, None] * band_worth * (count + 2) + np.where(utility >= 0, band_worth + utility, 0)
    rows, subframes = linear_sum_assignment(np.where(utility > -np.inf, -worth - stays / (2 * count), 0))
    sending = utility[rows, subframes] > -np.inf
    rows, subframes, resources = rows[sending], subframes[sending], Resources.empty(count)
    resources.subframe[rows], resources.utility[rows] = subframes, utility[rows, subframes]
    resources.mask[rows] = demands.sets.mask[sets[rows, 0, subframes]]
    return resources
