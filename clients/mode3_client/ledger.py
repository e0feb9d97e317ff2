"""What a client has told its cell, kept so that it can tell it again after a restart."""

from threading import Lock
from time import monotonic

from mode3.model.settings import CellSettings


class Ledger:
    """Each vehicle's latest report, encoded, for as long as the cell itself would keep it."""

    def __init__(self) -> None:
        self.settings = CellSettings()
        self._reports: dict[str, tuple[float, bytes]] = {}  # oldest first
        self._steps = 0
        self._lock = Lock()

    def note(self, reports: dict[str, bytes], stepped: bool) -> None:
        """The cell took these. Reports expire only here, so that an outage does not age them."""
        settings = self.settings
        with self._lock:
            simulated = stepped or self._steps or settings.clock == "stepped"
            now_ms = self._steps * settings.period_ms if simulated else monotonic() * 1000
            self._steps += stepped
            for name, report in reports.items():
                self._reports.pop(name, None)
                self._reports[name] = (now_ms, report)
            expired = []
            for name, (sent_ms, _) in self._reports.items():
                if sent_ms > now_ms - settings.report_ttl_ms:
                    break
                expired.append(name)
            for name in expired:
                del self._reports[name]

    def forget(self, vehicle_id: str) -> None:
        with self._lock:
            self._reports.pop(vehicle_id, None)

    def reports(self) -> list[bytes]:
        with self._lock:
            return [report for _, report in self._reports.values()]
