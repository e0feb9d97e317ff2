"""Flows in a stepped cell, against an account of what is owed that shares no code with the product."""

from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.account import Account, draw_episode
from mode3 import CellSettings, InputError, solve, verify
from mode3.cell.local import LocalCell
from tests.support import brute_force
from tests.support.flows import RELIABLE, answers, cell_of, flow, single
from tests.support.problems import mixed_problems


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from([None, None, None, 15, 30, 60]))
def test_every_packet_is_answered_once_in_time_and_without_conflict(episode, subcarrier_khz):
    cell_settings, steps = draw_episode(episode, 25, subcarrier_khz)
    cell, account = LocalCell(CellSettings(**cell_settings)), Account(cell_settings)
    for leavers, reports in steps:
        for name in leavers:
            cell.leave(name)
        account.note(leavers, reports, cell.step(reports))
    assert +account.faults == Counter()


def test_a_warning_goes_beside_the_cams_and_only_once():
    cam = flow(flow_id="cam", arrival_ms=37, interval_ms=200)
    denm = single(412, flow_id="denm", size=600, delay_budget_ms=20, priority=1)
    found = answers(cell_of(), [cam], [], [], [], [denm], [denm], [cam])
    cams = [(2 * n, "cam", 37 + 200 * n, 300) for n in range(4)]
    assert found == [*cams[:2], (4, "denm", 412, 600), *cams[2:]]


def test_earlier_packets_keep_their_size_when_a_pattern_is_replaced():
    reports = [flow(arrival_ms=0, interval_ms=50), flow(size=190, arrival_ms=120, interval_ms=100)]
    found = answers(cell_of(), reports, [], [], [flow(size=0)], [])
    assert [row[2:] for row in found] == [(0, 300), (50, 300), (100, 300), (120, 190), (220, 190)]


def test_a_phase_owes_only_what_can_still_be_sent_but_a_single_packet_is_always_answered():
    late = single(390, flow_id="denm")
    found = answers(cell_of(), *[[]] * 5, [flow(arrival_ms=37), late])
    assert found == [(5, "denm", 390, "deadline_passed"), (5, "default", 437, 300), (5, "default", 537, 300)]


def test_a_plain_report_goes_on_as_the_default_flow():
    found = answers(cell_of(), [flow()], [single(150, flow_id="denm", size=40)], [])
    assert found[1:] == [(1, "default", 100, 300), (1, "denm", 150, 40), (2, "default", 200, 300)]


def test_a_position_cancels_no_packet_but_a_report_with_its_arrival_does():
    steps = [single(100), single(150)], [flow(size=0), flow(size=0, arrival_ms=150)]
    assert answers(cell_of(), *steps) == [(1, "default", 100, 300)]


@pytest.mark.parametrize("expires", [False, True])
def test_what_is_owed_to_a_vehicle_that_leaves_is_denied(expires):
    cell = cell_of(report_ttl_ms=1 if expires else 1000)
    cell.step([single(450)])
    if not expires:
        cell.leave("v")
    assert answers(cell, [], [single(450)], [], []) == [(1, "default", 450, "vehicle_left")]


def test_the_clock_is_the_origin_plus_the_periods():
    cell = cell_of(origin_ms=5000, period_ms=20)
    assert cell.settings.pool.subframes == 20
    assert [cell.step([flow()]).start_ms for _ in range(2)] == [5000, 5020]
    assert "air in each period are unused" in cell_of(period_ms=200).step([flow()]).warnings[0]


