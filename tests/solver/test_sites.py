"""Several sites in one cell: who serves whom, and that their grants fit together."""

from itertools import islice

import pytest
from hypothesis import given, settings

from benchmarks.cities import City, reports_of
from mode3 import CellSettings, InputError, solve, verify
from mode3.cell.local import LocalCell
from mode3.codec.intake import read_reports
from mode3.codec.limits import Limits
from mode3.sites import turns
from mode3_sim.tally import Tally
from mode3_sim.traffic.scenarios import Freeway, Urban
from tests.support.problems import mixed_problems

TWO = [{"site_id": "west", "position_m": [400, 0]}, {"site_id": "east", "position_m": [1200, 0]}]
RELIABLE = {"objective": "reliability"}
CRAMPED = {"subframes": 1, "subchannels": 1, "contiguous": True, "subchannel_bandwidth_mhz": 1.8}


def cell_of(**fields):
    usual = {"clock": "stepped", "pool": "lte_10mhz", "solver": RELIABLE, "report_ttl_ms": 50}
    return LocalCell(CellSettings(**usual | fields))


def at(x_m, name="v", **fields):
    return {"vehicle_id": name, "packet_bytes": 190, "position_m": [x_m, 0]} | fields


def tally_of(road, windows, warm_up=0, **fields):
    cell, tally = cell_of(**fields), Tally()
    for frame in islice(road.frames(1), warm_up + windows):
        result = cell.step(reports_of(frame))
        if frame.window >= warm_up:
            tally.add(result, frame.window)
    return tally


def test_a_vehicle_is_handed_over_once_well_past_the_border_and_keeps_its_place():
    cell = cell_of(sites=TWO)
    results = [cell.step([at(x_m)]) for x_m in (700, 810, 900, 790)]
    assert [(each.grants.site_id[0], each.handovers) for each in results] == [
        ("west", 0),
        ("west", 0),
        ("east", 1),
        ("east", 0),
    ]
    assert [each.grants.since[0] for each in results] == [0] * 4


def test_a_packet_that_waits_outlives_a_handover():
    cell = cell_of(sites=TWO)
    assert not cell.step([at(700, arrival_ms=150, interval_ms=0)]).grants
    got = cell.step([at(900, packet_bytes=0)]).grants
    assert [*zip(got.site_id, got.arrival_ms, got.status, strict=True)] == [("east", 150, "granted")]


def test_a_report_may_name_its_site_and_a_grid_names_its_own():
    named = solve({"pool": "lte_10mhz", "sites": TWO, "vehicles": [at(0, site_id="east")]})
    vehicles = [at(0, position_m=[2100, -800])]
    grid = solve({"pool": "lte_10mhz", "sites": {"spacing_m": 1000}, "vehicles": vehicles})
    assert (named.grants[0].site_id, grid.grants[0].site_id) == ("east", "x2y-1")


@pytest.mark.parametrize(
    ("sites", "report", "words"),
    [
        ([TWO[0], TWO[0]], at(0), "site 'west' appears 2 times"),
        (TWO, at(0, site_id="eastt"), "there is no site 'eastt'.*'east'"),
        ({"spacing_m": 500}, at(0, site_id="west"), "there is no site 'west'.*x2y-1"),
        (None, at(0, site_id="west"), "set `sites`"),
        (TWO, {"vehicle_id": "v", "packet_bytes": 190, "clusters": "a"}, "site_id"),
        ([{"site_id": "lost"}], at(0), "give site 'lost' either position_m"),
    ],
)
def test_a_wrong_site_is_refused_by_name(sites, report, words):
    with pytest.raises(InputError, match=words):
        solve({"pool": "lte_10mhz", "sites": sites, "vehicles": [report]})


@pytest.mark.parametrize("objective", ["sum_rate", "reliability"])
@pytest.mark.parametrize(("holder_m", "urgent_m"), [(790, 810), (810, 790)])
def test_a_higher_priority_evicts_across_a_border(objective, holder_m, urgent_m):
    cell = cell_of(sites=TWO, pool=CRAMPED, solver={"objective": objective})
    holder = at(holder_m, "holder", clusters="c")
    cell.step([holder])
    got = cell.step([holder, at(urgent_m, "urgent", clusters="c", priority=1)]).grants
    assert dict(zip(got.vehicle_id, got.status, strict=True)) == {"holder": "denied", "urgent": "granted"}
    assert set(got.site_id) == {"west", "east"}


@settings(max_examples=60)
@given(mixed_problems())
def test_sites_give_valid_grants_and_claim_no_more_than_one_solve_proves(problem):
    whole, shared = solve(problem), solve(problem | {"sites": {"spacing_m": 400}})
    assert verify(problem, shared).valid
    if shared.status == "optimal":
        assert shared.sum_rate_mbps == pytest.approx(whole.sum_rate_mbps)
    if shared.status == "infeasible":
        assert whole.status == "infeasible"


