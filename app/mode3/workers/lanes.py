"""The service's worker processes, in two lanes, so that nothing else can hold up a real-time window."""

import asyncio
import contextlib
import logging
from collections.abc import Callable, Collection, Coroutine
from typing import Any, TypeVar

from mode3.telemetry.logs import log
from mode3.workers.probation import Probation
from mode3.workers.worker import SolverFault, Worker

T = TypeVar("T")
_GRACE_S = 1.0  # for a worker that is only slow, before it is killed as hung
_START_S = 120.0  # for a new worker, which may have to compile the solver


class Workers:
    """`count` workers stand by for real-time windows. Other work takes one over for good."""

    def __init__(self, count: int, warm_up: Callable[[], None], on_loss: Callable[[], None]) -> None:
        self.count = count
        self._warm_up, self._on_loss = warm_up, on_loss
        self._urgent: set[Worker] = set()
        self._in_service: set[Worker] = set()  # of those, the ones not starting up or overdue
        self._warm_ups: list[asyncio.Future[None]] = []
        self._background: set[Worker] = set()
        self._idle_urgent: asyncio.LifoQueue[Worker] = asyncio.LifoQueue()
        self._idle_background: list[Worker] = []
        self._tasks: set[asyncio.Task[None]] = set()
        self._holding: set[str] = set()  # the cells that have a worker, or wait for one
        self._returning: dict[str, asyncio.Task[None]] = {}  # those whose last worker is not yet back
        self._probation = Probation()
        self._closed = False

    @property
    def ready(self) -> int:
        """How many workers real-time windows can count on now."""
        return len(self._in_service & self._urgent)

    def share(self, cells: Collection[str]) -> float:
        """The part of its time that each of these may use, so that all get their turn.

        A cell on probation may take a worker at any moment and not return it, so that one is not shared out.
        """
        sound = sum(cell not in self._probation for cell in cells)
        return min(1, max(1, self.ready - bool(self._probation)) / max(1, sound))

    async def start(self) -> None:
        self._top_up(at_once=self.count)
        await asyncio.gather(*self._tasks)
        if not self._urgent:
            raise RuntimeError("no solver process could be started; their error output is above")

    def close(self) -> None:
        self._closed = True
        for task in self._tasks:
            task.cancel()
        for worker in self._urgent | self._background:
            self._discard(worker)

    async def urgent(
        self, cell: str, job: Callable[..., T], argument: Any, wait_s: float, patience_s: float
    ) -> T:
        """Run a real-time job, if a worker is free within `wait_s` and answers within `patience_s` of now.

        A cell has one worker at most, and none while it is suspended for having cost one.
        """
        loop = asyncio.get_running_loop()
        began_s = loop.time()
        self._top_up()
        await self._admit(cell, wait_s / 2)
        self._holding.add(cell)
        try:
            worker = await self._idle_worker(began_s + wait_s)
            answer = worker.call(job, argument)
            try:
                await asyncio.wait([answer], timeout=began_s + patience_s - loop.time())
            finally:
                self._returning[cell] = self._spawn(self._take_back_from(cell, worker, answer))
        finally:
            self._holding.discard(cell)
        if not answer.done():
            raise SolverFault("hung", f"no answer in {patience_s:.3f} s; the machine may be too busy")
        return answer.result()

    async def background(self, job: Callable[..., T], *arguments: Any, patience_s: float) -> T:
        """Run any other job. If the caller is cancelled, so is the work."""
        worker = self._background_worker()
        answer: asyncio.Future[Any] = worker.call(job, *arguments)
        try:
            await asyncio.wait([answer], timeout=patience_s)
        finally:
            if _survived(answer) and len(self._idle_background) < self.count:
                self._idle_background.append(worker)
            else:
                self._discard(worker)
                answer.add_done_callback(_survived)
        if not answer.done():
            raise SolverFault("hung", f"no answer in {patience_s:.0f} s")
        result: T = answer.result()
        return result

    async def _admit(self, cell: str, wait_s: float) -> None:
        if returning := self._returning.get(cell):  # its last job may only be slow
            await asyncio.wait([returning], timeout=0 if cell in self._probation else wait_s)
        at_risk = sum(other in self._probation for other in self._holding)
        has_spare = self.ready - at_risk >= min(2, self.count)
        if cell in self._returning or not self._probation.admits(cell, has_spare):
            raise SolverFault("suspended")

    async def _idle_worker(self, until_s: float) -> Worker:
        try:
            async with asyncio.timeout_at(until_s):
                while not self._is_sound(worker := await self._idle_urgent.get()):
                    self._top_up()
        except TimeoutError:
            raise SolverFault("busy", "no worker was free in time") from None
        return worker

    async def _take_back_from(self, cell: str, worker: Worker, answer: "asyncio.Future[Any]") -> None:
        await self._take_back(worker, answer, _GRACE_S)
        self._returning.pop(cell, None)
        if not _survived(answer) and not self._closed:
            log(logging.WARNING, "cell_suspended", cell=cell, at_least_s=self._probation.note_loss(cell))

    def _background_worker(self) -> Worker:
        if self._closed:
            raise SolverFault("died", "the service is stopping")
        while self._idle_background:
            if self._is_sound(worker := self._idle_background.pop()):
                return worker
        if len(self._urgent) > 1 and self._idle_urgent.qsize() > 1:
            worker = self._idle_urgent.get_nowait()
            if not self._is_sound(worker):
                return self._background_worker()
            self._urgent.remove(worker)
        else:
            worker = Worker()
            worker.call(self._warm_up).add_done_callback(_survived)
        worker.yield_priority()
        self._background.add(worker)
        return worker

    def _top_up(self, at_once: int = 1) -> None:
        """Start the missing workers in turn, since each takes a whole core from the running cells."""
        self._warm_ups = [warm_up for warm_up in self._warm_ups if not warm_up.done()]
        while len(self._urgent) < self.count and len(self._warm_ups) < at_once and not self._closed:
            self._urgent.add(worker := Worker())
            self._warm_ups.append(warm_up := worker.call(self._warm_up))
            self._spawn(self._take_back(worker, warm_up, _START_S))

    async def _take_back(self, worker: Worker, answer: "asyncio.Future[Any]", grace_s: float) -> None:
        answer.add_done_callback(_survived)
        if not answer.done():
            self._in_service.discard(worker)
            await asyncio.wait([answer], timeout=grace_s)
        if _survived(answer) and worker in self._urgent:
            self._in_service.add(worker)
            self._idle_urgent.put_nowait(worker)
        else:
            self._discard(worker)

    def _is_sound(self, worker: Worker) -> bool:
        if not worker.alive:
            self._on_loss()
            self._discard(worker)
        return worker.alive

    def _discard(self, worker: Worker) -> None:
        self._in_service.discard(worker)
        for lane in (self._urgent, self._background):
            with contextlib.suppress(KeyError):
                lane.remove(worker)
                worker.kill()

    def _spawn(self, work: Coroutine[Any, Any, None]) -> "asyncio.Task[None]":
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task


def _survived(answer: "asyncio.Future[Any]") -> bool:
    """Whether the job ended with its worker still fit for another."""
    if not answer.done() or answer.cancelled():
        return False
    error = answer.exception()
    return not (isinstance(error, SolverFault) and error.cause == "died")
