"""In which window a packet is sent. Waiting must even out the load, and cost no packet its grant."""

from collections import defaultdict

import numpy as np
import pytest

from benchmarks.planning import burst_losses, parked
from mode3 import SolverSettings, verify
from mode3.planning.scheduling import VerificationError
from mode3.solver import allocation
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


@pytest.mark.parametrize(("period_ms", "offset_ms"), [(100, 70), (20, 10)])
def test_nor_do_they_on_a_road_with_several_flows_for_each_subframe(period_ms, offset_ms):
    def loss(period_ms, offset_ms):
        flows = road(300, arrival_ms=offset_ms, interval_ms=100)
        return loss_of(period_ms, lambda start_ms: [] if start_ms else flows, 300, 500)

    assert loss(period_ms, offset_ms) < 1.2 * loss(100, 0)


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


@pytest.mark.parametrize("count", [20, 30])
def test_single_packets_wait_only_for_want_of_a_subframe_of_their_own(count):
    cell = cell_of(period_ms=20, solver=RELIABLE)
    found = answers(cell, [single(0, name=i, x_m=5 * i) for i in range(count)], *[[]] * 4)
    assert [(row[0], row[3]) for row in found] == [(0, 300)] * 20 + [(1, 300)] * (count - 20)


@pytest.mark.parametrize("objective", ["sum_rate", "reliability"])
@pytest.mark.parametrize("seed", range(12))
def test_no_burst_loses_more_than_earliest_deadline_first(seed, objective):
    ours, theirs = burst_losses(seed, objective)
    assert ours == theirs  # which no schedule can beat


@pytest.mark.parametrize("fields", [{}, {"period_ms": 20}, {"sites": {"spacing_m": 400}}], ids=str)
@pytest.mark.parametrize("repeats", [False, True])
def test_a_parked_road_stands_still(repeats, fields):
    assert parked(1, repeats, road_m=700, until_ms=4000, **fields).moved <= 0.01


def test_reservations_that_would_meet_only_later_keep_apart_from_the_start():
    """Both would take the first subframe of their budgets, and meet at 430 ms."""
    flows = [flow("a", arrival_ms=30, interval_ms=200), flow("b", x_m=50, arrival_ms=130, interval_ms=300)]
    cell = cell_of(solver=RELIABLE)
    results = [cell.step(flows if window == 0 else []) for window in range(8)]
    assert sorted(results[4].grants.vehicle_id) == ["a", "b"]
    assert sum(result.changed for result in results) == 0


def test_new_settings_wake_a_road_that_has_come_to_rest():
    cell = cell_of(solver=RELIABLE, report_ttl_ms=1e6)
    answers(cell, road(9, arrival_ms=0, interval_ms=100), *[[]] * 20)
    cell._core.configure(
        cell.settings.model_copy(update={"solver": SolverSettings(**RELIABLE, repeats=True)})
    )
    assert (cell.step([]).grants.repeat_subframe >= 0).any()


PIECES = [
    single(5 + n, name=i, x_m=40 * i, size=size)
    for i in range(40)
    for n, size in enumerate([1100, 1100, 400])
]


@pytest.mark.parametrize("solver", [{}, RELIABLE, RELIABLE | {"repeats": True}], ids=str)
@pytest.mark.parametrize("fields", [{}, {"period_ms": 20}, {"sites": {"spacing_m": 400}}], ids=str)
def test_the_pieces_of_a_message_keep_their_order(solver, fields):
    cell, sent = cell_of(solver=solver, **fields), defaultdict(list)
    for window in range(120 // cell.settings.period_ms + 1):
        got = cell.step([] if window else PIECES).grants
        for name, send_ms, arrival_ms in zip(got.vehicle_id, got.send_ms, got.arrival_ms, strict=True):
            sent[name].append((send_ms, arrival_ms))
    assert [[ms for send_ms, ms in sorted(own) if send_ms >= 0] for own in sent.values()] == [[5, 6, 7]] * 40


def test_a_later_packet_may_go_first_only_if_it_is_more_urgent():
    def warnings(budget_ms):
        problem = {"pool": "lte_10mhz", "vehicles": [single(0), single(1, delay_budget_ms=budget_ms)]}
        packets = [{"arrival_ms": ms, "subframe": 9 - ms, "subchannels": [0, 1]} for ms in (0, 1)]
        verdict = verify(problem, [{"vehicle_id": "v", "packets": packets}])
        assert verdict.valid
        return verdict.warnings

    assert warnings(20) is None
    assert "out of order" in warnings(100)[0]


def test_the_services_own_grants_fail_if_they_are_out_of_order(monkeypatch):
    monkeypatch.setattr(allocation, "reorder", lambda *_: None)
    with pytest.raises(VerificationError, match="before the one of"):
        cell_of(solver=RELIABLE).step(PIECES)


@pytest.mark.parametrize(("budget_ms", "window"), [(40, 5), (20, 6)])
def test_a_warning_waits_for_lower_priorities_only_to_save_one_of_them(budget_ms, window):
    """Their flows fill its first window."""
    cams = [
        flow(i, arrival_ms=0, interval_ms=100, delay_budget_ms=budget_ms, clusters="c") for i in range(20)
    ]
    warning = single(100, name=0, flow_id="denm", priority=1, clusters="c")
    found = answers(cell_of(period_ms=20, solver=RELIABLE), cams, *[[]] * 4, [warning], [])
    assert (window, "denm", 100, 300) in found
    assert [row[3] for row in found] == [300] * 41