@pytest.mark.parametrize(
    ("reports", "words"),
    [
        ([single(10_101)], "arrival_ms.*10101.*100"),
        ([flow(flow_id=n) for n in range(8)], r"\[7\].flow_id.*ninth"),
        (
            [flow(flow_id="a"), flow(flow_id="b", interval_ms=5), flow(flow_id="c", interval_ms=0)],
            "interval_ms",
        ),
        ([single(5), single(5, size=40)], "its own arrival_ms"),
        ([flow(), flow()], "appears twice"),
        ([flow(size=None, rate_mbps=3, cqi=9)], "rate_mbps.*has flows"),
        ([flow("w", None, rate_mbps=3, cqi=9, delay_budget_ms=20)], "delay_budget_ms.*only packets"),
        ([single(9000 + n / 2, flow_id="many") for n in range(1100)], "--max-pending-packets"),
        ([flow(n, interval_ms=10, delay_budget_ms=1000) for n in range(500)], "--max-packets"),
    ],
)
def test_a_refusal_changes_nothing(reports, words):
    cell = cell_of()
    cell.step([flow(flow_id="cam", arrival_ms=10)])
    with pytest.raises(InputError, match=words):
        cell.step(reports)
    assert answers(cell, []) == [(1, "cam", 110, 300)]


@pytest.mark.parametrize("objective", ["sum_rate", "reliability"])
def test_a_flow_whose_size_varies_keeps_its_place(objective):
    cell, changed = cell_of(solver={"objective": objective}), []
    for window in range(12):
        sizes = [600 if (window + i) % 5 == 0 else 190 for i in range(30)]
        reports = [flow(i, sizes[i], 9 * i, arrival_ms=100 * window + 3 * i) for i in range(30)]
        changed.append(cell.step(reports).changed)
    assert sum(changed[5:]) == 0


def test_a_packet_that_can_wait_gives_way_and_is_sent_later():
    for admission in ("best_effort", "strict"):
        urgent = single(99, name="u", delay_budget_ms=1)
        found = answers(cell_of(solver={"admission": admission}), [single(99), urgent], [])
        assert found == [(0, "default", 99, 300), (1, "default", 99, 300)]


def test_a_listener_is_the_third_vehicle_and_no_part_of_a_crowd():
    pool = {"subframes": 1, "subchannels": 1, "subchannel_bandwidth_mhz": 1.8, "contiguous": True}
    hidden = [{"vehicle_id": name, "packet_bytes": 40, "clusters": name} for name in "ab"]
    listener = {"vehicle_id": "ear", "packet_bytes": 0, "clusters": ["a", "b"]}
    result = solve({"pool": pool, "vehicles": [*hidden, listener]})
    assert (result.status, sorted(grant.status for grant in result.grants)) == (
        "optimal",
        ["denied", "granted"],
    )
    crowd = solve(
        {"pool": pool, "solver": RELIABLE, "vehicles": [flow(i, 40 * (i == 0), i) for i in range(9)]}
    )
    assert (crowd.cluster_range_m, crowd.warnings, len(crowd.grants)) == (150, None, 1)


@st.composite
def timed_problems(draw):
    """A problem with budgets and listeners, and the same in the brute force's plain terms."""
    document = draw(mixed_problems())
    pool, timed, plain = document["pool"], [], []
    times_ms = solve(
        {"pool": pool, "vehicles": [flow(i, 9, flow_id="a") for i in range(pool["subframes"])]}
    ).grants
    times_ms = sorted(grant.send_ms for grant in times_ms)
    for vehicle in document["vehicles"][:4]:
        if "packet_bytes" not in vehicle:
            timed.append(vehicle)
            plain.append(vehicle)
            continue
        if (count := draw(st.integers(0, 2))) == 0:
            timed.append(vehicle | {"packet_bytes": 0})
            plain.append(vehicle | {"subframes": []})
        for number in range(count):
            arrival_ms, budget_ms = draw(st.sampled_from([0, *times_ms])), draw(st.sampled_from([1, 30, 100]))
            times = {
                "flow_id": number,
                "arrival_ms": arrival_ms,
                "interval_ms": 0,
                "delay_budget_ms": budget_ms,
            }
            timed.append(vehicle | times)
            allowed = [t for t, time_ms in enumerate(times_ms) if 0 <= time_ms - arrival_ms < budget_ms]
            plain.append(vehicle | {"subframes": allowed})
    return document | {"vehicles": timed}, document | {"vehicles": plain}


