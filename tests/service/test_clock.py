"""The real-time loop, on an event loop whose clock the test drives."""

import asyncio
import json
from itertools import pairwise
from selectors import DefaultSelector
from types import SimpleNamespace

import pytest

from mode3 import CellSettings
from mode3.cell import cell as cell_module
from mode3.cell import timetable
from mode3.cell.cell import Cell, Shared
from mode3.cell.core import Core
from mode3.cell.history import History
from mode3.cell.run import Run
from mode3.codec.intake import read_reports
from mode3.codec.limits import Limits
from mode3.telemetry.metrics import Metrics
from mode3.workers.jobs import solve_window

UNIX_S = 1.8e9


class SkipsAhead(DefaultSelector):
    now_s = 0.0

    def select(self, timeout=None):
        self.now_s += timeout + 0.0003  # every wake-up is a little late
        return super().select(0)


@pytest.fixture
def run_cell(monkeypatch):
    def run(solve_s_of, seconds, faulted=(), meanwhile=None, wall_s=lambda now_s: UNIX_S + now_s, **settings):
        """When each window began, when its solve was to end, and the cell."""
        clock, began_s, deadline_s = SkipsAhead(), {}, {}
        loop = asyncio.SelectorEventLoop(clock)
        loop.time = lambda: clock.now_s
        monkeypatch.setattr(cell_module, "perf_counter", loop.time)
        monkeypatch.setattr(timetable, "perf_counter", loop.time)
        monkeypatch.setattr(timetable, "time", lambda: wall_s(clock.now_s))

        async def solve(_, job):
            began_s[job.number], deadline_s[job.number] = loop.time(), job.deadline_s
            await asyncio.sleep(solve_s_of(job.number))
            return solve_window(job), job.number in faulted

        async def main():
            dispatcher = SimpleNamespace(solve=solve, rest=lambda _: None)
            run = Run("c", Core(CellSettings(**settings), Limits()), "epoch", None)
            cell = Cell(run, History(2**20), Shared(Metrics(), dispatcher, None))
            if meanwhile:
                await meanwhile(cell)
            await asyncio.sleep(seconds)
            cell.close()
            return cell

        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            return began_s, deadline_s, runner.run(main())

    return run


def test_windows_do_not_drift(run_cell):
    began_s, _, cell = run_cell(lambda number: 0.01 * (number % 8), 100)
    assert cell.info().state.late_windows == 0
    assert began_s[999] - began_s[0] == pytest.approx(99.9, abs=0.002)


def test_after_a_stall_the_missed_windows_are_counted_and_skipped(run_cell):
    began_s, _, cell = run_cell(lambda number: 0.38 if number == 2 else 0.01, 0.95)
    assert list(began_s) == [0, 1, 2, 6, 7, 8, 9]
    assert cell.info().state.late_windows == 4
    assert began_s[7] - began_s[0] == pytest.approx(0.7, abs=0.002)


@pytest.mark.parametrize(("faulted", "limit_s"), [([], 0.032), ([2], 0.08)])
def test_a_slow_window_shortens_the_next_but_a_solver_fault_does_not(run_cell, faulted, limit_s):
    _, deadline_s, _ = run_cell(lambda number: 0.14 if number == 2 else 0.01, 0.45, faulted)
    due_s = deadline_s[0] - 0.08 + 0.3
    assert deadline_s[3] - due_s == pytest.approx(limit_s)


@pytest.mark.parametrize(("solve_s", "late"), [(0.093, 0), (0.097, 1)])
def test_a_window_is_late_without_4_ms_of_notice(run_cell, solve_s, late):
    _, _, cell = run_cell(lambda number: solve_s if number == 1 else 0.01, 0.35)
    assert cell.info().state.late_windows == late


def test_a_short_period_leaves_room_for_the_notice(run_cell):
    began_s, deadline_s, _ = run_cell(lambda _: 0.001, 0.05, period_ms=10, pool={"subframes": 10})
    assert deadline_s[0] - began_s[0] == pytest.approx(0.006, abs=0.001)


async def attach(cell):
    await cell.report(read_reports({"vehicle_id": "v", "rate_mbps": 7, "clusters": "c", "cqi": 15}))


def periods_unix_ms(cell):
    """When each window's period begins, by its grant, which must say the same in both forms."""
    begins = []
    for number in cell.history.numbers:
        encoded = cell.history.get(number).encoded
        grant, columns = json.loads(encoded.grant_json["v"]), json.loads(encoded.result_json("columns"))
        assert columns["grants"]["on_air_unix_ms"] == [grant["on_air_unix_ms"]]
        assert 10 * grant["sfn"] + grant["subframe_number"] == 100 * number + grant["offset_ms"]
        begins.append(grant["on_air_unix_ms"] - grant["offset_ms"] - int(UNIX_S * 1000))
    return begins


@pytest.mark.parametrize("step_ms", [0, 3_600_000, -5000])
def test_a_window_goes_on_air_a_period_after_its_solve_began_whatever_the_wall_clock_does(run_cell, step_ms):
    began_s, _, cell = run_cell(
        lambda number: 0.02 * number,
        0.39,
        meanwhile=attach,
        wall_s=lambda now_s: UNIX_S + now_s + (now_s > 0.15) * step_ms / 1000,
    )
    first, *later = periods_unix_ms(cell)
    assert first == pytest.approx(1000 * began_s[0] + 100, abs=1)
    assert [begin - first for begin in later] == [100, 200 + step_ms, 300 + step_ms]
    assert cell.info().state.late_windows == 0


def test_new_settings_do_not_make_windows_overlap(run_cell):
    async def change(cell):
        await attach(cell)
        await asyncio.sleep(0.13)
        await cell.configure(CellSettings(tolerance_mbps=1))

    first, *later = periods_unix_ms(run_cell(lambda _: 0.01, 0.25, meanwhile=change)[2])
    assert [begin - first for begin in later] == [100, 200, 300]


@pytest.mark.parametrize("period_ms", [20, 100, 150])
def test_with_flows_a_new_period_begins_once_the_windows_that_are_out_have_ended(run_cell, period_ms):
    async def change(cell):
        await cell.report(
            read_reports({"vehicle_id": "v", "flow_id": "cam", "packet_bytes": 190, "clusters": "c"})
        )
        await asyncio.sleep(0.13)
        await cell.configure(CellSettings(pool="lte_10mhz", period_ms=period_ms))

    cell = run_cell(lambda _: 0.001, 0.5, meanwhile=change, pool="lte_10mhz")[2]
    periods = [cell.history.get(number).period for number in cell.history.numbers]
    assert periods[-1].length_ms == period_ms
    assert [later.start_ms - one.end_ms for one, later in pairwise(periods)] == [0] * (len(periods) - 1)
