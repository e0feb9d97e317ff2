"""Mistakes in coupling a simulator that look like success. Each is said once, and only then."""

import json
import random
import time
from pathlib import Path

import pytest

from mode3 import CellSettings, solve
from mode3.cell.core import Core
from mode3.cell.local import LocalCell
from mode3.codec.intake import read_reports
from mode3.codec.limits import Limits
from mode3.workers.jobs import solve_window
from tests.support.flows import RELIABLE, cell_of, flow, single

LTE = {"pool": "lte_10mhz", "solver": RELIABLE}


def case(name, **settings):
    document = json.loads((Path(__file__).parent / "cases" / f"{name}.json").read_text())
    cell = LocalCell(CellSettings(**document["settings"] | settings))
    return [cell.step(reports) for reports in document["steps"]]


def warnings_in(results):
    return [warning for result in results for warning in result.warnings or []]


def said(steps, **settings):
    cell = cell_of(solver=RELIABLE, **settings)
    return warnings_in([cell.step(reports) for reports in steps])


def posted(*windows, clock="stepped"):
    """Each window's reports come one by one."""
    core, results = Core(CellSettings(clock=clock, **LTE), Limits()), []
    for reports in windows:
        for report in reports:
            core.report(read_reports(report))
        results.append(core.finish(solve_window(core.begin())).encoded.summary)
    return warnings_in(results)


def test_an_episode_that_is_played_again_is_told_to_reset():
    results = case("episode_replayed")
    assert [len(result.warnings or []) for result in results] == [0, 0, 1, 0]
    assert "reset" in results[2].warnings[0]
    (warning,) = said(flow(arrival_ms=37 + 100 * (k % 5)) for k in range(10))
    assert "reset" in warning


