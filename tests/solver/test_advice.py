"""Each reason's advice can be followed: every cure that it names is accepted, and works."""

from copy import deepcopy
from typing import get_args

import pytest

from mode3 import CellSettings, solve
from mode3.cell.local import LocalCell
from mode3.schema.result import Reason
from tests.support.problems import family, packet, problem, report

LTE = {"pool": "lte_10mhz", "solver": {"objective": "reliability"}}
ONE_SUBFRAME = {"subframes": 1, "subchannels": 1, "subchannel_bandwidth_mhz": 1.8, "contiguous": True}
RELAXED = {"solver.admission": "best_effort", "solver.formulation": "relaxed"}
FULL = problem(*(report(i) for i in range(101)), subframes=100) | {"period_ms": 100}
HIDDEN = problem(report(1, "a"), report(2, "b"), report(3, ["a", "b"]), subframes=2, subchannels=1)
PIECES = [packet(packet_bytes=1500, arrival_ms=i, interval_ms=0) for i in range(2)]
LATE = {"arrival_ms": 10, "interval_ms": 0, "delay_budget_ms": 5}

# For each reason, a problem that gets it; and by the advice's words, the changes that they ask for.
CASES = {
    "no_usable_subchannel": (problem(report(cqi=0)), {"a CQI above 0": {"v.cqi": 15}}),
    "band_unreachable": (
        problem(report(rate_mbps=1)),
        {
            "widen tolerance_mbps": {"v.tolerance_mbps": 9},
            "change rate_mbps": {"v.rate_mbps": 7},
            "objective reliability": {"solver.objective": "reliability"},
        },
    ),
    "cluster_full": (
        FULL,
        {
            "clusters smaller": {"v.clusters": "own"},
            "add subframes, with a period_ms": {"pool.subframes": 101, "period_ms": 101},
        },
    ),
    "subchannels_taken": (
        HIDDEN,
        {"add subchannels": {"pool.subchannels": 2}, "or subframes": {"pool.subframes": 3}},
    ),
    "infeasible": (
        problem(report(1), report(2), subframes=1, formulation="exact"),
        {"enlarge the pool": {"pool.subframes": 2}, "best_effort with formulation relaxed": RELAXED},
    ),
    "time_limit": (
        problem(*(report(i) for i in range(8)), subframes=8, formulation="exact", time_limit_ms=1),
        {
            "raise solver.time_limit_ms": {"solver.time_limit_ms": 10_000},
            "best_effort with formulation relaxed": RELAXED,
        },
    ),
    "packet_too_large": (
        LTE | {"vehicles": [packet(packet_bytes=3000)]},
        {"wider pool": {"pool": "lte_20mhz"}, "in pieces": {"vehicles": PIECES}},
    ),
    "channel_too_weak": (
        LTE | {"vehicles": [packet(packet_bytes=900, sinr_db=3)]},
        {"packet_bytes smaller": {"v.packet_bytes": 100}, "wider pool": {"pool": "lte_20mhz"}},
    ),
    "deadline_passed": (
        LTE | {"start_ms": 100, "vehicles": [packet(**LATE)]},
        {"report it sooner": {"start_ms": 0}},
    ),
    "no_subframe_in_budget": (
        LTE | {"pool": ONE_SUBFRAME, "vehicles": [packet(**LATE)]},
        {
            "raise delay_budget_ms": {"v.delay_budget_ms": 90},
            "a subframe for each ms": {"pool.subframes": 100},
        },
    ),
}
# A fault asks nothing but to go on, and test_congestion.py follows the advice on `congestion`.
ONLY_IN_A_CELL = {"too_large", "solver_fault", "vehicle_left", "congestion"}


def changed(document, changes):
    document = deepcopy(document)
    for path, value in changes.items():
        section, _, name = path.rpartition(".")
        inner = document["vehicles"][0] if section == "v" else document[section] if section else document
        inner[name] = value
    return document


def test_every_reason_has_a_case():
    assert CASES.keys() | ONLY_IN_A_CELL == set(get_args(Reason))


@pytest.mark.parametrize("reason", CASES)
def test_the_advice_can_be_followed(reason):
    document, cures = CASES[reason]
    advice = {g.reason: g.advice for g in solve(document, deterministic=True).grants}[reason]
    for words, changes in cures.items():
        assert words in advice
        grants = solve(changed(document, changes), deterministic=True).grants
        assert reason not in {grant.reason for grant in grants}
        assert "granted" in {grant.status for grant in grants}


def test_a_printed_model_that_is_not_begun_says_what_it_needs():
    result = solve(family("s1", formulation="exact", time_limit_ms=80), deterministic=True)
    assert {grant.reason for grant in result.grants} == {"time_limit"}
    assert "not begun with under" in result.warnings[0]


def reasons(cell, *steps):
    return [cell.step(reports).grants.reason.tolist() for reports in steps]


def test_the_advice_to_a_window_that_is_too_large_can_be_followed():
    document = family("road190")
    for formulation, denied in (("exact", True), ("relaxed", False)):
        cell = LocalCell(
            CellSettings(clock="stepped", pool=document["pool"], solver={"formulation": formulation})
        )
        assert ("too_large" in reasons(cell, document["vehicles"])[0]) == denied


def test_the_advice_to_a_vehicle_that_left_can_be_followed():
    later, alive = packet(arrival_ms=350, interval_ms=0), packet(packet_bytes=0)
    for reports, reason in (([], "vehicle_left"), (alive, "")):
        cell = LocalCell(CellSettings(clock="stepped", report_ttl_ms=150, **LTE))
        assert [each for step in reasons(cell, later, *[reports] * 3) for each in step] == [reason]
