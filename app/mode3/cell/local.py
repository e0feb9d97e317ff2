"""A stepped cell in the caller's own process. Its grants are those that the service's would be."""

from collections.abc import Mapping
from typing import Any

from mode3.cell.roster import Roster
from mode3.model.batch.fleet import Fleet
from mode3.model.batch.grants import Grants
from mode3.model.batch.intake import read_reports
from mode3.model.batch.limits import Limits
from mode3.model.schema.result import Result
from mode3.model.schema.settings import CellSettings
from mode3.solver import Memory, prepare
from mode3.workers.jobs import WindowJob, solve_window


class LocalCell:
    """It has no worker to lose and no fallback: a fault of the solver is raised."""

    def __init__(self, settings: CellSettings) -> None:
        limits = Limits()
        limits.check_settings(settings)
        self.settings, self._roster = settings, Roster(limits)
        self._memory, self._next_window = Memory(), 0
        prepare()

    def leave(self, vehicle_id: str) -> None:
        self._roster.detach(vehicle_id)

    def step(self, reports: Mapping[str, Any]) -> tuple[Result, Grants]:
        """Take the reports and run one window. The result lists no grants, since they come beside it."""
        settings, number = self.settings, self._next_window
        now_ms = number * settings.period_ms
        self._roster.accept(read_reports(reports), settings, now_ms)
        fleet = Fleet.of(settings, self._roster.for_window(now_ms - settings.report_ttl_ms))
        solved = solve_window(WindowJob(number, settings, fleet, self._memory, settings.time_limit_ms, None))
        self._memory, self._next_window = solved.memory, number + 1
        return solved.summary, solved.grants
