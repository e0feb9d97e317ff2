"""One run of a campaign. It depends on the seed and its number alone, so any machine gives the same."""

from bisect import bisect_left
from typing import Any, Literal, NamedTuple

import numpy as np

from mode3 import conflict_matrices, solve
from mode3.phy.rates import capacity_mbps
from mode3_sim.paper.assumptions import Assumptions
from mode3_sim.paper.random_allocation import random_allocation
from mode3_sim.paper.scenarios import SCENARIOS

TOLERANCES_MBPS = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
PRINTED = ("exact", "relaxed_quadratic")
_LIMIT_MS = 10_000  # of counted work, not of the clock
_FEASIBILITY_LIMITS_MS = (25, 250, 60_000)
Record = dict[str, Any]


class Task(NamedTuple):
    """A `fast` task has the default formulation, random allocation and the sweep; a `slow` one the others."""

    kind: Literal["fast", "slow"]
    run: int


def perform(assumptions: Assumptions, seed: int, task: Task) -> Record:
    """By scenario: the demands, and what each method made of them."""
    record: Record = {}
    for number, (name, scenario) in enumerate(SCENARIOS.items()):
        rng = np.random.default_rng([seed, task.run, number])
        problem = assumptions.draw_problem(scenario, rng)
        methods = {
            method: _solve(problem, method) for method in (PRINTED if task.kind == "slow" else ["relaxed"])
        }
        record[name] = {
            "demands_mbps": [report["rate_mbps"] for report in problem["vehicles"]],
            "methods": methods,
        }
        if task.kind == "fast":
            methods["random"] = {"status": "feasible", "rates_mbps": _random_mbps(problem, rng, assumptions)}
            if name == "1":
                record[name]["least_tolerance_mbps"] = _least_tolerance_mbps(problem)
        else:
            record[name]["products"] = _products(problem)
    return record


def _random_mbps(problem: dict[str, Any], rng: np.random.Generator, assumptions: Assumptions) -> list[float]:
    pool, reports = problem["pool"], problem["vehicles"]
    clusters = [report["clusters"] for report in reports]
    subframe, mask = random_allocation(
        clusters, pool["subframes"], pool["subchannels"], rng, assumptions.random_width
    )
    sinr_db = np.array([report["sinr_db"][row] for report, row in zip(reports, subframe, strict=True)])
    capacity = capacity_mbps(sinr_db, np.zeros(len(reports), bool), pool["subchannel_bandwidth_mhz"])
    held = mask[:, None] >> np.arange(pool["subchannels"]) & 1
    rates: list[float] = (capacity * held).sum(axis=1).round(9).tolist()
    return rates


def is_feasible(problem: dict[str, Any], tolerance_mbps: float) -> bool:
    """Any allocation will do, so a short search comes first. One that stays undecided counts as failed."""
    for limit_ms in _FEASIBILITY_LIMITS_MS:
        solver = {"admission": "strict", "time_limit_ms": limit_ms}
        status = solve(
            problem | {"tolerance_mbps": tolerance_mbps, "solver": solver}, deterministic=True
        ).status
        if status != "unknown":
            return status != "infeasible"
    return False


def _least_tolerance_mbps(problem: dict[str, Any]) -> float | None:
    """A wider band never hurts, so bisection finds where the sweep turns feasible."""
    index = bisect_left(
        TOLERANCES_MBPS, True, key=lambda tolerance_mbps: is_feasible(problem, tolerance_mbps)
    )
    return TOLERANCES_MBPS[index] if index < len(TOLERANCES_MBPS) else None


def _solve(problem: dict[str, Any], formulation: str) -> Record:
    solver = {"formulation": formulation, "admission": "strict", "time_limit_ms": _LIMIT_MS}
    result = solve(problem | {"solver": solver}, deterministic=True)
    rates = [round(grant.rate_mbps, 9) for grant in result.grants if grant.status == "granted"]
    return {"status": result.status, "rates_mbps": rates, "solve_ms": result.solve_ms}


def _products(problem: dict[str, Any]) -> int:
    return conflict_matrices(problem).products(problem["pool"]["subchannels"])
