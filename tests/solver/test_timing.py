"""The arithmetic behind deadlines. How fast anything is, is for the benchmarks."""

from mode3 import solve
from mode3.cell.margin import Margin
from mode3.solver import Budget
from tests.support.problems import family, places


def test_a_deterministic_budget_counts_only_work():
    budget = Budget.start(80, deterministic=True)
    part = budget.less(20).share(0.5)
    part.charge(10)
    assert (part.left_ms, budget.left_ms) == (20, 70)


def test_counted_work_gives_the_same_unfinished_answer_every_time():
    first, second = (solve(family("road190", time_limit_ms=80), deterministic=True) for _ in range(2))
    assert first.status == "feasible"
    assert places(first.grants) == places(second.grants)


def test_the_margin_grows_after_a_stall_and_then_fades():
    margin = Margin()
    assert margin.limit_ms(80, 100) == 80
    margin.note(30, 100)
    assert (margin.limit_ms(80, 100), margin.limit_ms(500, 100)) == (55, 500)
    margin.note(5000, 100)
    assert margin.limit_ms(80, 100) == 32
    for _ in range(200):
        margin.note(1, 100)
    assert margin.limit_ms(80, 100) == 80
