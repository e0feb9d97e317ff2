"""Looks for the assumptions that best match four of the paper's numbers.

They are the two success rates of Scenario 1, and the random allocation's mean and deviation over all classes.
Only the distributions nearest to the last two are solved.
"""

import argparse
from functools import partial
from itertools import product

import numpy as np

from mode3.terminal import print_table
from mode3_sim.campaign import Job, campaign
from mode3_sim.paper import published
from mode3_sim.paper.assumptions import Assumptions, RandomWidth, Spread
from mode3_sim.paper.random_allocation import random_allocation
from mode3_sim.paper.runs import is_feasible
from mode3_sim.paper.scenarios import BANDWIDTH_MHZ, SCENARIOS

SEED = 1_000_000  # not that of the campaigns that judge the fit
KEPT = 6
SCENARIO = SCENARIOS["1"]
CANDIDATES = [
    *(f"uniform:{low},{high}" for low, high in product(range(-10, 7), range(16, 39))),
    *(
        f"normal:{mean},{deviation}"
        for mean, deviation in product(np.arange(5, 20, 0.5), np.arange(3, 15, 0.5))
    ),
    *(f"rayleigh:{mean}" for mean in range(8, 25)),
]


def success(assumptions, runs):
    problems = [assumptions.draw_problem(SCENARIO, np.random.default_rng([SEED, run])) for run in range(runs)]
    return [np.mean([is_feasible(problem, tolerance) for problem in problems]) for tolerance in (0.8, 0.4)]


def random_figures(width):
    """For each candidate: the mean and the deviation of the random allocation's rates."""
    rng = np.random.default_rng(SEED)
    masks = np.concatenate([random_allocation(SCENARIO.clusters, 16, 4, rng, width)[1] for _ in range(300)])
    held, figures = masks[:, None] >> np.arange(4) & 1, {}
    for sinr in CANDIDATES:
        sinr_db = Assumptions(sinr=sinr).draw_sinr_db(held.shape, np.random.default_rng(SEED))
        rates = (BANDWIDTH_MHZ * np.log2(1 + 10 ** (sinr_db / 10)) * held).sum(axis=1)
        figures[sinr] = [rates.mean(), rates.std()]
    return figures


def error(figures, target):
    return np.sqrt(np.mean((figures / target - 1) ** 2))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=40)
    runs = parser.parse_args().runs
    mean, _, _, deviation = np.mean(list(published.RATES_MBPS["1", "random"].values()), axis=0)
    target = np.array([mean, deviation, published.SUCCESS["1", 0.8], published.SUCCESS["1", 0.4]])

    near = {}
    for width in RandomWidth:
        figures = random_figures(width)
        for sinr in sorted(figures, key=lambda sinr: error(figures[sinr], target[:2]))[:KEPT]:
            for spread in Spread:
                near[Assumptions(sinr=sinr, spread=spread, random_width=width)] = figures[sinr]
    with campaign(len(near), journal=None, workers=None, dask=None, quiet=False) as running:
        found = running.run([Job({}, partial(success, tried, runs)) for tried in near])
        fits = {tried: near[tried] + rates for tried, rates in zip(near, found, strict=True)}

    rows = [["published", "", "", *target.round(2), ""]]
    for kind in product(RandomWidth, Spread):
        own = (tried for tried in fits if (tried.random_width, tried.spread) == kind)
        for tried in sorted(own, key=lambda tried: error(fits[tried], target))[:2]:
            rows.append([tried.sinr, *kind, *np.round(fits[tried], 2), f"{error(fits[tried], target):.1%}"])
    print(f"{len(CANDIDATES)} distributions; the nearest {KEPT} for each width were solved {runs} times")
    headings = ["SINR", "width", "spread", "mean", "deviation", "ε 0.8", "ε 0.4", "RMS error"]
    print_table(headings, rows, labels=3)


if __name__ == "__main__":
    main()
