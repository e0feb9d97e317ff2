"""The vehicles attached to a cell. Reports are soft state: each holds until the next, or until it expires."""

import numpy as np

from mode3.codec.limits import Limits
from mode3.model.columns import Columns
from mode3.model.latest import LatestReports
from mode3.model.link_column import LINKS
from mode3.model.period import Period
from mode3.model.positions import first_origin, followed, require_one_kind
from mode3.schema.place import PlaneOrigin
from mode3.schema.settings import Settings
from mode3.traffic.doubts import Doubts
from mode3.traffic.flows import Flows


class Roster:
    """Each vehicle's latest report, and its flows. `now_ms` only ages reports, and may be simulated."""

    # What is saved.
    _latest: LatestReports
    flows: Flows
    doubts: Doubts
    _unscheduled: set[str]  # those who have reported since the last window
    _clusters: set[str]  # those in use, and some that were
    _links: int  # likewise, as a count
    origin: PlaneOrigin | None  # of the plane, while positions are in degrees

    def __init__(self, limits: Limits, stepped: bool = True) -> None:
        self._limits, self.doubts = limits, Doubts(stepped)
        self._latest, self.flows = LatestReports(), Flows(limits, self.doubts)
        self._unscheduled, self._clusters, self._links, self.origin = set(), set(), 0, None
        self._room = 0  # with sites: how many more vehicles are sure to fit, whichever site they are in

    def __len__(self) -> int:
        return len(self._latest.ids)

    def __contains__(self, vehicle_id: object) -> bool:
        return vehicle_id in self._latest.ids

    def accept(
        self, reports: Columns, settings: Settings, now_ms: float, period: Period, heard_ms: float, field: str
    ) -> None:
        """Take all of the reports, or raise InputError and take none. Flows go by `period` and `heard_ms`."""
        reports.check(settings, field)
        origin = self._origin_with(reports, settings, field)
        room = self._admit_vehicles(reports, settings.around(origin))
        self._admit_clusters(reports)
        self._admit_links(reports)
        lasts = self.flows.accept(reports, self._latest, period, heard_ms, field)
        self.doubts.on_places(reports, period)
        self.origin, self._room = origin, room
        self._latest.note(lasts, now_ms)
        self._unscheduled.update(reports.ids)

    def detach(self, vehicle_id: str) -> None:
        self._latest.forget(vehicle_id)
        self._unscheduled.discard(vehicle_id)
        self.flows.leave(vehicle_id)

    def resume(self, now_ms: float, start_ms: int) -> None:
        """After a time in which nobody could report, and which so does not count as silence."""
        self._latest.note(self._latest.merged(), now_ms)
        self.flows.catch_up(start_ms, self._limits)

    def fitting(self, settings: Settings) -> Columns:
        """The plain reports that fit other settings."""
        reports = self._latest.merged()
        return reports.take(
            np.delete(np.arange(len(reports)), [*reports.misfits(settings), *reports.timed.nonzero()[0]])
        )

    def refit(self, settings: Settings) -> None:
        """Detach the vehicles whose tables or packets do not fit new settings."""
        reports = self._latest.merged()
        unfit = {reports.ids[row] for row in reports.misfits(settings)}
        if settings.refusal_of_packets():
            unfit.update(filter(self.flows.is_busy, self.flows.timed))
        self._limits.check_fleet(self._latest.of(self._latest.ids - unfit), settings.around(self.origin))
        self.flows.check_period(settings.window_ms)
        self.origin, self._room = self.origin and (settings.plane_origin or self.origin), 0
        for name in unfit:
            self.detach(name)

    def for_window(self, silent_since_ms: float) -> Columns:
        """Detach the silent, and give the reports of the rest."""
        # However short the expiry, a vehicle stays for one window after its report.
        for name in sorted(set(self._latest.silent(silent_since_ms)) - self._unscheduled):
            self.detach(name)
        self._unscheduled.clear()
        return self._latest.merged()

    def follow(self, settings: Settings) -> None:
        """Move a plane that the settings do not fix, if most vehicles are far from its origin."""
        if self.origin and not settings.origin_deg:
            origin = followed(self.origin, self._latest.merged())
            self.origin, self._room = origin, self._room * (origin is self.origin)

    def _origin_with(self, reports: Columns, settings: Settings, field: str) -> PlaneOrigin | None:
        """The plane lasts while any vehicle is attached. Metres and degrees cannot share it."""
        origin, offered = self.origin if len(self) else None, first_origin(reports, settings)
        if offered:
            require_one_kind(reports, reports, field)
        changes_kind = reports.has("position_m").any() if origin else offered
        if not changes_kind:
            return origin
        require_one_kind(reports, self._others(reports), field)
        return offered

    def _others(self, reports: Columns) -> Columns:
        """The latest reports of the vehicles that these do not speak for."""
        return self._latest.of(self._latest.ids - reports.ids)

    def _admit_vehicles(self, reports: Columns, settings: Settings) -> int:
        """The vehicles of each site are counted only when they might be too many. Returns the room left."""
        if not settings.sites:
            self._limits.check_size(len(self) + len(self._latest.unknown(reports.ids)), settings.pool)
            return 0
        if len(reports) <= self._room:
            return self._room - len(reports)
        others = self._others(reports)
        return self._limits.check_fleet(Columns.join([others, reports]) if others else reports, settings)

    def _admit_links(self, reports: Columns) -> None:
        """Those in use are counted only when they might be too many."""
        if LINKS in reports.names:
            self._links += self._limits.check_links(reports)
            if self._links > self._limits.max_links:
                self._links = self._limits.check_links(Columns.join([self._others(reports), reports.lasts()]))

    def _admit_clusters(self, reports: Columns) -> None:
        """The clusters in use are counted only when they might be too many."""
        if "clusters" not in reports.names:
            return
        new = self._limits.check_clusters(reports) - self._clusters
        if len(self._clusters) + len(new) <= self._limits.max_clusters:
            self._clusters |= new
            return
        self._clusters = self._limits.check_clusters(Columns.join([self._others(reports), reports]))
