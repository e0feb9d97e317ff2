"""What a heavy or a long run may cost."""

import asyncio
import pickle
from types import SimpleNamespace

from mode3 import CellSettings
from mode3.cell.core import Core
from mode3.codec.intake import read_reports
from mode3.codec.limits import Limits
from mode3.telemetry.metrics import Metrics
from mode3.workers import dispatch
from mode3.workers.jobs import solve_window
from tests.support.flows import flow, single


def core_of(reports, **settings):
    core = Core(CellSettings(clock="stepped", pool="lte_10mhz", **settings), Limits())
    core.report(read_reports(reports))
    return core


def test_a_large_step_with_sites_lets_another_cell_in(monkeypatch):
    monkeypatch.setattr(dispatch, "_BATCH_ROWS", 50)
    large = core_of([flow(i, x_m=2000 * (i // 50)) for i in range(200)], sites={"spacing_m": 1000})
    begun, order = asyncio.Event(), []

    async def background(work, argument, patience_s):
        order.append(work is solve_window)
        begun.set()
        await asyncio.sleep(0)
        return work(argument)

    async def both():
        workers = SimpleNamespace(count=1, background=background)
        dispatcher = dispatch.Dispatcher(workers, Metrics(), solve_window)
        step = asyncio.create_task(dispatcher.solve("large", large.begin()))
        await begun.wait()
        await dispatcher.solve("small", core_of(flow()).begin())
        await step

    asyncio.run(both())
    assert order == [False, True, False, False, False]


def test_a_window_is_not_handed_a_whole_backlog_that_has_no_room():
    times = {"arrival_ms": -990, "interval_ms": 10, "delay_budget_ms": 1000}
    core = core_of([flow(i, flow_id=f, **times) for i in range(4) for f in range(8)])
    rows = core.begin().fleet.rows
    assert core.roster.flows.count_pending() > 3000 > 3 * len(rows)
    assert (rows.slack == 0).sum() == 32 * 10


def test_ever_new_ids_stop_adding_to_a_cell():
    core, sizes = core_of([], period_ms=1000, notice_ms=4, sites={"spacing_m": 500}), []
    for window in range(100, 160):
        now_ms, names = core.next_start_ms, [f"{kind}{window}" for kind in "abc"]
        reports = [flow(names[0]), single(now_ms, name=names[1], flow_id=names[1], x_m=500 * window)]
        core.report(read_reports([*reports, flow(names[2], arrival_ms=now_ms, interval_ms=500)]))
        core.finish(solve_window(core.begin()))
        sizes.append(len(pickle.dumps(core)))
    assert max(sizes[40:]) < 1.01 * max(sizes[20:40])
