"""The eNodeB: its cells, and the workers that they share."""

import asyncio
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mode3.cell.cell import Cell, Shared
from mode3.cell.core import Core
from mode3.cell.errors import Refusal
from mode3.cell.history import History
from mode3.cell.retries import epoch_after_reset, new_epoch
from mode3.cell.run import Run, replace
from mode3.cell.snapshots import core_of, require_within
from mode3.codec.intake import read_reports
from mode3.codec.limits import Limits
from mode3.planning import prepare
from mode3.schema.errors import InputError
from mode3.schema.hints import nearest
from mode3.schema.settings import CellSettings
from mode3.solver import Effort
from mode3.station.config import Config
from mode3.station.descriptors import CURE, make_room
from mode3.store.database import Store
from mode3.telemetry.logs import log
from mode3.telemetry.metrics import Metrics
from mode3.workers.cluster import Cluster
from mode3.workers.dispatch import Dispatcher, WindowSolver
from mode3.workers.jobs import solve_window
from mode3.workers.lanes import Workers
from mode3.workers.worker import SolverFault

SOLVE_GRACE_S = 60
_STREAM_SHARE = 0.75  # of the connections, so that reports still get through
_REQUESTS_IN_A_PASS = 2  # of reports; one would cost throughput, and more would delay windows


