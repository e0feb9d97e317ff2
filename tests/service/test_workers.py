import asyncio
import os
import time
from contextlib import asynccontextmanager
from dataclasses import replace
from types import SimpleNamespace

import pytest

from mode3 import CellSettings, Report
from mode3.codec.problem import fleet_of
from mode3.solver import Memory
from mode3.telemetry.metrics import Metrics
from mode3.workers.dispatch import Dispatcher
from mode3.workers.jobs import WindowJob, solve_window
from mode3.workers.lanes import Workers
from mode3.workers.probation import Probation
from mode3.workers.worker import SolverFault, Worker
from tests.support.problems import report


@asynccontextmanager
async def two_workers():
    workers = Workers(2, os.getpid, lambda: None)
    await workers.start()
    try:
        yield workers
    finally:
        workers.close()


async def until_replaced(workers):
    async with asyncio.timeout(60):
        while workers.ready < 2:
            assert await workers.urgent("well", abs, -3, 30, 30) == 3
            await asyncio.sleep(0.05)


@pytest.mark.parametrize(("job", "argument", "patience_s"), [(time.sleep, 60, 0.01), (os._exit, 1, 30)])
def test_a_lost_worker_is_not_counted_on_until_it_is_replaced(job, argument, patience_s):
    async def counts():
        async with two_workers() as workers:
            before = workers.ready
            with pytest.raises(SolverFault):
                await workers.urgent("ill", job, argument, 30, patience_s)
            await asyncio.sleep(0)
            during = workers.ready
            await until_replaced(workers)
            return before, during

    assert asyncio.run(counts()) == (2, 1)


@pytest.mark.parametrize(("ready", "most_wait_s"), [(1, 1000), (0, 500)])
def test_with_no_worker_ready_time_is_left_for_the_search(ready, most_wait_s):
    waits_s = []

    async def urgent(cell, job, argument, wait_s, patience_s):
        waits_s.append(wait_s)
        raise SolverFault("busy")

    settings = CellSettings()
    fleet = fleet_of(settings, [Report(**report())])
    job = WindowJob(0, settings, fleet, Memory(), 1e6, time.perf_counter() + 1000)
    workers = SimpleNamespace(count=2, ready=ready, share=lambda cells: 1, urgent=urgent)
    solved, faulted = asyncio.run(Dispatcher(workers, Metrics(), solve_window).solve("c", job))
    assert (faulted, solved.result().grants[0].status) == (True, "granted")
    assert waits_s == [pytest.approx(most_wait_s, rel=0.05)]


def test_cells_that_share_a_worker_leave_the_most_hurried_its_turn(monkeypatch):
    monkeypatch.setattr("mode3.workers.dispatch.perf_counter", lambda: 0)
    ends_ms = {}

    async def urgent(cell, solver, job, wait_s, patience_s):
        ends_ms[cell] = 1000 * job.deadline_s
        await asyncio.sleep(0)

    async def scenario():
        workers = SimpleNamespace(count=2, ready=1, share=lambda cells: 1 / len(cells), urgent=urgent)
        dispatcher, settings = Dispatcher(workers, Metrics(), solve_window), CellSettings()
        job = WindowJob(0, settings, fleet_of(settings, [Report(**report())]), Memory(), 80, 0.08)
        jobs = {"a": job, "b": job, "hurried": replace(job, deadline_s=0.045)}
        for _ in range(2):
            await asyncio.gather(*(dispatcher.solve(*each) for each in jobs.items()))

    asyncio.run(scenario())
    assert ends_ms == pytest.approx({"a": 15, "b": 30, "hurried": 45})


def test_a_cell_that_keeps_hanging_leaves_a_worker_to_the_others():
    async def scenario():
        async with two_workers() as workers, asyncio.timeout(60):
            causes = []
            assert workers.share(["ill", "a", "b", "c"]) == 2 / 4
            while causes.count("hung") < 2:
                ill = asyncio.create_task(workers.urgent("ill", time.sleep, 60, 0.05, 0.05))
                assert await workers.urgent("well", abs, -3, 0.5, 30) == 3
                with pytest.raises(SolverFault) as fault:
                    await ill
                causes.append(fault.value.cause)
                assert workers.ready >= 1
                await asyncio.sleep(0.02)
            await until_replaced(workers)
            assert workers.share(["ill", "a", "b", "c"]) == 1 / 3
            return causes

    assert "suspended" in asyncio.run(scenario())


def test_each_loss_lengthens_the_pause_until_the_cell_is_forgiven():
    now_s = 0
    probation = Probation(lambda: now_s)
    assert [probation.note_loss("ill") for _ in range(7)] == [0, 1, 2, 4, 8, 15, 15]
    assert (probation.admits("ill", has_spare=True), probation.admits("well", has_spare=False)) == (
        False,
        True,
    )
    now_s = 15
    assert (probation.admits("ill", has_spare=True), probation.admits("ill", has_spare=False)) == (
        True,
        False,
    )
    now_s = 60
    assert (probation.admits("ill", has_spare=False), probation.note_loss("ill")) == (True, 0)


def test_lost_workers_are_replaced_one_at_a_time(monkeypatch):
    ready_at_each_start = []

    async def lose_both():
        async with two_workers() as workers:

            def start_one():
                ready_at_each_start.append(workers.ready)
                return Worker()

            monkeypatch.setattr("mode3.workers.lanes.Worker", start_one)
            deaths = [workers.urgent(cell, os._exit, 1, 30, 30) for cell in "ab"]
            await asyncio.gather(*deaths, return_exceptions=True)
            await asyncio.sleep(0)
            await until_replaced(workers)

    asyncio.run(lose_both())
    assert ready_at_each_start == [0, 1]
