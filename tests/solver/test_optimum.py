"""The solver against brute force, on small random topologies."""

import pytest
from hypothesis import given, settings

from mode3 import InputError, solve
from mode3.codec.problem import Problem, fleet_of
from mode3.planning import schedule
from mode3.solver import Budget, Effort
from tests.support import brute_force
from tests.support.problems import family, small_problems


def score(result):
    statuses = [grant.status for grant in result.grants]
    return len(statuses) - statuses.count("denied"), statuses.count("granted"), result.sum_rate_mbps


def with_solver(problem, **solver):
    return problem | {"solver": solver}


@settings(max_examples=250)
@given(small_problems())
def test_both_admissions_agree_with_brute_force(problem):
    best = brute_force.optimum(problem)
    result = solve(problem)
    assert result.status == "optimal"
    assert score(result) == pytest.approx(best, abs=1e-4)
    assert (result.bound_mbps, result.gap) == (result.sum_rate_mbps, 0)

    strict = solve(with_solver(problem, admission="strict"))
    feasible = best[1] == len(problem["vehicles"])
    assert strict.status == ("optimal" if feasible else "infeasible")
    assert score(strict) == pytest.approx(best if feasible else (0, 0, 0), abs=1e-4)


@settings(max_examples=150)
@given(small_problems(admission="strict"))
def test_the_three_formulations_agree(problem):
    for vehicle in problem["vehicles"]:
        vehicle["tolerance_mbps"] *= 2  # so that more are feasible
    ours = solve(problem)
    for formulation in ("exact", "relaxed_quadratic"):
        theirs = solve(with_solver(problem, formulation=formulation))
        assert theirs.status == ours.status
        assert score(theirs) == pytest.approx(score(ours), abs=1e-4)


def test_the_three_formulations_agree_on_scenario_1():
    sums = [
        solve(family("s1", 1, formulation=formulation, admission="strict", time_limit_ms=100_000))
        for formulation in ("relaxed", "exact", "relaxed_quadratic")
    ]
    assert [result.status for result in sums] == ["optimal"] * 3
    assert [result.sum_rate_mbps for result in sums] == pytest.approx([sums[0].sum_rate_mbps] * 3, abs=1e-3)


@pytest.mark.parametrize("formulation", ["exact", "relaxed_quadratic"])
def test_a_printed_model_refuses_what_it_cannot_do(formulation):
    with pytest.raises(InputError, match=r"needs \d+ products.*use 'relaxed'"):
        solve(family("road190", formulation=formulation))
    with pytest.raises(InputError, match="only admission 'strict'"):
        solve(family("s1", formulation=formulation, admission="best_effort"))


@given(small_problems(objective="reliability"))
def test_reliability_admits_the_most_on_the_fewest_subchannels(problem):
    result = solve(problem)
    held = sum(len(grant.subchannels) for grant in result.grants if grant.status == "granted")
    *counts, least_held = brute_force.optimum(problem, reliability=True)
    assert list(score(result)[:2]) == counts
    if counts[0] == len(result.grants):  # or else receptions decide who sends, before widths do
        assert -held == least_held
        assert result.status == ("optimal" if result.interference == 0 else "feasible")


@given(small_problems())
def test_the_search_never_claims_more_than_is_true(problem):
    best, given_problem = brute_force.optimum(problem), Problem(**problem)
    fleet = fleet_of(given_problem, given_problem.vehicles)
    result = schedule(fleet, Budget.start(1000, deterministic=True), effort=Effort.SEARCH).result()
    assert result.bound_mbps >= best[2] - 1e-4
    assert result.status == "feasible" or score(result) == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("name", ["s1", "s2a", "s2b", "tight", "overload"])
def test_status_and_bound_stay_honest_when_the_work_runs_out(name):
    best = solve(family(name, 2, time_limit_ms=100_000))
    assert best.status == "optimal"
    cut_short = [
        solve(family(name, 2, time_limit_ms=ms), deterministic=True) for ms in (1, 12, 16, 20, 30, 50)
    ]
    assert cut_short[0].status == "feasible"
    for result in cut_short:
        assert result.bound_mbps >= best.sum_rate_mbps - 1e-4
        assert result.gap == pytest.approx(1 - result.sum_rate_mbps / result.bound_mbps)
        assert result.status == "feasible" or score(result) == pytest.approx(score(best), abs=1e-4)


def test_strict_admission_without_time_is_unknown_and_not_infeasible():
    result = solve(family("tight", 2, admission="strict", time_limit_ms=0.001), deterministic=True)
    assert (result.status, {grant.reason for grant in result.grants}) == ("unknown", {"time_limit"})


@pytest.mark.parametrize("name", ["road330", "road1020"])
def test_a_road_has_everyone_in_band_and_a_small_gap(name):
    result = solve(family(name, time_limit_ms=80), deterministic=True)
    assert score(result)[1] == len(result.grants)
    assert 0 < result.gap < 0.005
