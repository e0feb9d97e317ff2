"""What a cell does from one window to the next, whether it is served or local. It waits for nothing."""

from dataclasses import replace
from time import perf_counter

from mode3.cell.roster import Roster
from mode3.model.batch.airtime import on_air
from mode3.model.batch.columns import Columns
from mode3.model.batch.encoding import Encoded
from mode3.model.batch.fleet import Fleet
from mode3.model.batch.limits import Limits
from mode3.model.batch.window import Window
from mode3.model.schema.settings import CellSettings
from mode3.solver import Memory, Scheduled
from mode3.workers.jobs import WindowJob

_NOBODY = "No vehicle is attached, so there are no grants; send reports with the step, or before it."


class Core:
    """`begin` gives a window's job, and `finish` takes its answer. Reports may come in between."""

    def __init__(self, settings: CellSettings, limits: Limits) -> None:
        self.settings, self.roster = settings, Roster(limits)
        self.next_window = 0
        self._elapsed_ms = 0  # the periods before that window, which may have differed
        self._memory = Memory()

    def report(self, reports: Columns, field: str = "") -> None:
        self.roster.accept(reports, self.settings, self._now_ms(), field)

    def configure(self, settings: CellSettings) -> None:
        self.roster.refit(settings)
        self.settings = settings

    def skip(self, windows: int) -> None:
        self.next_window += windows
        self._elapsed_ms += windows * self.settings.period_ms

    def begin(self, deadline_s: float | None = None) -> WindowJob:
        settings, number = self.settings, self.next_window
        self._reports = self.roster.for_window(self._now_ms() - settings.report_ttl_ms)
        self.skip(1)
        fleet = Fleet.of(settings, self._reports)
        return WindowJob(number, settings, fleet, self._memory, settings.time_limit_ms, deadline_s)

    def finish(self, solved: Scheduled, unix_ms: int | None = None) -> Window:
        settings, grants, self._memory = self.settings, solved.grants, solved.memory
        if not self._reports and settings.clock == "stepped":
            solved.summary.warn(_NOBODY)
        numbers = grants.numbers | on_air(grants, settings, self._elapsed_ms - settings.period_ms, unix_ms)
        encoded = Encoded(solved.summary, replace(grants, numbers=numbers))
        return Window(self.next_window - 1, settings, self._reports, encoded)

    def _now_ms(self) -> float:
        return self._elapsed_ms if self.settings.clock == "stepped" else perf_counter() * 1000