@pytest.mark.parametrize(
    ("report", "words"),
    [
        (lambda k: flow(arrival_ms=37 + 100 * (k // 2)), "further behind"),  # ticks of 50 ms
        (lambda k: flow(arrival_ms=50 * k), "further behind"),
        (lambda k: single(7 + 200 * k), "further ahead"),
        (lambda k: flow(arrival_ms=0.037 + 0.1 * k), "seconds"),
        (lambda k: [flow("right", arrival_ms=100 * k), single(0.037 + 0.1 * k)], "seconds"),
    ],
)
def test_arrivals_on_another_clock(report, words):
    (warning,) = said(map(report, range(20)))
    assert words in warning


def test_a_real_time_cell_notices_seconds_and_simulated_time():
    (warning,) = posted([flow(arrival_ms=time.time())], clock="realtime")
    assert "seconds" in warning
    (warning,) = posted([flow(arrival_ms=37)], [flow(arrival_ms=137)], clock="realtime")
    assert "Unix time" in warning
    assert not posted([flow(arrival_ms=time.time() * 1000)], [flow(arrival_ms=37)], clock="realtime")


@pytest.mark.parametrize(
    "report",
    [
        lambda k: flow(arrival_ms=37),
        lambda k: flow(arrival_ms=100 * k // 950 * 950, interval_ms=950),
        lambda k: flow(k, x_m=500 * k, arrival_ms=3 * k),
        lambda k: single(100 * k - 250),
        lambda k: single(100 * k + 3000),
        lambda k: single(100 * k - random.Random(k).uniform(0, 400)),
        lambda k: [single(100 * j + 5) for j in range(max(0, k - 5), k + 1)],
        lambda k: [single(100 * k + j / 1000) for j in range(3)],
        lambda k: flow(x_m=(1950 + 5 * k) % 2000),
    ],
    ids=["phase", "latest", "joining", "late", "early", "delays", "again", "pieces", "wrap"],
)
def test_a_correct_run_has_no_warning(report):
    assert said(map(report, range(25))) == []


def test_one_id_in_two_places():
    (warning,) = warnings_in(case("one_id_two_places"))
    assert all(part in warning for part in ("'a'", "[0.0, 0.0]", "[900.0, 0.0]", "vehicle_id"))
    (warning,) = posted(*[[flow(x_m=k), flow(x_m=900 - k)] for k in range(4)])
    assert "vehicle_id" in warning
    here = {"vehicle_id": "a", "packet_bytes": 300, "latitude_deg": 48, "longitude_deg": 179.99995}
    for east_deg, warnings in ((179.99, 1), (-179.99995, 0)):
        vehicles = [here, here | {"flow_id": "x", "longitude_deg": east_deg}]
        assert len(solve(LTE | {"vehicles": vehicles}).warnings or []) == warnings


def test_pieces_with_one_arrival():
    pieces = [single(5), single(5)]
    for found in (posted(pieces, pieces), said([pieces]), solve(LTE | {"vehicles": pieces}).warnings):
        assert ["pieces" in warning for warning in found] == [True]
    assert not posted([single(5), single(5, size=0), single(5)], [single(5)])


@pytest.mark.parametrize("times", [{"arrival_ms": 250}, {"arrival_ms": -300, "interval_ms": 1000}])
def test_a_problem_says_that_a_flow_has_no_packet_in_it(times):
    result = solve(LTE | {"vehicles": [flow(**times)]})
    assert (result.grants, "too early" in result.warnings[0]) == ([], True)


def test_sites_in_degrees_as_metres():
    sites = [{"site_id": i, "position_m": [11.4 + i / 50, 48.7]} for i in range(3)]
    (warning,) = said([flow()] * 3, sites=sites)
    assert "latitude_deg" in warning
    assert solve(LTE | {"sites": sites, "vehicles": [flow()]}).warnings == [warning]
    assert not said([flow()], sites=[{"site_id": i, "position_m": [50 * i, 0]} for i in range(3)])


def test_the_plane_follows_the_vehicles_unless_it_is_set():
    last = case("first_fix_zero")[-1]
    assert (sorted(last.grants.status), last.warnings) == (["denied", "granted"], None)
    fixed = case("first_fix_zero", plane_origin={"latitude_deg": 0, "longitude_deg": 0})[-1]
    assert "800 km" in fixed.warnings[0]
    places = [(0, 0)] * 3 + [(38.95, -77.15), (38.95, -77.14885)]
    vehicles = [
        {"vehicle_id": i, "packet_bytes": 300, "latitude_deg": north, "longitude_deg": east}
        for i, (north, east) in enumerate(places)
    ]
    assert ["3", "4"] in map(sorted, solve(LTE | {"vehicles": vehicles}).clusters.values())


@pytest.mark.parametrize("sites", [None, {"spacing_m": 50}])
def test_a_packet_that_is_too_large_counts_as_lost(sites):
    assert case("oversized_not_counted", sites=sites)[0].expected_prr == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    ("report", "period_ms", "reserved"),
    [
        (lambda k: flow(arrival_ms=5, interval_ms=50), 100, True),
        (lambda k: flow(), 20, True),
        (lambda k: flow(), 30, False),
        (lambda k: single(100 * k + 5), 100, False),
        (lambda k: flow(arrival_ms=5, interval_ms=30), 100, False),
        (lambda k: flow(arrival_ms=99 * k + 5, delay_budget_ms=1), 100, False),
    ],
)
def test_only_what_lte_can_reserve_goes_without_a_dci(report, period_ms, reserved):
    cell = cell_of(solver=RELIABLE, period_ms=period_ms)
    assert {*[cell.step(report(k)) for k in range(4)][-1].grants.since} == {0 if reserved else 3}


@pytest.mark.parametrize(("spacing_m", "words"), [(50, "fewer sites"), (1e5, "add sites")])
def test_a_late_cell_is_told_whether_its_sites_are_too_many(spacing_m, words):
    core = Core(CellSettings(sites={"spacing_m": spacing_m}, **LTE), Limits())
    core.report(read_reports([flow(i, x_m=4 * i) for i in range(500)]))
    assert words in solve_window(core.begin(deadline_s=0)).summary.warnings[0]
