"""A result's `bound_mbps`: the most that the optimum's rates can add up to."""

import numpy as np

from mode3.phy.rates import capacity_mbps
from mode3.schema.packed import expand
from mode3.solver.problem.instance import Instance, Solution
from mode3.solver.problem.patterns import Shortlist
from mode3.solver.problem.utilities import BPS_PER_MBPS


def bound_mbps(instance: Instance, solution: Solution) -> float:
    if instance.reliable:
        return _thrifty_bound_mbps(instance, solution)
    bound = solution.bound
    if instance.fleet.neighbours:  # who might have been elsewhere
        bound = instance.best_alone.clip(0).sum()
    if instance.demands.stay_bonus:  # utilities then hold more than rates
        plain = instance.demands._replace(stay_bonus=0.0, blocked=instance.rows.blocked)
        bound = min(bound, Shortlist(plain).best_utility.clip(0).sum())
    # A rate's utility is rounded, and a packet's is short by its width.
    return float(bound + len(instance.rows) * instance.pool.subchannels) / BPS_PER_MBPS


def _thrifty_bound_mbps(instance: Instance, solution: Solution) -> float:
    """`reliability` does not maximise the rates, but gives nobody a subchannel to spare."""
    fleet, rows, resources = instance.fleet, instance.rows, solution.resources
    best = expand(np.fmax.reduce(fleet.quality, axis=(1, 2)))
    best_mbps = capacity_mbps(best, fleet.is_cqi, instance.pool.subchannel_bandwidth_mhz)[rows.vehicle]
    most_mbps = np.maximum(rows.demand_mbps - rows.tolerance_mbps, 0) + best_mbps
    if not (fleet.neighbours or instance.improvable(resources.utility).any()):
        # Then the optimum, too, gives each just this many.
        most_mbps = np.minimum(most_mbps, np.bitwise_count(resources.mask) * best_mbps)
    most_mbps = np.where(rows.packet_bytes > 0, rows.demand_mbps, most_mbps)
    return float(most_mbps[instance.best_alone >= 0].sum())
