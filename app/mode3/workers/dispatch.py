"""Gets every window an answer: from workers, or else from the search in this process."""

import asyncio
import logging
import traceback
from collections.abc import Callable
from dataclasses import replace
from itertools import starmap
from math import ceil
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

from mode3.model.fleet import Fleet
from mode3.planning import Scheduled
from mode3.sites import FEW_ROWS, Batch, Rounds, Turn, advance, solve_batch
from mode3.solver import Allocated, Effort
from mode3.telemetry.logs import log
from mode3.telemetry.metrics import Metrics
from mode3.workers.cluster import Cluster
from mode3.workers.jobs import WindowJob, solve_window, window_rounds
from mode3.workers.lanes import Workers
from mode3.workers.worker import SolverFault

T = TypeVar("T")
WindowSolver = Callable[[WindowJob], Scheduled]
_STEPPED_PATIENCE_S = 20.0  # before a stepped solve counts as hung, on top of what its size allows
_ROUND_TRIP_S = 0.03  # to a Dask worker and back, at most
_BATCH_ROWS = 2000  # about 0.1 s of a worker, beside which the trip to it is short
_LEAST_PART = 0.4  # of its share, which a cell keeps however hurried another is
_NO_ANSWER = "The solver gave no answer ({}), so {} allocated without CP-SAT."


class _Size(NamedTuple):
    """How long a worker's job may take."""

    limit_ms: float
    deadline_s: float | None
    floor_s: float  # however short the limit, there is one pass over the patterns to make

    @property
    def left_s(self) -> float:
        return max(0, (self.deadline_s or 0) - perf_counter())

    @property
    def patience_s(self) -> float:
        if self.deadline_s is None:
            return _STEPPED_PATIENCE_S + 20 * (self.limit_ms / 1000 + self.floor_s)
        return self.left_s + 0.05 + self.floor_s


