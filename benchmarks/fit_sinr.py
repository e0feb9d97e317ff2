"""Looks for the assumptions that best match four of the paper's numbers.

They are the two success rates of Scenario 1, and the random allocation's mean and deviation over all classes.
Distributions that miss the last two by over 10% are dropped before any solving.
"""

import argparse
from itertools import product

import numpy as np

from mode3.terminal import print_table
from mode3_sim.paper import published
from mode3_sim.paper.assumptions import Assumptions, Spread
from mode3_sim.paper.campaign import local_executor
from mode3_sim.paper.random_allocation import random_allocation
from mode3_sim.paper.runs import is_feasible
from mode3_sim.paper.scenarios import BANDWIDTH_MHZ, SCENARIOS

SEED = 1_000_000  # not that of the campaigns that judge the fit
SCENARIO = SCENARIOS["1"]
CANDIDATES = [
    *(f"uniform:{low},{high}" for low, high in product(range(-6, 7, 2), range(16, 37, 2))),
    *(
        f"normal:{mean},{deviation}"
        for mean, deviation in product(np.arange(5, 20, 0.5), np.arange(3, 11, 0.5))
    ),
    *(f"rayleigh:{mean}" for mean in range(8, 25)),
]


def success(assumptions, runs):
    problems = [assumptions.draw_problem(SCENARIO, np.random.default_rng([SEED, run])) for run in range(runs)]
    return [np.mean([is_feasible(problem, tolerance) for problem in problems]) for tolerance in (0.8, 0.4)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=40)
    runs = parser.parse_args().runs
    mean, _, _, deviation = np.mean(list(published.RATES_MBPS["1", "random"].values()), axis=0)
    target = np.array([mean, deviation, published.SUCCESS["1", 0.8], published.SUCCESS["1", 0.4]])

    rng = np.random.default_rng(SEED)
    masks = np.concatenate([random_allocation(SCENARIO.clusters, 16, 4, rng)[1] for _ in range(300)])
    held = masks[:, None] >> np.arange(4) & 1
    near = {}
    for sinr in CANDIDATES:
        sinr_db = Assumptions(sinr=sinr).draw_sinr_db(held.shape, np.random.default_rng(SEED))
        rates = (BANDWIDTH_MHZ * np.log2(1 + 10 ** (sinr_db / 10)) * held).sum(axis=1)
        if (abs(np.array([rates.mean(), rates.std()]) / target[:2] - 1) < 0.1).all():
            near[Assumptions(sinr=sinr).sinr] = [rates.mean(), rates.std()]

    tried = [Assumptions(sinr=sinr, spread=spread) for sinr, spread in product(near, Spread)]
    with local_executor(None) as executor:
        found = list(executor.map(success, tried, [runs] * len(tried)))
    figures = np.array(
        [near[assumptions.sinr] + rates for assumptions, rates in zip(tried, found, strict=True)]
    )
    errors = np.sqrt(((figures / target - 1) ** 2).mean(axis=1))
    rows = [["published", "", *target.round(2), ""]]
    for spread in Spread:
        best = [i for i in np.argsort(errors, kind="stable") if tried[i].spread is spread][:3]
        rows += [[tried[i].sinr, spread, *figures[i].round(2), f"{errors[i]:.1%}"] for i in best]
    print(
        f"{len(CANDIDATES)} distributions, {len(near)} near the random allocation's figures, {runs} runs each"
    )
    print_table(["SINR", "spread", "mean", "deviation", "ε 0.8", "ε 0.4", "RMS error"], rows, labels=2)


if __name__ == "__main__":
    main()