@given(timed_problems())
def test_tiny_problems_agree_with_a_brute_force(problems):
    timed, plain = problems
    result = solve(timed)
    *counts, sum_rate_mbps = brute_force.optimum(plain)
    statuses = [each.status for grant in result.grants for each in grant.packets or [grant]]
    assert (result.status, verify(timed, result).valid) == ("optimal", True)
    assert len(statuses) - statuses.count("denied") == sum(counts[: len(counts) // 2])
    assert statuses.count("granted") == sum(counts[len(counts) // 2 :])
    assert result.sum_rate_mbps == pytest.approx(sum_rate_mbps, abs=1e-3)


TWO = {"pool": "lte_10mhz", "vehicles": [single(10, delay_budget_ms=20), single(20, delay_budget_ms=20)]}


@pytest.mark.parametrize(
    ("claims", "words"),
    [
        ([(10, 10), (20, 39)], []),
        ([(10, 9), (20, 39)], ["outside its packet's delay budget"]),
        ([(10, 10), (20, 40)], ["outside its packet's delay budget"]),
        ([(10, 10)], ["no grant for the packet of flow 'default' that arrives at 20"]),
        ([(10, 10), (20, 30), (20, 31)], ["Type III", "more than one grant"]),
        ([(10, 10), (20, 30), (21, 31)], ["not in the problem"]),
        ([(10, 25), (20, 25)], ["sends twice in subframe 25"]),
    ],
)
def test_the_verifier_checks_budgets_and_exactly_once(claims, words):
    packets = [{"arrival_ms": arrival, "subframe": t, "subchannels": [0]} for arrival, t in claims]
    messages = verify(TWO, [{"vehicle_id": "v", "packets": packets}]).messages()
    assert [word in message for word, message in zip(words, messages, strict=True)] == [True] * len(words)


def test_a_problem_warns_of_the_packets_that_it_does_not_reach():
    result = solve({"pool": "lte_10mhz", "vehicles": [flow(interval_ms=40), single(412, flow_id="denm")]})
    assert [packet.arrival_ms for packet in result.grants[0].packets] == [0, 40, 80]
    assert "No answer is given to 1 packet" in result.warnings[0]


@pytest.mark.parametrize("arrival_ms", [98, 99])
def test_a_packet_that_a_new_pattern_comes_too_late_for_is_still_answered(arrival_ms):
    old = flow(arrival_ms=arrival_ms, interval_ms=1000)
    new = flow(size=190, arrival_ms=0, interval_ms=1000, delay_budget_ms=1)
    assert answers(cell_of(), [], [old, new]) == [(1, "default", arrival_ms, 300)]


@pytest.mark.parametrize("sites", [None, {"spacing_m": 200}])
def test_packets_past_their_deadline_are_lost_but_make_no_crowd(sites):
    def step(missed):
        arrivals_ms = [0, *range(-1000, -1000 + missed)]
        reports = [single(ms, name=i, x_m=10 * i) for i in range(40) for ms in arrivals_ms]
        return cell_of(solver=RELIABLE, sites=sites).step(reports)

    prompt, stalled = step(0), step(9)
    assert Counter(stalled.grants.reason) == {"deadline_passed": 360} | Counter(prompt.grants.reason)
    assert (stalled.cluster_range_m, stalled.warnings) == (150, None)
    assert stalled.expected_prr < prompt.expected_prr / 9


def test_a_pattern_that_reaches_back_over_many_answers_brings_none_of_them_again():
    cell = cell_of()
    answers(cell, *([single(100 * window + 2 * n) for n in range(50)] for window in range(4)), [])
    found = answers(cell, [flow(arrival_ms=0, interval_ms=100, delay_budget_ms=1000)])
    assert [arrival_ms for _, _, arrival_ms, _ in found] == [400, 500]


def test_an_expired_packet_does_not_make_a_strict_window_infeasible():
    found = answers(cell_of(solver={"admission": "strict"}), [single(10), single(-500, flow_id="old")])
    assert found == [(0, "old", -500, "deadline_passed"), (0, "default", 10, 300)]
