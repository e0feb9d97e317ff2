"""`notice_ms`: the time from hearing of a packet to sending it."""

import json
import random

import pytest

from mode3 import CellSettings, InputError, solve, verify
from mode3.cell.core import Core
from mode3.codec.intake import read_reports
from mode3.codec.limits import Limits
from mode3.recording.file import Recorder
from mode3.recording.replay import replay
from mode3.workers.jobs import solve_window
from tests.solver.test_mistakes import LTE, case
from tests.support.flows import answers, cell_of, flow, single


def test_a_packet_whose_budget_ends_within_the_notice_is_denied():
    assert case("no_notice")[-1].grants.send_ms.tolist() == [20]
    assert case("no_notice", notice_ms=4)[-1].grants.reason.tolist() == ["no_subframe_in_budget"]


def test_what_was_known_a_window_ago_needs_none():
    ahead, periodic = single(100, flow_id="ahead", delay_budget_ms=1), flow(arrival_ms=1, delay_budget_ms=1)
    found = answers(cell_of(notice_ms=4), [ahead, periodic], [ahead, periodic | {"arrival_ms": 101}])
    assert [each[2:] for each in found] == [(1, "no_subframe_in_budget"), (100, 300), (101, 300)]


def test_a_plain_report_needs_it_in_its_first_window():
    cell, reports = cell_of(notice_ms=4, period_ms=10), [flow(i) for i in range(10)]
    assert [[*cell.step(reports).grants.status].count("granted") for _ in range(2)] == [6, 10]


def test_the_calendar_plans_around_it():
    """All fit only if the four that were known before take the subframes that the others cannot."""
    reports = [single(10, name=i, x_m=i, delay_budget_ms=20) for i in range(20)]
    cell = cell_of(notice_ms=4, period_ms=10, cluster_range_m=1000)
    steps = reports[16:], reports[:16], []
    assert sorted(ms for step in steps for ms in cell.step(step).grants.send_ms) == [*range(10, 30)]


@pytest.mark.parametrize("report", [flow(), single(0)])
def test_the_verifier_refuses_a_grant_without_it(report):
    problem = LTE | {"pool": {"subframes": 100, "contiguous": True}, "vehicles": [report]}
    result = solve(problem)
    assert result.grants[0].subframe < 4
    assert "notice_ms" in verify(problem | {"notice_ms": 4}, result).messages()[0]
    assert verify(problem | {"notice_ms": 4, "announced": [0]}, result).valid
    with pytest.raises(InputError, match="announced"):
        solve(problem | {"announced": [1]})


@pytest.mark.parametrize("sites", [None, {"spacing_m": 300}])
def test_a_recording_replays_with_it(sites, tmp_path):
    core = Core(CellSettings(**LTE, clock="stepped", period_ms=20, notice_ms=4, sites=sites), Limits())
    recorder, rng, early = Recorder(tmp_path, "notice", "epoch"), random.Random(1), 0
    for now_ms in range(0, 120, 20):
        reports = [flow("plain"), flow("periodic", arrival_ms=0, interval_ms=20, delay_budget_ms=3)]
        reports += [single(now_ms - rng.uniform(0, 20), name=i, x_m=30 * i) for i in range(15)]
        core.report(read_reports(reports))
        recorder.write(window := core.finish(solve_window(core.begin())))
        result = window.encoded.result()
        assert verify(json.loads(window.problem_json()), result).valid
        for packet in (packet for grant in result.grants for packet in grant.packets or ()):
            if packet.send_ms is not None and packet.send_ms < now_ms + 4:
                early += 1
                assert packet.arrival_ms < now_ms - 20 or packet.arrival_ms == now_ms > 0
    (path,) = tmp_path.iterdir()
    assert (early >= 5, [item.same_grants for item in replay(path, {}, pytest.fail)]) == (True, [True] * 6)
