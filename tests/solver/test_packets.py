"""Packets, priorities and the price of a move."""

from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings

from mode3 import solve, verify
from mode3.codec.problem import fleet_of, read_problem
from mode3.phy.lte import Lte
from mode3.phy.transport import blocks_for
from mode3.planning import schedule
from mode3.solver import Budget, Memory
from tests.support import brute_force
from tests.support.problems import mixed_problems, packet, places, problem, report

LTE = {"pool": "lte_10mhz"}


def counts(document, result):
    priority = [vehicle.get("priority", 5) for vehicle in document["vehicles"]]
    statuses = [
        [g.status for g, own in zip(result.grants, priority, strict=True) if own == p]
        for p in sorted(set(priority))
    ]
    return *(len(tier) - tier.count("denied") for tier in statuses), *(
        tier.count("granted") for tier in statuses
    )


def run(*documents, limit_ms=10_000):
    memory = Memory()
    for window, document in enumerate(documents):
        scheduled = schedule(
            fleet_of(*read_problem(document)), Budget.start(limit_ms, True), memory, window=window
        )
        memory = scheduled.memory
        yield scheduled.result()


@settings(max_examples=250)
@given(mixed_problems())
def test_mixed_fleets_agree_with_brute_force(document):
    result = solve(document)
    assert result.status == "optimal"
    assert (*counts(document, result), result.sum_rate_mbps) == pytest.approx(
        brute_force.optimum(document), abs=1e-4
    )
    assert verify(document, result).valid


@given(mixed_problems(objective="reliability"))
def test_mixed_fleets_get_their_counts_under_reliability(document):
    assert counts(document, solve(document)) == brute_force.optimum(document, reliability=True)[:-1]


@given(mixed_problems(change_price=1.5), mixed_problems())
def test_the_price_of_a_move_agrees_with_brute_force(document, earlier):
    earlier["pool"] = document["pool"]
    for vehicle in earlier["vehicles"]:
        vehicle |= {"cqi": 15, "sinr_db": None}
    first, second = run(earlier, document)
    if any(grant.status == "denied" for grant in first.grants):
        return  # its wait would come before the rates
    held = places(first.grants)

    def bonus(vehicle, place):
        return 1.5 * (held.get(vehicle["vehicle_id"]) == (place[0], sorted(place[1])))

    stayed = sum(
        g.status == "granted" and held.get(g.vehicle_id) == (g.subframe, g.subchannels) for g in second.grants
    )
    found = (*counts(document, second), second.sum_rate_mbps + 1.5 * stayed)
    assert found == pytest.approx(brute_force.optimum(document, bonus=bonus), abs=1e-4)


def test_the_lowest_mcs_and_the_sinr_that_it_needs():
    found = blocks_for(Lte(5, 1.8), np.array([190, 300]))
    assert found.mcs[:, 1:4].tolist() == [[12, 5, 3], [16, 8, 6]]
    assert found.needed_db[0, 2] == pytest.approx(2.0, abs=0.05)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"packet_bytes": 190}, ("granted", None, 1, 12, 201)),
        ({"packet_bytes": 300, "mcs": 7}, ("granted", None, 3, 7, 421)),
        ({"packet_bytes": 300, "sinr_db": 6}, ("granted", None, 2, 8, 317)),
        ({"packet_bytes": 300, "sinr_db": -9}, ("degraded", "channel_too_weak", 5, 3, 349)),
        ({"packet_bytes": 2577, "cqi": 15}, ("granted", None, 5, 20, 2577)),
        ({"packet_bytes": 2578}, ("denied", "packet_too_large", 0, None, None)),
        ({"packet_bytes": 300, "mcs": 0}, ("denied", "packet_too_large", 0, None, None)),
        ({"packet_bytes": 2000, "cqi": [9, 9, 0, 9, 9]}, ("denied", "packet_too_large", 0, None, None)),
        ({"packet_bytes": 2000, "cqi": 0}, ("denied", "no_usable_subchannel", 0, None, None)),
    ],
)
def test_a_packet_takes_the_narrowest_run_that_carries_it(fields, expected):
    (g,) = solve(LTE | {"vehicles": [packet(**fields)]}).grants
    assert (g.status, g.reason, len(g.subchannels), g.mcs, g.transport_block_bytes) == expected
    assert g.rate_mbps == (fields["packet_bytes"] * 8 / 1000 if g.subchannels else 0)


@pytest.mark.parametrize(
    ("claim", "fault"),
    [
        ({"mcs": 7}, "too small for its 300"),
        ({"mcs": 8, "transport_block_bytes": 400}, "MCS 8 on its run gives 317"),
        ({"mcs": 20}, "does not carry"),
        ({"subchannels": [0]}, "does not carry"),
        ({"status": "degraded"}, "channel carries"),
    ],
)
def test_the_verifier_checks_the_block_and_the_channel(claim, fault):
    document = LTE | {"vehicles": [packet(sinr_db=6)]}
    sound = {"vehicle_id": "v1", "subframe": 0, "subchannels": [0, 1]}
    assert verify(document, [sound]).valid
    assert fault in verify(document, [sound | claim]).violations.type_1[0].message


@pytest.mark.parametrize("objective", ["sum_rate", "reliability"])
@pytest.mark.parametrize("limit_ms", [0.001, 80])
def test_an_ambulance_is_never_denied_for_cars(objective, limit_ms):
    cars = [report(f"{name}{i}", name, position_m=[i, 0]) for name in "abc" for i in range(30)]
    ambulance = report("ambulance", list("abc"), priority=1, position_m=[0, 9])
    documents = (
        problem(*cars, *more, subframes=8, subchannels=3, objective=objective)
        for more in [[]] + [[ambulance]] * 8
    )
    for result in islice(run(*documents, limit_ms=limit_ms), 1, None):
        assert result.grants[-1].status == "granted"


@pytest.mark.parametrize(("price", "since"), [(None, [0, 1, 1]), (0.5, [0, 1, 1]), (0.6, [0, 0, 0])])
def test_a_move_must_gain_its_price_and_restarts_since(price, since):
    tables = [[[15], [14]], [[14], [15]], [[14], [15]]]  # 0.55 Mbps apart
    documents = (problem(report(cqi=cqi), subchannels=1, change_price=price) for cqi in tables)
    assert [result.grants[0].since for result in run(*documents)] == since


def test_a_packet_keeps_its_place_while_its_size_changes():
    results = list(run(*(LTE | {"vehicles": [packet(packet_bytes=size)]} for size in (300, 190, 600))))
    assert [(r.changed, r.grants[0].mcs, r.grants[0].since) for r in results] == [
        (0, 16, 0),
        (0, 12, 0),
        (1, 15, 2),
    ]


def test_a_packet_whose_block_is_too_small_is_not_in_band():
    claim = {"vehicle_id": "v", "subframe": 0, "subchannels": [0], "mcs": 3}
    verdict = verify(LTE | {"vehicles": [{"vehicle_id": "v", "packet_bytes": 300, "clusters": "a"}]}, [claim])
    assert (verdict.sending, verdict.in_band, verdict.sum_rate_mbps) == (1, 0, 0)
    assert len(verdict.violations.type_1) == 1
