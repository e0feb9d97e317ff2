from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mode3 import conflict_matrices, verify
from mode3.codec.problem import fleet_of, read_problem
from mode3.planning import schedule
from mode3.rules.verifier import check
from mode3.solver import Budget
from tests.support import brute_force
from tests.support.problems import packet, problem, report, small_problems, toy

SOUND = {"v1": (0, [0]), "v2": (1, [0]), "v3": (2, [0]), "v4": (2, [1])}


def grant(name, subframe, subchannels, **fields):
    return {"vehicle_id": name, "subframe": subframe, "subchannels": subchannels} | fields


def grants(**changes):
    return [grant(name, *place) for name, place in (SOUND | changes).items()]


def blamed(verdict):
    return {kind: [v.vehicles for v in found] for kind, found in verdict.violations if found}


def test_the_toy_example_gives_the_papers_matrices():
    found = conflict_matrices(toy())
    assert found.g_tilde.toarray().tolist() == [[0, 1, 1, 1], [0, 0, 1, 1], [0, 0, 0, 0], [0, 0, 0, 0]]
    assert found.q_tilde.toarray().tolist() == [[0, 0, 0], [1, 0, 0], [1, 1, 0]]
    assert found.h_tilde.toarray().tolist() == [[0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 1, 0]]


@given(small_problems())
def test_the_matrices_and_their_factors_name_the_pairs_that_conflict(problem):
    found, vehicles = conflict_matrices(problem), problem["vehicles"]
    pairs = {2: [], 4: [], None: []}
    for (i, one), (j, other) in combinations(enumerate(vehicles), 2):
        pairs[brute_force.conflict(problem, one, other, (0, [0]), (0, [0]))].append((i, j))
    subframes = combinations(range(problem["pool"]["subframes"]), 2)
    # G̃ is an upper triangle, and the other two are lower ones.
    expected = {"g": pairs[2], "h": [(j, i) for i, j in pairs[4]], "q": [(j, i) for i, j in subframes]}
    for name, wanted in expected.items():
        minus, plus, tilde = (getattr(found, f"{name}_{part}") for part in ("minus", "plus", "tilde"))
        assert sorted(zip(*tilde.nonzero(), strict=True)) == sorted(wanted)
        assert sorted(zip(minus.nonzero()[1], plus.nonzero()[1], strict=True)) == sorted(wanted)


def test_a_sound_allocation_passes():
    verdict = verify(toy(), grants())
    assert (verdict.valid, verdict.sending, verdict.in_band) == (True, 4, 4)
    assert verdict.sum_rate_mbps == pytest.approx(4 * 1.26 * 5.5547)


@pytest.mark.parametrize(
    ("planted", "expected"),
    [
        (grants(v1=(0, [0, 1])), {"type_1": [["v1"]]}),
        (grants(v2=(0, [1])), {"type_2": [["v1", "v2"]]}),
        (grants(v4=(2, [0])), {"type_4": [["v3", "v4"]]}),
        (grants(v1=(3, [0])), {"malformed": [["v1"]]}),
        (grants(v1=(0, [0, 0])), {"malformed": [["v1"]]}),
        (grants()[1:], {"malformed": [["v1"]]}),
        (grants(ghost=(0, [2])), {"malformed": [["ghost"]]}),
        ([grant("v1", 0, [0], rate_mbps=7.5), *grants()[1:]], {"type_1": [["v1"]]}),
        ([grant("v1", 0, [0], status="degraded"), *grants()[1:]], {"type_1": [["v1"]]}),
    ],
)
def test_a_planted_fault_names_its_vehicles(planted, expected):
    verdict = verify(toy(), planted)
    assert not verdict.valid
    assert blamed(verdict) == expected


def test_two_subframes_for_one_vehicle_break_type_3():
    verdict = verify(problem(report(rate_mbps=14)), [grant("v1", 0, [0]), grant("v1", 1, [0])])
    assert blamed(verdict)["type_3"] == [["v1"]]


def test_a_gap_in_a_contiguous_pool_and_an_unusable_subchannel_are_malformed():
    gapped = verify(problem(report(rate_mbps=14), subchannels=3, contiguous=True), [grant("v1", 0, [0, 2])])
    assert "not contiguous" in gapped.messages()[0]
    assert "unusable" in verify(problem(report(cqi=[15, 0])), [grant("v1", 0, [0, 1])]).messages()[0]


@given(small_problems(), st.randoms())
def test_conflicts_agree_with_a_pairwise_check(problem, random):
    held = [
        (vehicle, random.choice(options))
        for vehicle in problem["vehicles"]
        if (options := list(brute_force.choices(problem, vehicle)))
    ]
    expected = {2: [], 4: [], None: []}
    for (one, place), (other, other_place) in combinations(held, 2):
        kind = brute_force.conflict(problem, one, other, place, other_place)
        expected[kind].append([one["vehicle_id"], other["vehicle_id"]])
    found = blamed(verify(problem, [grant(v["vehicle_id"], place[0], sorted(place[1])) for v, place in held]))
    assert sorted(found.get("type_2", [])) == expected[2]
    assert sorted(map(list, set(map(tuple, found.get("type_4", []))))) == expected[4]


@pytest.mark.parametrize("named", [False, True])
def test_in_a_fleet_of_many_words_the_clashes_are_those_of_the_matrices(named):
    rng, count = np.random.default_rng(0), 700
    places = rng.integers(count, size=(count, 2)) if named else rng.uniform(0, 2000, (count, 2))
    columns = {"vehicle_id": range(count), "clusters" if named else "position_m": places.tolist()}
    crowd = {"pool": "lte_10mhz", "vehicles": {"columns": columns | {"packet_bytes": 50}}}
    subframe, subchannel = rng.integers(40, size=count), rng.integers(5, size=count)
    claims = list(map(grant, range(count), subframe.tolist(), subchannel[:, None].tolist()))
    found, matrices = blamed(verify(crowd, claims)), conflict_matrices(crowd)
    for kind, matrix, place in (
        ("type_2", matrices.g_tilde, subframe),
        ("type_4", matrices.h_tilde.T, 5 * subframe + subchannel),
    ):
        pairs = sorted(
            [int(a), int(b)] for a, b in zip(*matrix.nonzero(), strict=True) if place[a] == place[b]
        )
        assert found[kind] == [[str(a), str(b)] for a, b in pairs]


@pytest.mark.parametrize(
    ("flow_id", "arrival_ms", "faults"),
    [(["a", "b"], [0, 50], 0), (["a", "a"], [0, 50], 2), (["a", "b"], [0, 51], 2), (None, [], 4)],
)
def test_the_solvers_own_grants_must_name_their_packets(flow_id, arrival_ms, faults):
    packets = [packet(flow_id=name, arrival_ms=at_ms, interval_ms=0) for name, at_ms in (("a", 0), ("b", 50))]
    fleet = fleet_of(*read_problem({"pool": "lte_10mhz", "vehicles": packets}))
    named = replace(
        schedule(fleet, Budget.start(80)).grants, flow_id=flow_id, arrival_ms=np.array(arrival_ms)
    )
    assert len(check(fleet, named).violations.malformed) == faults
