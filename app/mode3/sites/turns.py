"""The solves of one colour, which may run side by side. All of this is plain data for a worker."""

from dataclasses import dataclass
from itertools import pairwise
from time import perf_counter

import numpy as np

from mode3.model.fleet import Fleet
from mode3.solver import Allocated, Budget, Effort, Memory, allocate


@dataclass(frozen=True)
class SiteJob:
    """A site's vehicles, with their neighbours."""

    fleet: Fleet
    memory: Memory
    work_ms: float  # its part of the window's counted work, which alone limits it in a stepped cell


@dataclass(frozen=True)
class Batch:
    """The jobs that one worker does in a row."""

    jobs: list[SiteJob]
    window: int
    limit_ms: float | None  # on the clock, for all of them; None where work is counted
    deadline_s: float | None = None  # by perf_counter, for a worker on this machine

    @property
    def rows(self) -> int:
        return sum(len(job.fleet.rows) for job in self.jobs)


@dataclass(frozen=True)
class Turn:
    """Its answer is a list, with an allocation for each job."""

    jobs: list[SiteJob]
    window: int
    limit_ms: float | None

    def batches(self, workers: int) -> list[Batch]:
        """The jobs in their order, in runs of about as many rows each."""
        rows = np.array([len(job.fleet.rows) for job in self.jobs])
        worker = (rows.cumsum() - rows / 2) * workers // rows.sum()
        cuts = [*np.unique(worker, return_index=True)[1].tolist(), len(rows)]
        deadline_s = None if self.limit_ms is None else perf_counter() + self.limit_ms / 1000
        return [Batch(self.jobs[a:b], self.window, self.limit_ms, deadline_s) for a, b in pairwise(cuts)]


def solve_batch(batch: Batch, effort: Effort = Effort.FULL) -> list[Allocated]:
    limit_ms, waiting, answers = batch.limit_ms, batch.rows, []
    if limit_ms is not None and batch.deadline_s is not None:
        limit_ms = min(limit_ms, (batch.deadline_s - perf_counter()) * 1000)
    clock = None if limit_ms is None else Budget.start(limit_ms)
    for job in batch.jobs:
        rows = len(job.fleet.rows)
        budget = Budget.start(clock.left_ms * rows / waiting if clock else job.work_ms, clock is None)
        answers.append(allocate(job.fleet, budget, job.memory, effort, batch.window))
        waiting -= rows
    return answers
