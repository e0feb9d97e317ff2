"""Gets every window an answer: from a worker, or else from the search in this process."""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

from mode3.solver import Effort, Scheduled
from mode3.telemetry.logs import log
from mode3.telemetry.metrics import Metrics
from mode3.workers.jobs import WindowJob, solve_window
from mode3.workers.lanes import Workers
from mode3.workers.worker import SolverFault

WindowSolver = Callable[[WindowJob], Scheduled]
_STEPPED_PATIENCE_S = 20.0
_LEAST_PART = 0.4  # of its share, which a cell keeps however hurried another is


class Dispatcher:
    """Shares the workers among the cells."""

    def __init__(self, workers: Workers, metrics: Metrics, solver: WindowSolver) -> None:
        self._workers, self._metrics, self._solver = workers, metrics, solver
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
        try:
            return await self._on_a_worker(cell, job), False
        except SolverFault as fault:
            self._metrics.solver_faults.labels(fault.cause).inc()
            if fault.cause == "suspended":  # which was logged when it began
                self.rest(cell)
            else:
                causes = {"cause": fault.cause, "detail": fault.detail}
                log(logging.ERROR, "solver_fault", cell=cell, window=job.number, **causes)
            return await asyncio.to_thread(_fall_back, job, fault), True

    async def _on_a_worker(self, cell: str, job: WindowJob) -> Scheduled:
        # However short the limit, there is one pass over the patterns to make.
        pool = job.settings.pool
        floor_s = max(len(job.fleet), len(job.fleet.rows)) * (2e-4 + 3e-8 * pool.subframes * pool.sets)
        if job.deadline_s is None:
            patience_s = _STEPPED_PATIENCE_S + 20 * (job.limit_ms / 1000 + floor_s)
            async with self._stepping:
                return await self._workers.background(self._solver, job, patience_s=patience_s)
        left_s = max(0, job.deadline_s - perf_counter())
        self._busy_cells[cell] = min(1, 1000 * left_s / job.limit_ms)
        if (share := self._workers.share(self._busy_cells)) < 1:
            # Each turn has a fixed end, set by the cell in most haste, so that the last in line gets its own.
            common_ms = job.limit_ms * max(_LEAST_PART, min(self._busy_cells.values()))
            end_s = perf_counter() + (share + self._in_line / len(self._busy_cells)) * common_ms / 1000
            job = replace(job, limit_ms=share * common_ms, deadline_s=min(job.deadline_s, end_s))
        # With every worker lost, the search will most likely be needed, and must not start too late.
        wait_s = left_s if self._workers.ready else left_s / 2
        self._in_line += 1
        try:
            return await self._workers.urgent(
                cell, self._solver, job, wait_s + 0.001, left_s + 0.05 + floor_s
            )
        finally:
            self._in_line -= 1


def _fall_back(job: WindowJob, fault: SolverFault) -> Scheduled:
    try:
        solved = solve_window(replace(job, limit_ms=min(job.limit_ms, 20)), Effort.SEARCH)
    except Exception as error:
        log(logging.ERROR, "fallback_failed", window=job.number, detail=repr(error))
        solved = solve_window(job, Effort.NONE)
    warning = f"The solver gave no answer ({fault.cause}), so this window was allocated without CP-SAT."
    solved.summary.warn(warning)
    return solved
