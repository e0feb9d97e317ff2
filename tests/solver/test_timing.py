"""The arithmetic behind deadlines. How fast anything is, is for the benchmarks."""

import pytest

from mode3 import solve
from mode3.cell.margin import Margin
from mode3.codec.problem import fleet_of, read_problem
from mode3.planning import schedule
from mode3.solver import Budget
from mode3.solver.budget import Work
from tests.support.problems import family, places


def test_a_deterministic_budget_counts_only_work():
    budget = Budget.start(80, deterministic=True)
    part = budget.at_most(60).share(0.5)
    part.count(Work.MOVE, part.affords(Work.MOVE) / 3)
    assert (part.left_ms, budget.left_ms) == pytest.approx((20, 70))


@pytest.mark.parametrize(("name", "objective"), [("s1", "sum_rate"), ("road330", "reliability")])
def test_a_solve_that_has_a_proof_or_gains_no_more_leaves_its_time(name, objective):
    document = family(name, objective=objective)
    for i, vehicle in enumerate(document["vehicles"]):
        vehicle["position_m"] = [8 * i, 0]
    budget = Budget.start(10_000, deterministic=True)
    schedule(fleet_of(*read_problem(document)), budget)
    assert budget.left_ms > 8000


def test_counted_work_gives_the_same_unfinished_answer_every_time():
    first, second = (solve(family("road190", time_limit_ms=80), deterministic=True) for _ in range(2))
    assert first.status == "feasible"
    assert places(first.grants) == places(second.grants)


@pytest.mark.parametrize("delay_ms", [0, 10, 25, 40])
def test_the_same_delay_again_would_not_make_a_window_late(delay_ms):
    margin = Margin(notice_ms=4)
    margin.note(delay_ms, 100)
    # TS 36.213 gives a vehicle 4 ms from its grant to its subframe.
    assert 30 < margin.limit_ms(80, 100) <= min(80, 100 - 4 - delay_ms)


def test_a_long_stall_leaves_time_to_solve_and_then_fades():
    margin = Margin(notice_ms=4)
    margin.note(5000, 100)
    assert 20 < margin.limit_ms(80, 100) < 50
    assert margin.limit_ms(500, 100) == 500
    for _ in range(200):
        margin.note(1, 100)
    assert margin.limit_ms(80, 100) == 80