class Dispatcher:
    """Shares the workers among the cells. With a cluster, that solves the sites of those that have any."""

    def __init__(
        self, workers: Workers, metrics: Metrics, solver: WindowSolver, cluster: Cluster | None = None
    ) -> None:
        self._workers, self._metrics, self._solver, self._cluster = workers, metrics, solver, cluster
        self._stepping = asyncio.Semaphore(workers.count)
        self._busy_cells: dict[str, float] = {}  # with the part of its time limit that each had left
        self._in_line = 0

    def rest(self, cell: str) -> None:
        """Note that a cell needs no share of the real-time workers for now."""
        self._busy_cells.pop(cell, None)

    async def solve(self, cell: str, job: WindowJob) -> tuple[Scheduled, bool]:
        """The window, and whether the solver failed on it."""
        if not job.fleet.ids:
            self.rest(cell)
            return solve_window(job), False
        shared_out = job.settings.sites and (self._cluster or len(job.fleet.rows) > FEW_ROWS)
        if shared_out and self._cluster and self._cluster.ready:
            self.rest(cell)
        else:
            job = self._in_its_share(cell, job)
        try:
            if shared_out:
                return await self._by_site(cell, job)
            size = _Size(job.limit_ms, job.deadline_s, _floor_s(job.fleet))
            return await self._on_a_worker(cell, self._solver, job, size), False
        except SolverFault as fault:
            self._note(cell, job.number, fault)
            return await asyncio.to_thread(_fall_back, job, fault), True

    def _note(self, cell: str, window: int, fault: SolverFault) -> None:
        self._metrics.solver_faults.labels(fault.cause).inc()
        if fault.cause == "suspended":
            self.rest(cell)
        if fault.cause not in ("suspended", "unreachable"):  # which were logged when they began
            causes = {"cause": fault.cause, "detail": fault.detail}
            log(logging.ERROR, "solver_fault", cell=cell, window=window, **causes)

    def _in_its_share(self, cell: str, job: WindowJob) -> WindowJob:
        """A real-time job, with less time if there are more busy cells than workers."""
        if job.deadline_s is None:
            return job
        self._busy_cells[cell] = min(1, 1000 * max(0, job.deadline_s - perf_counter()) / job.limit_ms)
        if (share := self._workers.share(self._busy_cells)) >= 1:
            return job
        # Each turn has a fixed end, set by the cell in most haste, so that the last in line gets its own.
        common_ms = job.limit_ms * max(_LEAST_PART, min(self._busy_cells.values()))
        end_s = perf_counter() + (share + self._in_line / len(self._busy_cells)) * common_ms / 1000
        return replace(job, limit_ms=share * common_ms, deadline_s=min(job.deadline_s, end_s))

    async def _on_a_worker(self, holder: str, work: Callable[[Any], T], argument: Any, size: _Size) -> T:
        if size.deadline_s is None:
            async with self._stepping:
                return await self._workers.background(work, argument, patience_s=size.patience_s)
        # With every worker lost, the search will most likely be needed, and must not start too late.
        wait_s = size.left_s if self._workers.ready else size.left_s / 2
        self._in_line += 1
        try:
            return await self._workers.urgent(holder, work, argument, wait_s + 0.001, size.patience_s)
        finally:
            self._in_line -= 1

    async def _by_site(self, cell: str, job: WindowJob) -> tuple[Scheduled, bool]:
        """The rounds run on a thread of this process, and the solves of each turn side by side."""
        steps, warnings = window_rounds(job), dict[str, None]()
        step = await asyncio.to_thread(_advance, steps, None)
        while isinstance(step, Turn):
            answers = await self._solve_turn(cell, job, step, warnings)
            step = await asyncio.to_thread(_advance, steps, answers)
        for warning in warnings:
            step.summary.warn(warning)
        return step, bool(warnings)

    async def _solve_turn(
        self, cell: str, job: WindowJob, turn: Turn, warnings: dict[str, None]
    ) -> list[Allocated]:
        """A step hands out a large turn bit by bit, so that other cells get a worker in between."""
        lanes = self._side_by_side(job)
        rows = sum(len(each.fleet.rows) for each in turn.jobs)
        free, each_lane = (
            asyncio.Semaphore(lanes),
            ceil(rows / (lanes * _BATCH_ROWS)) if job.deadline_s is None else 1,
        )

        async def solve(lane: int, batch: Batch) -> list[Allocated]:
            async with free:
                return await self._solve_batch(cell, lane, job, batch, warnings)

        parts = await asyncio.gather(*starmap(solve, enumerate(turn.batches(lanes * each_lane))))
        return [answer for part in parts for answer in part]

    def _side_by_side(self, job: WindowJob) -> int:
        if self._cluster and self._cluster.ready:
            return self._cluster.ready
        if job.deadline_s is None:
            return self._workers.count
        return max(1, self._workers.ready // max(1, len(self._busy_cells)))

    async def _solve_batch(
        self, cell: str, lane: int, job: WindowJob, batch: Batch, warnings: dict[str, None]
    ) -> list[Allocated]:
        """On the cluster; else on one of the service's workers; else by the search in this process."""
        size = _Size(job.limit_ms, job.deadline_s, sum(_floor_s(each.fleet) for each in batch.jobs))
        if self._cluster:
            patience_s = size.patience_s
            if batch.limit_ms is not None:  # in real time, so that the fallback comes before the next window
                patience_s = batch.limit_ms / 1000 + _ROUND_TRIP_S + size.floor_s / 4
            try:  # another machine has another clock
                return await self._cluster.run(solve_batch, replace(batch, deadline_s=None), patience_s)
            except SolverFault as fault:
                self._note(cell, job.number, fault)
                warnings[f"The service solved sites itself: {fault.detail} ({fault.cause})."] = None
        try:
            holder = f"{cell}, lane {lane}" if lane else cell
            return await self._on_a_worker(holder, solve_batch, batch, size)
        except SolverFault as fault:
            self._note(cell, job.number, fault)
            warnings[_NO_ANSWER.format(fault.cause, "some sites were")] = None
        try:
            return await asyncio.to_thread(solve_batch, batch, Effort.SEARCH)
        except Exception:
            raise SolverFault("raised", traceback.format_exc()) from None


def _floor_s(fleet: Fleet) -> float:
    pool = fleet.settings.pool
    return max(len(fleet), len(fleet.rows)) * (2e-4 + 3e-8 * pool.subframes * pool.sets)


def _advance(steps: Rounds[Scheduled], answers: list[Allocated] | None) -> Turn | Scheduled:
    try:
        return advance(steps, answers)
    except Exception:
        raise SolverFault("raised", traceback.format_exc()) from None


def _fall_back(job: WindowJob, fault: SolverFault) -> Scheduled:
    try:
        solved = solve_window(replace(job, limit_ms=min(job.limit_ms, 20)), Effort.SEARCH)
    except Exception as error:
        log(logging.ERROR, "fallback_failed", window=job.number, detail=repr(error))
        solved = solve_window(job, Effort.NONE)
    solved.summary.warn(_NO_ANSWER.format(fault.cause, "this window was"))
    return solved