class Station:
    """`solver` runs each window in a worker process, so it must be importable there."""

    def __init__(self, config: Config, solver: WindowSolver = solve_window) -> None:
        self.config, self.limits = config, config.limits
        self.cells: dict[str, Cell] = {}
        self._store = store = Store(config.state) if config.state else None
        self._stored = self._read(store) if store else []  # until the cells start
        self.metrics = Metrics()
        self._workers = Workers(config.workers, prepare, self._worker_lost)
        self._cluster = cluster = Cluster(config.dask) if config.dask else None
        self.metrics.dask_threads.set_function(lambda: cluster.ready if cluster else 0)
        dispatcher = Dispatcher(self._workers, self.metrics, solver, cluster)
        self._shared = Shared(self.metrics, dispatcher, config.record)
        self._solving = asyncio.Semaphore(config.max_running_solves)
        self._uplink = asyncio.Semaphore(_REQUESTS_IN_A_PASS)
        self._solves = self._streams = 0
        self._closed = False
        self.most_connections = make_room(2 * config.workers + config.max_running_solves)

    async def start(self) -> None:
        prepare(Effort.SEARCH)  # for the fallback; and before the workers, which then find it compiled
        await self._workers.start()
        if self._cluster:
            await self._cluster.start()
        while self._stored:
            run, history = self._stored.pop(0)
            run.resume()
            self.cells[run.name] = Cell(run, history, self._shared)
            log(logging.INFO, "cell_resumed", cell=run.name, epoch=run.epoch, window=run.core.next_window)
        for name, settings in ({"default": CellSettings()} | self.config.cells).items():
            if name in self.config.cells and name in self.cells and self.cells[name].settings != settings:
                detail = "its stored settings hold, and not the declared ones; to change them, PUT the cell"
                log(logging.WARNING, "settings_doubtful", cell=name, detail=detail)
            elif name not in self.cells:
                try:
                    await self.put(name, settings)
                except Refusal as refusal:  # the stored cells must still be served
                    log(logging.ERROR, "cell_not_created", cell=name, detail=str(refusal))

    def close(self) -> None:
        """End every stream and every solve."""
        self._closed = True
        for cell in self.cells.values():
            cell.stop()
        self._workers.close()

    async def stop(self) -> None:
        """Close, and leave the store and the cluster."""
        self.close()
        if self._store:
            self._store.close()
        if self._cluster:
            await self._cluster.close()

    def cell(self, name: str) -> Cell:
        if name not in self.cells:
            advice = f", or {nearest(name, self.cells)}" if self.cells else ""
            raise Refusal("unknown_cell", f"there is no cell {name!r}; create it with PUT{advice}")
        return self.cells[name]

    async def put(self, name: str, settings: CellSettings) -> Cell:
        """Create a cell, or change it. A change of clock begins its window numbers anew."""
        self.limits.check_settings(settings)
        old = self.cells.get(name)
        if old and old.settings.clock == settings.clock:
            if old.settings != settings:
                await old.configure(settings)
                log(logging.INFO, "cell_changed", cell=name)
            return old
        reports = old.roster.fitting(settings) if old else read_reports([])
        self.limits.check_fleet(reports, settings)
        core = Core(settings, self.limits)
        core.report(reports)
        return self._begin(name, core, new_epoch(), "cell_created")

    def reset(self, name: str) -> Cell:
        """Window 0 and no vehicles, with the same settings."""
        old = self.cell(name)
        return self._begin(name, Core(old.settings, self.limits), epoch_after_reset(old.epoch), "cell_reset")

    def restore(self, name: str, snapshot: object) -> Cell:
        return self._begin(name, core_of(snapshot, self.limits), new_epoch(), "cell_restored")

    def delete(self, name: str) -> None:
        cell = self.cell(name)
        if self._store:
            replace(self._store, name)
        cell.close()
        del self.cells[name]
        log(logging.INFO, "cell_deleted", cell=name)

    async def uplink_turn(self) -> None:
        """Wait until a request's reports may be read. Requests get their turns in order.

        A window needs several passes of the event loop, and each new connection one. If a pass read all the
        reports that wait, a fleet that keeps the service busy would get no grants.
        """
        async with self._uplink:
            await asyncio.sleep(0)

    @contextmanager
    def listener(self) -> Iterator[None]:
        """Hold one of the places for streams and long polls."""
        if self._streams >= self.limits.max_streams:
            raise Refusal("too_many", f"too many open streams: {self.limits.advice('max_streams')}")
        if self._streams >= _STREAM_SHARE * self.most_connections:
            raise Refusal("too_many", f"{self._streams} streams are open; {CURE}")
        self._streams += 1
        try:
            with self.metrics.streams.track_inprogress():
                yield
        finally:
            self._streams -= 1

    @contextmanager
    def solve_queue(self) -> Iterator[None]:
        """Hold one of the places for stateless calls, from before their bodies are read."""
        if self._solves >= self.limits.max_running_solves + self.limits.max_queued_solves:
            raise Refusal(
                "too_many", f"too many solves are waiting: {self.limits.advice('max_queued_solves')}"
            )
        self._solves += 1
        try:
            yield
        finally:
            self._solves -= 1

    async def run(self, job: Callable[[bytes, Limits], bytes], body: bytes) -> bytes:
        """Run a stateless job in its turn."""
        patience_s = self.limits.max_time_limit_ms / 1000 + SOLVE_GRACE_S
        async with self._solving:
            try:
                return await self._workers.background(job, body, self.limits, patience_s=patience_s)
            except SolverFault as fault:
                if self._closed:
                    raise Refusal("unavailable", "the service is stopping; send this again later") from None
                self.metrics.solver_faults.labels(fault.cause).inc()
                log(logging.ERROR, "solver_fault", cause=fault.cause, detail=fault.detail)
                message = (
                    f"the solver gave no answer ({fault.cause}); send this again, and see the service's log"
                )
                raise Refusal("unavailable", message) from None

    def _begin(self, name: str, core: Core, epoch: str, event: str) -> Cell:
        """A new epoch, in place of any cell of that name."""
        if name not in self.cells and len(self.cells) >= self.limits.max_cells:
            raise Refusal("too_many", f"no room for another cell: {self.limits.advice('max_cells')}")
        run = Run.anew(name, core, epoch, self._store)
        if name in self.cells:
            self.cells[name].close()
        self.cells[name] = cell = Cell(run, self._history(), self._shared)
        log(logging.INFO, event, cell=name, clock=core.settings.clock, epoch=epoch)
        return cell

    def _history(self) -> History:
        return History(self.config.history_mb * 2**20)

    def _read(self, store: Store) -> list[tuple[Run, History]]:
        """All of its cells, or else the service does not start."""
        found = []
        with store.reading():
            for name in store.cells():
                try:
                    history = self._history()
                    run = Run.stored(name, store, self.limits, history.publish)
                    require_within(run.core, self.limits)
                except InputError as error:
                    raise InputError(
                        f"{store.path} was left as it is, for its cell {name!r}: {error}"
                    ) from None
                found.append((run, history))
        store.open()
        return found

    def _worker_lost(self) -> None:
        self.metrics.solver_faults.labels("died").inc()
        log(logging.ERROR, "solver_fault", cause="died", detail="a worker ended between jobs")
