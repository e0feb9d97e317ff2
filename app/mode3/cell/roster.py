"""The vehicles attached to a cell. Reports are soft state: each holds until the next, or until it expires."""

from collections.abc import Sequence

from mode3.model.limits import Limits
from mode3.model.problem import Report, check_reports
from mode3.model.settings import Pool


class Roster:
    """Each vehicle's latest report. Times are on the cell's clock, which may be simulated."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._reports: dict[str, Report] = {}
        self._heard_ms: dict[str, float] = {}
        self._unscheduled: set[str] = set()

    def __len__(self) -> int:
        return len(self._reports)

    def __contains__(self, vehicle_id: str) -> bool:
        return vehicle_id in self._reports

    def accept(self, reports: Sequence[Report], pool: Pool, now_ms: float, field: str = "") -> None:
        """Take all of the reports, or raise InputError and take none."""
        check_reports(reports, pool, field)
        known = self._reports
        fresh = {report.vehicle_id: report for report in reports}
        self._limits.check_size(len(known) + sum(name not in known for name in fresh), pool)
        if any(
            r.clusters and (name not in known or known[name].clusters != r.clusters)
            for name, r in fresh.items()
        ):
            self._limits.check_clusters((known | fresh).values())
        known.update(fresh)
        self._heard_ms.update(dict.fromkeys(fresh, now_ms))
        self._unscheduled.update(fresh)

    def detach(self, vehicle_id: str) -> None:
        del self._reports[vehicle_id], self._heard_ms[vehicle_id]

    def fitting(self, pool: Pool) -> list[Report]:
        return [report for report in self._reports.values() if not report.misfit(pool)]

    def change_pool(self, pool: Pool) -> None:
        """Detach the vehicles whose tables do not fit a new pool."""
        kept = {report.vehicle_id for report in self.fitting(pool)}
        self._limits.check_size(len(kept), pool)
        for name in self._reports.keys() - kept:
            self.detach(name)

    def for_window(self, silent_since_ms: float) -> list[Report]:
        """Detach the silent, and list the rest, in an order that does not depend on who reported first."""
        for name in [name for name, heard_ms in self._heard_ms.items() if heard_ms <= silent_since_ms]:
            if name not in self._unscheduled:  # however short the expiry, a report gets one window
                self.detach(name)
        self._unscheduled.clear()
        return [self._reports[name] for name in sorted(sorted(self._reports), key=len)]
