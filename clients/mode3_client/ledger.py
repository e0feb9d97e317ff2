"""What a client has told its cell, kept so that it can tell it again after a restart."""

from math import inf
from time import monotonic

from mode3.model.batch.columns import Columns
from mode3.model.batch.latest import LatestReports
from mode3.model.schema.settings import CellSettings


class Ledger:
    """Each vehicle's latest report, for as long as the cell itself would keep it."""

    def __init__(self, settings: CellSettings) -> None:
        self.settings = settings
        self._latest = LatestReports()
        self._silent_since_ms = self._swept_ms = -inf
        self._elapsed_ms = 0  # the periods of the windows so far, which may have differed

    def note(self, reports: Columns, stepped: bool) -> None:
        """The cell took these. Reports expire only here, so that an outage does not age them."""
        settings = self.settings
        now_ms = self._elapsed_ms if settings.clock == "stepped" else monotonic() * 1000
        self._elapsed_ms += stepped * settings.period_ms
        self._latest.note(reports, now_ms)
        self._silent_since_ms = now_ms - settings.report_ttl_ms
        if now_ms - self._swept_ms > settings.report_ttl_ms:
            self._latest.expire(self._silent_since_ms)
            self._swept_ms = now_ms

    def refit(self, settings: CellSettings) -> None:
        """The cell took these, and detached the vehicles whose tables or packets do not fit them."""
        self._latest.expire(self._silent_since_ms)  # or a longer expiry would bring them back
        self.settings, reports = settings, self._latest.merged()
        for row in reports.misfits(settings):
            self.forget(reports.ids[row])

    def forget(self, vehicle_id: str) -> None:
        self._latest.forget(vehicle_id)

    def reports(self) -> Columns:
        self._latest.expire(self._silent_since_ms)
        return self._latest.merged()
