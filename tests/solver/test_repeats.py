"""Second copies: where the search sends them, how they are signalled, and what the verifier demands."""

import numpy as np
import pytest
from hypothesis import given

from mode3 import CellSettings, InputError, solve, verify
from mode3.cell.local import LocalCell
from mode3.phy.lte import riv
from tests.support.problems import mixed_problems

ON, OFF = ({"objective": "reliability", "repeats": repeats} for repeats in (True, False))


def road(count, spacing_m, solver=ON, **fields):
    vehicles = [
        {"vehicle_id": i, "packet_bytes": 300, "position_m": [spacing_m * i, 0]} | fields
        for i in range(count)
    ]
    return {"pool": "lte_10mhz", "solver": solver, "vehicles": vehicles}


def test_a_quiet_road_repeats_every_packet_and_a_busy_one_none():
    quiet, busy = (solve(road(*size), deterministic=True) for size in ((60, 33), (500, 6)))
    assert all(grant.repeat for grant in quiet.grants)
    assert 1 - quiet.expected_prr < 0.15 * (1 - solve(road(60, 33, OFF)).expected_prr)
    assert not any(grant.repeat for grant in busy.grants[100:-100])


def test_the_dci_holds_the_gap_and_the_repeats_start():
    narrow = solve(road(40, 5, mcs=8), deterministic=True).grants
    assert any(grant.repeat.subchannels != grant.subchannels for grant in narrow + solve(ACROSS).grants)
    for grant in narrow + solve(ACROSS).grants:
        dci, again = grant.dci_5a, grant.repeat
        assert (dci.lowest_subchannel, dci.time_gap) == (
            grant.subchannels[0],
            again.subframe - grant.subframe,
        )
        assert (dci.riv, again.send_ms) == (5 + again.subchannels[0], again.subframe)


# Its channel leaves it one run in each of two subframes.
_TWO_RUNS = [[30, 30, None, None, None], [None, None, None, 30, 30], *[[None] * 5] * 98]
ACROSS = road(1, 0, sinr_db=_TWO_RUNS)


@pytest.mark.parametrize(
    ("subchannels", "width", "start", "expected"),
    [(5, 2, 3, 8), (5, 4, 0, 14), (10, 6, 1, 51), (10, 7, 3, 46)],
)
def test_the_standards_values_of_riv(subchannels, width, start, expected):
    assert riv(start, width, subchannels) == expected


def test_a_repeat_stays_within_the_budget():
    for budget_ms, repeats in ((1, False), (2, True)):
        (grant,) = solve(road(1, 0, arrival_ms=40, delay_budget_ms=budget_ms)).grants
        assert grant.send_ms == 40
        assert (grant.packets[0].repeat and grant.repeat.send_ms) == (41 if repeats else None)


def test_the_choice_is_steady_until_a_newcomer_needs_the_room():
    cell = LocalCell(CellSettings(clock="stepped", pool="lte_10mhz", period_ms=10, solver=ON))
    few, many = (road(count, 5)["vehicles"] for count in (5, 10))
    first, second = cell.step(few), cell.step(few)
    assert (first.grants.repeat_subframe >= 0).all()
    assert (second.changed, second.grants.time_gap.tolist()) == (0, first.grants.time_gap.tolist())
    crowded = cell.step(many).grants
    assert (set(crowded.status), set(crowded.time_gap)) == ({"granted"}, {0})


@given(mixed_problems(**OFF))
def test_a_repeat_costs_nobody_a_grant(document):
    twice = solve(document | {"solver": ON})
    assert verify(document | {"solver": ON}, twice).valid
    statuses = [sorted(grant.status for grant in result.grants) for result in (solve(document), twice)]
    assert statuses[0] == statuses[1]


@pytest.mark.parametrize(
    ("repeat", "words"),
    [
        ({"subframe": 25, "subchannels": [3, 4], "send_ms": 25}, None),
        ({"subframe": 26, "subchannels": [3, 4]}, "not 1 to 15 subframes after"),
        ({"subframe": 9, "subchannels": [3, 4]}, "not 1 to 15 subframes after"),
        ({"subframe": 12, "subchannels": [2, 3, 4]}, "another width"),
        ({"subframe": 12, "subchannels": [1, 3]}, "not contiguous"),
        ({"subframe": 12, "subchannels": [3, 4], "send_ms": 13}, "claims a send_ms"),
        ({"subframe": 20, "subchannels": [3, 4]}, "Type II"),
    ],
)
def test_the_verifier_checks_both_copies(repeat, words):
    first = {"vehicle_id": 0, "subframe": 10, "subchannels": [0, 1], "repeat": repeat}
    grants = [first, {"vehicle_id": 1, "subframe": 20, "subchannels": [0, 1]}]
    assert [words in message for message in verify(road(2, 9), grants).messages()] == [True] * bool(words)
    assert not verify(road(2, 9, OFF), grants).valid


@pytest.mark.parametrize(
    ("settings", "cure"),
    [({"pool": "lte_10mhz", "solver": {"repeats": True}}, "'reliability'"), ({"solver": ON}, "lte_10mhz")],
)
def test_repeats_that_cannot_be_are_refused_with_the_cure(settings, cure):
    with pytest.raises(InputError, match=cure):
        solve(settings)


@pytest.mark.parametrize("seed", range(6))
def test_those_denied_are_the_ones_least_missed(seed):
    """One cluster has a subframe too few. Its one member that is far from all the others gives way."""
    rng = np.random.default_rng(seed)
    document = road(4, 20, OFF, clusters="c")
    document["pool"] = {"subframes": 3, "subchannels": 5, "subchannel_bandwidth_mhz": 1.8, "contiguous": True}
    lone = document["vehicles"][rng.integers(4)]
    lone["position_m"] = [rng.choice([-5000, 5000]), 0]
    if seed % 2:  # a second cluster, which takes it from the assignment to the exact model
        document["vehicles"][0]["clusters"] = ["c", "d"]
    result = solve(document)
    assert [grant.vehicle_id for grant in result.grants if grant.status == "denied"] == [
        str(lone["vehicle_id"])
    ]
    assert (result.status, result.expected_prr > 0.99) == ("optimal", True)
