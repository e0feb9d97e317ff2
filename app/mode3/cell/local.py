"""A stepped cell in the caller's own process. Its grants are those that the service's would be."""

from collections.abc import Mapping
from typing import Any

from mode3.cell.core import Core
from mode3.codec.intake import read_reports
from mode3.codec.limits import Limits
from mode3.planning import prepare
from mode3.schema.grant_columns import ColumnResult
from mode3.schema.settings import CellSettings
from mode3.workers.jobs import solve_window


class LocalCell:
    """It has no worker to lose and no fallback: a fault of the solver is raised."""

    def __init__(self, settings: CellSettings) -> None:
        limits = Limits()
        limits.check_settings(settings)
        self.settings, self._core = settings, Core(settings, limits)
        prepare()

    def leave(self, vehicle_id: str) -> None:
        self._core.roster.detach(vehicle_id)

    def step(self, reports: Mapping[str, Any]) -> ColumnResult:
        """Take the reports and run one window."""
        self._core.report(read_reports(reports))
        return self._core.finish(solve_window(self._core.begin())).encoded.column_result()
