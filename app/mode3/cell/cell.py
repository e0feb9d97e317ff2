"""One cell: its vehicles, its clock, and the windows that it publishes."""

import asyncio
import logging
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

from mode3.cell.core import Core
from mode3.cell.errors import Refusal
from mode3.cell.history import History
from mode3.cell.margin import Margin
from mode3.cell.retries import Expected, require_time
from mode3.cell.roster import Roster
from mode3.cell.run import Run
from mode3.codec.window import Window
from mode3.model.columns import Columns
from mode3.recording.file import Recorder
from mode3.schema.fields import whole_number_in
from mode3.schema.settings import CellSettings
from mode3.schema.state import CellInfo, CellState
from mode3.store.snapshot import write_snapshot
from mode3.telemetry.logs import log
from mode3.telemetry.metrics import Metrics
from mode3.workers.dispatch import Dispatcher


@dataclass(frozen=True)
class Shared:
    """What the cells of one service have in common."""

    metrics: Metrics
    dispatcher: Dispatcher
    record: Path | None


class Cell:
    """Everything here runs on the event loop; only the solve and the recording leave it."""

    def __init__(self, run: Run, history: History, shared: Shared) -> None:
        self.name, self.epoch, self.history = run.name, run.epoch, history
        self._run, self._shared = run, shared
        history.due = run.core.next_window
        self._recorder = Recorder(shared.record, self.name, self.epoch) if shared.record else None
        self._late_windows = self._solver_faults = 0
        self._in_window = asyncio.Lock()
        self._clock = self._start_clock()

    @property
    def _core(self) -> Core:
        return self._run.core  # which is another once a change has been undone

    @property
    def roster(self) -> Roster:
        return self._core.roster

    @property
    def settings(self) -> CellSettings:
        return self._core.settings

    def info(self) -> CellInfo:
        state = CellState(
            epoch=self.epoch,
            vehicles=len(self.roster),
            window=self.history.due - 1 if self.history.due else None,
            next_start_ms=self._core.next_start_ms if self.settings.clock == "stepped" else None,
            late_windows=self._late_windows,
            solver_faults=self._solver_faults,
            nonstandard_pool=self.settings.pool.nonstandard(),
        )
        return CellInfo(**dict(self.settings), cell_id=self.name, state=state)

    def require(self, vehicle_id: str) -> None:
        if vehicle_id not in self.roster:
            if (whole := whole_number_in(vehicle_id)) and whole in self.roster:
                raise Refusal(
                    "unknown_vehicle", f"there is no vehicle {vehicle_id!r}; for the number, write {whole}"
                )
            raise Refusal(
                "unknown_vehicle",
                f"vehicle {vehicle_id!r} is not attached to cell {self.name!r}: it has not reported yet, has "
                f"left, or was silent for {self.settings.report_ttl_ms:g} ms; send a report to attach it",
            )

    async def report(self, reports: Columns) -> int:
        """Returns when the window that takes them begins."""
        await self._between_steps()
        start_ms = self._run.report(reports)
        self._run.save()
        return start_ms

    async def leave(self, vehicle_id: str) -> None:
        await self._between_steps()
        self.require(vehicle_id)
        self._run.leave(vehicle_id)
        self._run.save()

    async def configure(self, settings: CellSettings) -> None:
        """Change any setting but the kind of clock, between two windows."""
        async with self._in_window:
            retimed = settings.period_ms != self.settings.period_ms
            self._run.configure(settings)
            self._run.save()
            if retimed and self._clock and not self.history.closed:
                self._clock.cancel()
                self._clock = self._start_clock()

    async def step(
        self, reports: Columns, expected: Expected | None = None, start_ms: float | None = None
    ) -> Window:
        """Take the reports, and run one window of a stepped cell. A repeat gets the first one's window."""
        self._require_stepped("step it")
        async with self._in_window:
            if expected and (earlier := expected.answer_in(self.history, self._core.next_window)):
                return earlier
            if start_ms is not None:
                require_time(start_ms, self._core.next_start_ms, self.settings.period_ms)
            self._run.report(reports, "reports")
            window = await self._run_window(step_key=expected.key if expected else None)
            await self._record(window)
            return window

    async def snapshot(self) -> bytes:
        self._require_stepped("take snapshots of it")
        async with self._in_window:
            return write_snapshot(self._core)

    async def settled(self, number: int) -> None:
        """Wait, if this is the window that a step is solving."""
        if not self._clock and number == self._core.next_window - 1:
            async with self._in_window:
                pass

    def grant(self, vehicle_id: str, after: int) -> bytes | None:
        """The vehicle's latest grant, if that is later than `after`.

        A packet is answered in one window only, so from a known window on, a timed vehicle gets each in turn.
        """
        self.require(vehicle_id)
        windows = self.history.since(after)
        if vehicle_id not in self.roster.flows.timed:
            windows = windows[-1:]
        for window in reversed(windows) if after < 0 else windows:
            if vehicle_id in window.encoded.grants.ids:
                return window.encoded.grant_json[vehicle_id]
        return None

    async def next_grant(self, vehicle_id: str, after: int) -> bytes:
        while not self.history.closed:
            if grant := self.grant(vehicle_id, after):
                return grant
            after = max(after, self.history.numbers.stop - 1)
            await self.history.changed()
        raise Refusal("unknown_cell", f"cell {self.name!r} was closed; create it again with PUT")

    def stop(self) -> None:
        """Close, to go on when the service starts again."""
        self._run.stop()
        self.close()

    def close(self) -> None:
        if self._clock:
            self._clock.cancel()
        self._run.close()
        self.history.close()
        self._shared.dispatcher.rest(self.name)
        self._shared.metrics.forget(self.name)

    def _require_stepped(self, aim: str) -> None:
        if self._clock:
            message = f'cell {self.name!r} runs in real time; PUT it with "clock": "stepped" to {aim}'
            raise Refusal("not_stepped", message)

    async def _between_steps(self) -> None:
        """A step is stored whole or not at all, so nothing else may be stored in the middle of one."""
        if self._run.store and not self._clock:
            async with self._in_window:
                pass

    def _start_clock(self) -> "asyncio.Task[None] | None":
        return asyncio.create_task(self._keep_time()) if self.settings.clock == "realtime" else None

    async def _keep_time(self) -> None:
        period_ms, notice_ms = self.settings.period_ms, self.settings.pool.phy.notice_ms
        margin = Margin(notice_ms)
        while True:
            timetable, number = self._core.timetable, self._core.next_window
            due_s = timetable.start_s(number)
            await asyncio.sleep(due_s - perf_counter())
            if missed := timetable.missed(number, notice_ms):
                self._core.skip(missed)
                self._count_late(missed)
                continue
            try:
                async with self._in_window:
                    deadline_s = due_s + margin.limit_ms(self.settings.time_limit_ms, period_ms) / 1000
                    faults = self._solver_faults
                    window = await self._run_window(deadline_s)
                    await asyncio.sleep(0)  # the streams write, and only then have the grants left
                    if faults == self._solver_faults:  # a fault's delay must not shorten later windows
                        margin.note((perf_counter() - deadline_s) * 1000, period_ms)
                    if timetable.is_late(window.number, notice_ms):
                        self._count_late(1)
                    await self._record(window)
            except Refusal:  # by the store, which has logged it
                self._core.skip(number + 1 - self._core.next_window)
                self._count_late(1)
            except Exception as error:  # the clock must outlive any one window
                log(logging.ERROR, "window_failed", cell=self.name, detail=repr(error))

    def _count_late(self, windows: int) -> None:
        self._late_windows += windows
        self._shared.metrics.late_windows.labels(self.name).inc(windows)

    async def _run_window(self, deadline_s: float | None = None, step_key: str | None = None) -> Window:
        job = self._run.begin(deadline_s)
        if self._clock:  # reports that come during the solve are stored after this
            self._run.save()
        solved, faulted = await self._shared.dispatcher.solve(self.name, job)
        self._solver_faults += faulted
        window = self._run.finish(solved, step_key)
        self._run.save()
        if not self.history.closed:
            self.history.publish(window)
            self._shared.metrics.observe(self.name, window, self.roster.flows.count_pending())
        for warning in self._core.doubted:  # said in one result only, which nobody may be reading
            self._shared.metrics.doubts.inc()
            log(logging.WARNING, "doubt", cell=self.name, window=job.number, detail=warning)
        if window.reports:
            figures = {"status": solved.summary.status, "solve_ms": solved.summary.solve_ms}
            log(logging.DEBUG, "window", cell=self.name, window=job.number, **figures)
        return window

    async def _record(self, window: Window) -> None:
        if self._recorder and self._recorder.wants(window):
            try:
                await asyncio.to_thread(self._recorder.write, window)
            except OSError as error:
                self._shared.metrics.recording_errors.inc()
                log(
                    logging.ERROR, "recording_failed", cell=self.name, window=window.number, detail=str(error)
                )
