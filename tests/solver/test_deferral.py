"""In which window a packet is sent. Waiting must even out the load, and cost no packet its grant."""

import numpy as np
import pytest

from tests.support.flows import RELIABLE, answers, cell_of, flow, single


def denials(cell, reports, windows):
    results = [cell.step(reports if window == 0 else []).grants for window in range(windows)]
    return sum(int((got.status == "denied").sum()) for got in results), sum(map(len, results))


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize(("crowds", "repeats"), [(1, True), (2, False)])
def test_flows_with_one_offset_use_both_sides_of_the_boundary(crowds, repeats, named):
    """Each side alone has too few subframes."""
    reports = [
        flow(f"{crowd}.{i}", 190, 5000 * crowd + i, arrival_ms=60) | ({"clusters": crowd} if named else {})
        for crowd in range(crowds)
        for i in range(90)
    ]
    denied, answered = denials(cell_of(solver=RELIABLE | {"repeats": repeats}), reports, 4)
    assert (denied, answered >= 3 * len(reports)) == (0, True)


@pytest.mark.parametrize("repeats", [False, True])
def test_no_flow_waits_for_a_window_that_others_will_fill(repeats):
    arrivals_ms = [6, 6, 8, *[10] * 8]
    reports = [
        flow(i, x_m=i, arrival_ms=at_ms, interval_ms=100, delay_budget_ms=10)
        for i, at_ms in enumerate(arrivals_ms)
    ]
    assert denials(cell_of(period_ms=10, solver=RELIABLE | {"repeats": repeats}), reports, 22) == (0, 33)


def test_a_flow_leaves_its_side_for_a_packet_that_has_no_other_subframe():
    def blocker(arrival_ms):
        return flow("w", arrival_ms=arrival_ms, interval_ms=0, delay_budget_ms=1, priority=1)

    steady = flow(arrival_ms=19, interval_ms=100, delay_budget_ms=2, priority=1)
    found = answers(cell_of(period_ms=20), [steady, blocker(19)], *[[]] * 4, [blocker(120)], [])
    assert [(window, size) for window, _, _, size in found] == [(0, 300), (1, 300), (5, 300), (6, 300)]


@pytest.mark.parametrize("period_ms", [20, 50, 100])
def test_flows_give_way_to_a_burst_that_recurs(period_ms):
    """Together they fill three quarters of one cluster's subframes."""
    offsets_ms = np.random.default_rng(3).uniform(0, 100, 46).tolist()
    cams = [flow(i, arrival_ms=at_ms, interval_ms=100, clusters="c") for i, at_ms in enumerate(offsets_ms)]
    bursts = [flow(100 + i, arrival_ms=0, interval_ms=300, clusters="c") for i in range(90)]
    cell = cell_of(period_ms=period_ms, report_ttl_ms=1e6)
    denied, answered = denials(cell, cams + bursts, 800 // period_ms)
    assert (denied, answered >= 7 * 46 + 3 * 90) == (0, True)


def loss_of(period_ms, reports_at, from_ms, until_ms):
    """The expected share of receptions lost in this time, if `reports_at` gives each window's reports."""
    cell = cell_of(period_ms=period_ms, solver=RELIABLE, report_ttl_ms=1e6)
    results = [cell.step(reports_at(start_ms)) for start_ms in range(0, until_ms, period_ms)]
    assert all((result.grants.status == "granted").all() for result in results)
    counted = [result for result in results if result.start_ms >= from_ms and len(result.grants)]
    return 1 - np.average(
        [each.expected_prr for each in counted], weights=[len(each.grants) for each in counted]
    )


def road(count=90, **fields):
    return [flow(i, x_m=1500 * i / count, **fields) for i in range(count)]


@pytest.mark.parametrize(("period_ms", "offset_ms"), [(100, 50), (100, 90), (20, 0), (10, 0), (50, 35)])
def test_flows_with_one_offset_lose_no_more_than_at_the_start_of_a_long_window(period_ms, offset_ms):
    def loss(period_ms, offset_ms):
        flows = road(arrival_ms=offset_ms, interval_ms=100)
        return loss_of(period_ms, lambda start_ms: [] if start_ms else flows, 300, 500)

    assert loss(period_ms, offset_ms) < 1.15 * loss(100, 0)


def test_nor_do_they_if_they_join_one_by_one():
    flows = road(60, arrival_ms=80, interval_ms=100)[::-1]
    joining = loss_of(
        100, lambda start_ms: flows[start_ms // 100 :: 30] if start_ms < 3000 else [], 3100, 3300
    )
    assert joining < 0.025


@pytest.mark.parametrize("priority", [1, 5])
def test_a_warning_that_everyone_relays_is_spread_over_its_budget(priority):
    warnings = road(arrival_ms=0, interval_ms=0, priority=priority)
    assert loss_of(20, lambda start_ms: [] if start_ms else warnings, 0, 100) < 0.04


def test_a_lone_warning_on_a_busy_road_does_not_wait():
    warning = flow(0, flow_id="denm", arrival_ms=19, interval_ms=0, priority=1)
    found = answers(cell_of(period_ms=20, solver=RELIABLE), [*road(arrival_ms=0, interval_ms=0), warning])
    assert (0, "denm", 19, 300) in found


@pytest.mark.parametrize(
    ("fields", "count", "at_once"),
    [({}, 30, 6), ({}, 20, 20), ({"delay_budget_ms": 40}, 30, 15)],
    ids=["a crowd", "a subframe each", "in a hurry"],
)
def test_part_of_a_crowd_of_single_packets_waits_and_all_are_sent(fields, count, at_once):
    cell = cell_of(period_ms=20, solver=RELIABLE)
    found = answers(cell, [single(0, name=i, x_m=5 * i, **fields) for i in range(count)], *[[]] * 4)
    assert [row[3] for row in found] == [300] * count
    assert sum(row[0] == 0 for row in found) == at_once
