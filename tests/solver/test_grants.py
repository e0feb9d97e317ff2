from dataclasses import replace

import pytest

from mode3 import Problem, solve
from mode3.model.batch.fleet import Fleet
from mode3.solver import Budget, allocation, scheduling
from tests.support.problems import CQI_15_MBPS, problem, report, toy


def outcomes(result):
    return sorted((grant.status, grant.reason) for grant in result.grants)


@pytest.mark.parametrize("formulation", ["relaxed", "exact"])
@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(
    ("beyond_mbps", "status"), [(0, "optimal"), (5e-10, "optimal"), (1e-8, "infeasible")]
)
def test_the_ends_of_a_band_are_judged_on_the_real_rate(formulation, side, beyond_mbps, status):
    vehicle = report(rate_mbps=CQI_15_MBPS + side * (0.8 + beyond_mbps))
    assert solve(problem(vehicle, admission="strict", formulation=formulation)).status == status


def test_an_empty_problem_is_optimal():
    result = solve({})
    assert (result.status, result.grants, result.gap) == ("optimal", [], 0)


@pytest.mark.parametrize("table", [{"cqi": 0}, {"sinr_db": [None, None]}])
def test_a_vehicle_with_nothing_usable_is_denied_and_harms_nobody(table):
    result = solve(problem(report("deaf", **table), report("other")))
    assert outcomes(result) == [("denied", "no_usable_subchannel"), ("granted", None)]
    assert "CQI above 0" in result.grants[0].advice


def test_a_degraded_vehicle_gets_the_subchannels_nearest_its_demand():
    result = solve(problem(report(rate_mbps=10, tolerance_mbps=0.1, cqi=[15, 9, 12]), subchannels=3))
    assert result.grants[0].subchannels == [0, 1]
    assert result.sum_rate_mbps == result.grants[0].rate_mbps  # 10.03, which is in band
    (grant,) = solve(
        problem(report(rate_mbps=11.5, tolerance_mbps=0.1, cqi=[15, 9, 12]), subchannels=3)
    ).grants
    assert (grant.status, grant.reason, grant.subchannels) == ("degraded", "band_unreachable", [0, 2])


def test_a_full_cluster_denies_the_rest():
    result = solve(problem(report("a"), report("b"), report("c")))
    assert outcomes(result) == [("denied", "cluster_full"), ("granted", None), ("granted", None)]


def test_nobody_is_silenced_to_serve_anothers_rate():
    greedy, modest = report("greedy", "a", rate_mbps=14), report("modest", "b")
    result = solve(problem(greedy, modest, report("bridge", ["a", "b"])))
    assert outcomes(result) == [("degraded", "subchannels_taken"), ("granted", None), ("granted", None)]


def test_a_conflicting_allocation_never_leaves(monkeypatch):
    sound = allocation.grants_of

    def all_in_one_subframe(*arguments):
        grants = sound(*arguments)
        return replace(grants, subframe=0 * grants.subframe)

    monkeypatch.setattr(allocation, "grants_of", all_in_one_subframe)
    given = Problem(**toy())
    with pytest.raises(scheduling.VerificationError, match="Type II: v1 and v2"):
        scheduling.schedule(Fleet.of(given, given.vehicles), Budget.start(1000))


def test_reliability_pairs_each_vehicle_with_the_farthest():
    vehicles = [report(f"v{x_m}", None, position_m=[x_m, 0]) for x_m in (0, 400, 800, 1200)]
    result = solve(problem(*vehicles, subchannels=1, objective="reliability"))
    first, second, third, fourth = (grant.subframe for grant in result.grants)
    assert first == third != second == fourth


def test_reliability_grants_above_the_band_and_warns_of_missing_positions():
    result = solve(problem(report(rate_mbps=1), objective="reliability"))
    assert (result.grants[0].status, len(result.grants[0].subchannels)) == ("granted", 1)
    assert "position_m" in result.warnings[0]


def test_interference_is_nearness_times_coupling_over_the_pairs_in_a_subframe():
    only = {"a": (0, [15, 0]), "b": (150, [0, 15]), "c": (300, [15, 0])}
    vehicles = [report(name, name, position_m=[x_m, 0], cqi=cqi) for name, (x_m, cqi) in only.items()]
    result = solve(problem(*vehicles, report("nowhere", "d"), subframes=1, objective="reliability"))
    assert result.interference == pytest.approx(2 * 0.06 / (1 + 1**4) + 1 / (1 + 2**4))
