"""What a client has told its cell, kept so that it can tell it again after a restart."""

from math import inf
from threading import Lock
from time import monotonic

from mode3.model.batch.columns import Columns
from mode3.model.batch.latest import LatestReports
from mode3.model.schema.settings import CellSettings


class Ledger:
    """Each vehicle's latest report, for as long as the cell itself would keep it."""

    def __init__(self) -> None:
        self.settings = CellSettings()
        self._latest = LatestReports()
        self._silent_since_ms = self._swept_ms = -inf
        self._steps = 0
        self._lock = Lock()

    def note(self, reports: Columns, stepped: bool) -> None:
        """The cell took these. Reports expire only here, so that an outage does not age them."""
        settings = self.settings
        with self._lock:
            simulated = stepped or self._steps or settings.clock == "stepped"
            now_ms = self._steps * settings.period_ms if simulated else monotonic() * 1000
            self._steps += stepped
            self._latest.note(reports, now_ms)
            self._silent_since_ms = now_ms - settings.report_ttl_ms
            if abs(now_ms - self._swept_ms) > settings.report_ttl_ms:
                self._latest.expire(self._silent_since_ms)
                self._swept_ms = now_ms

    def refit(self, settings: CellSettings) -> None:
        """The cell took these, and detached the vehicles whose tables or packets do not fit them."""
        with self._lock:
            self.settings, reports = settings, self._latest.merged()
            for row in reports.misfits(settings):
                self._latest.forget(reports.ids[row])

    def forget(self, vehicle_id: str) -> None:
        with self._lock:
            self._latest.forget(vehicle_id)

    def reports(self) -> Columns:
        with self._lock:
            self._latest.expire(self._silent_since_ms)
            return self._latest.merged()
