from dataclasses import replace
from itertools import combinations

import pytest

from mode3 import Problem, solve
from mode3.codec.problem import fleet_of
from mode3.planning import scheduling
from mode3.solver import Budget, allocation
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
        scheduling.schedule(fleet_of(given, given.vehicles), Budget.start(1000))


def test_reliability_pairs_each_vehicle_with_the_farthest():
    vehicles = [report(f"v{x_m}", None, position_m=[x_m, 0]) for x_m in (0, 400, 800, 1200)]
    result = solve(problem(*vehicles, subchannels=1, objective="reliability"))
    first, second, third, fourth = (grant.subframe for grant in result.grants)
    assert first == third != second == fourth


def test_reliability_grants_above_the_band_and_warns_of_missing_positions():
    result = solve(problem(report(rate_mbps=1), objective="reliability"))
    assert (result.grants[0].status, len(result.grants[0].subchannels)) == ("granted", 1)
    assert "position_m" in result.warnings[0]


@pytest.mark.parametrize(
    ("other", "subchannel", "interference"),
    [
        ({"position_m": [0, 0]}, 0, 1),
        ({"position_m": [150, 0]}, 0, 0.5),
        ({"position_m": [90, 120]}, 0, 0.5),
        ({"position_m": [300, 0]}, 0, 0.05882),
        ({"position_m": [0, 0]}, 1, 0.06),
        ({"position_m": [150, 0]}, 1, 0.03),
        ({}, 0, 0),
    ],
)
def test_the_interference_of_a_pair_is_as_the_manual_says(other, subchannel, interference):
    one = report("a", "a", position_m=[0, 0], cqi=[15, 0])
    two = report("b", "b", cqi=[15 * (k == subchannel) for k in range(2)], **other)
    result = solve(problem(one, two, subframes=1, objective="reliability"))
    assert result.interference == pytest.approx(interference, abs=1e-5)


@pytest.mark.parametrize(("subframes", "pairs"), [(1, 6), (2, 2), (4, 0)])
def test_interference_counts_each_pair_in_a_subframe_once(subframes, pairs):
    vehicles = [report(name, name, position_m=[0, 0]) for name in "abcd"]
    result = solve(problem(*vehicles, subframes=subframes, subchannels=1, objective="reliability"))
    sharing = sum(a.subframe == b.subframe for a, b in combinations(result.grants, 2))
    assert (sharing, result.interference) == (pairs, pytest.approx(pairs))
