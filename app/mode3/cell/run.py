"""One epoch of a cell, and the journal from which it goes on after a restart.

Writing the whole state in each window would take as long as solving it. So the journal has that only now
and then, and in between what the core was given: reports, times, and the solver's answers. Doing those
again solves nothing, and so comes out the same in real time too.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from time import monotonic
from typing import NamedTuple, Self

from mode3.cell.core import Core, Moment
from mode3.cell.errors import Refusal
from mode3.codec.limits import Limits
from mode3.codec.window import Window
from mode3.model.columns import Columns
from mode3.planning import Scheduled
from mode3.planning.memory import completed
from mode3.schema.settings import CellSettings
from mode3.store.database import Row, Store, StoreError
from mode3.store.fields import Unsound
from mode3.telemetry.logs import log
from mode3.workers.jobs import WindowJob

# The whole state is written after this much. The journal reaches back to the last such entry but one.
_MOST_WINDOWS, _MOST_ENTRIES, _MOST_BYTES = 16, 10_000, 64 * 2**20
_PAUSE_S = 1.0  # after a failed write, since each one that fails has to be undone


# The entries. Their names and their fields' are the store's format.
class State(NamedTuple):
    core: Core
    epoch: str
    next_start_ms: int


class Reported(NamedTuple):
    reports: Columns
    at: Moment


class Left(NamedTuple):
    vehicle_id: str


class Configured(NamedTuple):
    settings: CellSettings
    next_window: int
    next_start_ms: int


class Begun(NamedTuple):
    window: int
    at: Moment


class Finished(NamedTuple):
    solved: Scheduled
    step_key: str | None


class Resumed(NamedTuple):
    at: Moment


_KINDS = {kind.__name__: kind for kind in (State, Reported, Left, Configured, Begun, Finished, Resumed)}


class Run:
    """With a store, a change holds only once `save` has returned. Without one, this just passes calls on."""

    def __init__(self, name: str, core: Core, epoch: str, store: Store | None) -> None:
        self.name, self.core, self.epoch, self.store = name, core, epoch, store
        self._unsaved: list[Row] = []
        self._windows = self._entries = self._bytes = 0  # since the whole state was written
        self._in_window = self._is_idle = self._closed = False
        self._fault, self._paused_until_s = "", 0.0

    @classmethod
    def anew(cls, name: str, core: Core, epoch: str, store: Store | None) -> Self:
        """It takes the place of what the store has under that name."""
        if store:
            replace(store, name, Row.of(State(core, epoch, core.next_start_ms)))
        return cls(name, core, epoch, store)

    @classmethod
    def stored(cls, name: str, store: Store, limits: Limits, publish: Callable[[Window], None]) -> Self:
        """As it was last saved. A real-time one must be resumed."""
        rows = store.rows(name)
        if not rows or rows[0].kind != State.__name__ or not {row.kind for row in rows} <= _KINDS.keys():
            raise Unsound(f"cell {name!r} lacks its state, or has entries of an unknown kind")
        run = cls(name, Core(CellSettings(), limits), "", store)
        for row in rows:
            blank = State(Core(CellSettings(), limits), "", 0) if row.kind == State.__name__ else None
            if window := run._redo(row.read(_KINDS[row.kind], blank)):
                publish(window)
            if row.kind in (State.__name__, Finished.__name__):
                run.core.memory = completed(run.core.memory)
            run._count(row)
        return run

    def resume(self) -> None:
        """A real-time cell passes over the windows that it has missed."""
        if (core := self.core).settings.clock == "realtime":
            core.skip(core.timetable.missed(core.next_window, core.settings.pool.phy.notice_ms))
            self._wake()

    def report(self, reports: Columns, field: str = "") -> int:
        self._require_store()
        start_ms = self.core.report(reports, field, at := self.core.moment())
        self._note(Reported(reports, at))
        return start_ms

    def leave(self, vehicle_id: str) -> None:
        self._require_store()
        self.core.roster.detach(vehicle_id)
        self._note(Left(vehicle_id))

    def configure(self, settings: CellSettings) -> None:
        self._require_store()
        self.core.configure(settings)
        self._note(Configured(settings, self.core.next_window, self.core.next_start_ms))

    def begin(self, deadline_s: float | None) -> WindowJob:
        core = self.core
        # The empty windows of a real-time cell follow from the clock, and need not wear out a disk.
        self._is_idle = deadline_s is not None and core.is_empty
        if not self._is_idle:
            self._require_store()
        job = core.begin(deadline_s, at := core.moment())
        if not self._is_idle:
            self._note(Begun(job.number, at))
        self._in_window = True
        return job

    def finish(self, solved: Scheduled, step_key: str | None) -> Window:
        self._in_window = False
        if not self._is_idle:
            self._note(Finished(solved, step_key))  # first, as the core adds to it
        window = self.core.finish(solved)
        window.step_key = step_key
        return window

    def save(self) -> None:
        """Store the changes since the last call, or else undo them and raise a Refusal."""
        if not (self.store and self._unsaved):
            return
        if self._closed:
            raise self._gone()
        is_long = self._entries >= _MOST_ENTRIES or self._bytes >= _MOST_BYTES
        self._write(self.store, whole=(is_long or self._windows >= _MOST_WINDOWS) and not self._in_window)

    def stop(self) -> None:
        """Save the whole state, so that it does not depend on how a later version does the entries again."""
        is_stepping = self._in_window and self.core.settings.clock == "stepped"
        if self.store and self._entries and not (self._closed or is_stepping):
            with suppress(Refusal):
                self._require_store()
                self._write(self.store, whole=True)

    def close(self) -> None:
        self._closed = True

    def _write(self, store: Store, whole: bool) -> None:
        if whole:
            self._note(State(self.core, self.epoch, self.core.next_start_ms))
        rows, self._unsaved = self._unsaved, []
        try:
            store.append(self.name, rows, State.__name__ if whole else None)
        except StoreError as error:
            self._undo(store, str(error))
            raise _failed(store, self.name, self._fault) from None

    def _note(self, entry: tuple[object, ...]) -> None:
        if self.store:
            self._unsaved.append(row := Row.of(entry))
            self._count(row)

    def _count(self, row: Row) -> None:
        self._windows += row.kind == Finished.__name__
        self._entries, self._bytes = self._entries + 1, self._bytes + len(row.document) + len(row.arrays)
        if row.kind == State.__name__:
            self._windows = self._entries = self._bytes = 0

    def _redo(self, entry: object) -> Window | None:
        core = self.core
        match entry:
            case State(core, epoch, start_ms):
                self.core, self.epoch = core, epoch
                core.set_clock(core.next_window, start_ms)
            case Reported(reports, at):
                core.report(reports, at=at)
            case Left(vehicle_id):
                core.roster.detach(vehicle_id)
            case Configured(settings, window, start_ms):
                core.skip(window - core.next_window)
                core.configure(settings)
                core.set_clock(window, start_ms)
            case Begun(window, at):
                core.set_clock(window, at.start_ms)
                core.begin(at=at)
            case Finished(solved, step_key):
                finished = core.finish(solved)
                finished.step_key = step_key
                return finished
            case Resumed(at):
                core.roster.resume(at.now_ms, at.start_ms)
        return None

    def _undo(self, store: Store, fault: str) -> None:
        """If the store cannot be read either, the pause has no end."""
        self._fault, self._paused_until_s = fault, float("inf")
        live, stored = self.core, self.stored(self.name, store, self.core.limits, lambda _: None)
        self.core = core = stored.core
        self._windows, self._entries, self._bytes = stored._windows, stored._entries, stored._bytes
        if core.settings.clock == "realtime":  # whose time cannot be undone
            core.skip(live.next_window - core.next_window)
            self._wake()
        self._paused_until_s = monotonic() + _PAUSE_S

    def _wake(self) -> None:
        if not self.core.is_empty:
            self._redo(entry := Resumed(self.core.moment()))
            self._note(entry)

    def _require_store(self) -> None:
        if self.store and self._closed:
            raise self._gone()
        if self.store and monotonic() < self._paused_until_s:
            raise Refusal("store_failed", _advice(self.store, self._fault))

    def _gone(self) -> Refusal:
        return Refusal("unavailable", f"cell {self.name!r} was closed meanwhile; send this again")


def replace(store: Store, name: str, *rows: Row) -> None:
    try:
        store.replace(name, rows)
    except StoreError as error:
        raise _failed(store, name, str(error)) from None


def _failed(store: Store, name: str, fault: str) -> Refusal:
    log(logging.ERROR, "store_failed", cell=name, detail=_advice(store, fault))
    return Refusal("store_failed", _advice(store, fault))


def _advice(store: Store, fault: str) -> str:
    cure = "make room on that disk, and send this again"
    return f"the state cannot be written to {store.folder} ({fault}), so nothing was changed; {cure}"