@pytest.mark.parametrize("solver", [{}, RELIABLE | {"repeats": True}], ids=["sum_rate", "repeats"])
def test_nine_sites_in_a_city_have_no_conflict_at_their_corners(solver):
    sites = [{"site_id": i, "position_m": [433 * (i % 3 + 0.5), 250 * (i // 3 + 0.5)]} for i in range(9)]
    tally = tally_of(Urban(), 6, sites=sites, solver=solver, radio={"range_m": Urban.range_m})
    assert (tally.conflicts, tally.statuses["denied"]) == (0, 0)
    assert tally.statuses["granted"] == 6 * Urban().vehicles


def test_sites_on_a_freeway_lose_about_what_one_solve_does():
    one, shared = (tally_of(Freeway(180), 5, 15, sites=sites) for sites in (None, {"spacing_m": 800}))
    assert 1 - shared.mean_expected_prr() < 1.1 * (1 - one.mean_expected_prr())
    assert (shared.conflicts, shared.handovers > 0) == (0, True)
    assert shared.changes < 0.05 * shared.statuses.total()


@pytest.mark.parametrize(("limit_ms", "warned"), [(None, False), (10, True)])
def test_a_large_fleet_gets_more_work_or_else_a_warning(limit_ms, warned):
    road = City((1, 1), 4000 / 0.12, 4000)
    tally = tally_of(road, 1, solver=RELIABLE | {"time_limit_ms": limit_ms})
    assert ("Raise solver.time_limit_ms" in (tally.warning or "")) == warned
    assert (tally.mean_expected_prr() < 0.93) == warned


@pytest.mark.parametrize("repeats", [False, True])
def test_the_expected_prr_of_a_calm_cell_counts_what_other_sites_send(repeats):
    reports = [at(x_m, i) for i, x_m in enumerate(range(0, 3200, 8 * (1 + repeats)))]
    cell = cell_of(sites={"spacing_m": 800}, solver=RELIABLE | {"repeats": repeats, "change_price": 100})
    first, *_, last = (cell.step(reports) for _ in range(4))
    assert last.changed == 0
    assert 1 - last.expected_prr == pytest.approx(1 - first.expected_prr, rel=0.05)


@pytest.mark.parametrize(("budget_ms", "repeats"), [(2, True), (100, True), (100, False)])
@pytest.mark.parametrize(("holder_m", "urgent_m"), [(790, 810), (810, 790)])
def test_an_equal_across_a_border_moves_or_gives_up_its_repeat(budget_ms, repeats, holder_m, urgent_m):
    cell = cell_of(sites=TWO, solver=RELIABLE | {"repeats": repeats})
    holder = at(holder_m, "holder", delay_budget_ms=budget_ms)
    held_ms = cell.step([holder]).grants.send_ms[0]
    urgent = at(urgent_m, "urgent", arrival_ms=held_ms + 100, interval_ms=0, delay_budget_ms=1)
    assert cell.step([holder, urgent]).grants.status.tolist() == ["granted"] * 2


def test_sites_in_degrees_may_be_listed_in_another_order_without_moving_anyone():
    def place(east):
        return {"latitude_deg": 48, "longitude_deg": 11 + east}

    sites = [{"site_id": i} | place(i / 100) for i in range(3)]
    solver = RELIABLE | {"time_limit_ms": 10}
    reports = [{"vehicle_id": i, "packet_bytes": 190} | place(i / 7000) for i in range(150)]
    cells = [cell_of(sites=sites, solver=solver) for _ in range(2)]
    for cell in cells:
        cell.step(reports)
    cells[1]._core.configure(CellSettings(**dict(cells[1].settings) | {"sites": sites[::-1]}))
    same, reversed_ = (cell.step(reports) for cell in cells)
    assert same.grants == reversed_.grants


def test_small_sites_do_not_take_a_busy_road_for_one_with_room_for_repeats():
    once, twice = (
        tally_of(Freeway(123), 2, 8, sites={"spacing_m": 300}, solver=RELIABLE | {"repeats": repeats})
        for repeats in (False, True)
    )
    assert 1 - twice.mean_expected_prr() < 1.08 * (1 - once.mean_expected_prr())


def test_the_bound_allows_for_moving_a_site_that_has_all_it_wants():
    def rate(name, site_id, cqi):
        return {"vehicle_id": name, "site_id": site_id, "clusters": "c", "rate_mbps": 5, "cqi": cqi}

    results = []
    for east in ("west", "east"):
        pool, solver = {"subframes": 3, "subchannels": 1}, {"change_price": 2}
        cell = cell_of(sites=TWO, pool=pool, solver=solver, tolerance_mbps=5)
        cell.step([rate("holder", "west", [[12], [0], [0]])])
        results.append(
            cell.step([rate("holder", "west", [[12], [14], [0]]), rate("new", east, [[15], [0], [4]])])
        )
    one, shared = results
    assert one.status == "optimal"
    assert shared.sum_rate_mbps < one.sum_rate_mbps <= shared.bound_mbps


@pytest.mark.parametrize("apart_m", [0, 2000])
def test_many_small_sites_take_few_solves(apart_m, monkeypatch):
    solves, allocate = [], turns.allocate
    monkeypatch.setattr(turns, "allocate", lambda *job: solves.append(job) or allocate(*job))
    sites = [{"site_id": i, "position_m": [apart_m * i, 0]} for i in range(400)]
    grants = cell_of(sites=sites).step([at(20 * i, i, site_id=i) for i in range(400)]).grants
    assert (len(solves), set(grants.status), list(grants.site_id)) == (
        4,
        {"granted"},
        list(grants.vehicle_id),
    )


def test_a_crowd_counts_as_one_however_many_sites_share_it():
    settings = CellSettings(pool="lte_10mhz", sites=TWO)
    reports = read_reports([at(0, i, site_id=TWO[i % 2]["site_id"]) for i in range(6)])
    with pytest.raises(InputError, match=r"6 vehicles in one square of 320 m.*--max-vehicles"):
        Limits(max_vehicles=5).check_fleet(reports, settings)
