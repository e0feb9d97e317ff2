"""The benchmarks' problems: the paper's topology on five pools, and roads as chains of clusters."""

from dataclasses import replace

import numpy as np

from mode3_sim.paper.scenarios import SCENARIOS, Scenario

FIRST_SEED = 5000  # the solver was tuned on other problems than these


def road(clusters, size, shared, subframes=100, subchannels=5):
    """Each cluster has `size` vehicles, of which it shares `shared` with the next."""
    stride = size - shared
    own = [
        tuple(f"c{j + 1}" for j in range(clusters) if 0 <= i - j * stride < size)
        for i in range(clusters * stride + shared)
    ]
    return Scenario(subchannels, 0.8, subframes, own)


SMALL = {
    "s1": SCENARIOS["1"],
    "s2a": SCENARIOS["2a"],
    "s2b": SCENARIOS["2b"],
    "tight": replace(SCENARIOS["1"], tolerance_mbps=0.4),
    "overload": replace(SCENARIOS["1"], subframes=12),
}
ROADS = {"road190": road(6, 40, 10, 50, 4), "road330": road(6, 80, 30), "road1020": road(20, 70, 20)}
FAMILIES = SMALL | ROADS


def problem(scenario, index, **solver):
    """SINR is uniform from 0 to 35 dB, in tenths."""
    rng = np.random.default_rng(FIRST_SEED + index)
    reports = scenario.reports(scenario.demands_mbps(rng), rng.uniform(0, 35, scenario.shape).round(1))
    return scenario.settings() | {"solver": solver, "vehicles": reports}
