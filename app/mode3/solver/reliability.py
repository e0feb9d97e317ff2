"""The search for `reliability`: who sends, who is granted, the fewest subchannels, the least interference."""

import numpy as np

from mode3.solver import heuristic
from mode3.solver.budget import Budget
from mode3.solver.degraded import settle, settle_cost_ms
from mode3.solver.grid import Grid
from mode3.solver.instance import Instance, Solution
from mode3.solver.patterns import to_bps
from mode3.solver.search import complete
from mode3.solver.spacing import Spacing


def search_reliable(instance: Instance, budget: Budget, use_cpsat: bool) -> Solution:
    """The first three levels are those of the sum-rate search, which takes over where spacing misses them."""
    topology, everyone = instance.topology, np.arange(len(instance.fleet))
    grid = heuristic.recall(instance, budget)
    recalled = grid.places.of(everyone)
    spacing = Spacing(grid)
    # Whatever the time, everyone who could have a better place gets a turn.
    wanting = (recalled.rate_bps < instance.best_bps) | ((recalled.subframe < 0) & instance.can_send)
    for block in topology.by_home(everyone):
        if wanting[block].any():
            spacing.reassign(block, budget)
    solution = complete(grid, recalled, budget.share(0.6), use_cpsat)

    # Starting at another cluster in each window gives all a turn, even if no window has time for all.
    start = int(recalled.subframe.sum() + recalled.mask.sum()) % topology.cluster_count
    clusters = topology.members[start:] + topology.members[:start]
    working = budget.less(1 + 2e-3 * len(everyone) + settle_cost_ms(grid))
    while spacing.sweep(clusters, working):
        pass
    settle(grid, budget)

    interference = spacing.cost()
    placed = not (instance.strict and (grid.places.rate_bps < 0).any())
    ideal = grid.score(everyone) == instance.ideal(everyone)
    proved = (solution.proved or ideal) and (interference == 0 or not placed)
    return Solution(grid.places, proved, _rate_bound_bps(grid, ideal), interference)


def _rate_bound_bps(grid: Grid, ideal: bool) -> int:
    """The most that the optimum's rates can add up to, though they are not what it maximises."""
    instance = grid.instance
    best_mbps = instance.capacity_mbps.max(axis=(1, 2))
    # A set with no subchannel to spare is less than one subchannel above the band's lower end.
    most_mbps = np.maximum(instance.fleet.demand_mbps - instance.fleet.tolerance_mbps, 0) + best_mbps
    if ideal:  # then the optimum, too, gives each vehicle just this many subchannels
        most_mbps = np.minimum(most_mbps, np.bitwise_count(grid.places.mask) * best_mbps)
    return int(to_bps(most_mbps)[instance.best_bps >= 0].sum())
