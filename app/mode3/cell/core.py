"""What a cell does from one window to the next, whether it is served or local. It waits for nothing."""

from functools import partial
from time import perf_counter, time
from typing import NamedTuple

import numpy as np

from mode3.cell.roster import Roster
from mode3.cell.timetable import Timetable
from mode3.codec.encoding import Encoded
from mode3.codec.limits import Limits
from mode3.codec.window import Window
from mode3.model.airtime import on_air
from mode3.model.columns import Columns
from mode3.model.fleet import Fleet
from mode3.model.grants import Grants
from mode3.model.packets import keys_of
from mode3.model.period import Period
from mode3.planning import Scheduled
from mode3.planning.busy import SENSED_MS, Sensing
from mode3.planning.calendar import held_back
from mode3.planning.congestion import Congestion, Control, would_help
from mode3.planning.warnings import CONGESTED, doubts_on_settings
from mode3.schema.errors import ErrorDetail, InputError
from mode3.schema.settings import CellSettings
from mode3.solver import Memory
from mode3.workers.jobs import WindowJob

_ASKED_MS = 1000  # how often a cell without congestion control asks whether that would help
_NOBODY = "No vehicle is attached, so there are no grants; send reports with the step, or before it."


class Moment(NamedTuple):
    """What a cell reads from its clocks. Given the same again, it does the same."""

    start_ms: int  # of the next window
    heard_ms: float  # the present, on that clock
    now_ms: float  # and on one that is never set, by which reports age


class Core:
    """`begin` gives a window's job, and `finish` takes its answer. Reports may come in between."""

    # What is annotated here, and in the classes named here, is saved: see store/fields.py.
    settings: CellSettings
    roster: Roster
    next_window: int
    memory: Memory
    announced: list[str]  # under `notice_ms`: the keys of the packets known in the last window
    _elapsed_ms: int
    _congestion: Congestion
    _sensing: Sensing

    def __init__(self, settings: CellSettings, limits: Limits) -> None:
        self.settings, self.limits = settings, limits
        self.roster = Roster(limits, settings.clock == "stepped")
        self.next_window = 0
        self._elapsed_ms = 0  # the periods before that window, which may have differed
        self.memory = Memory()
        self.announced = []
        self._congestion, self._sensing = Congestion(), Sensing()
        self.timetable = Timetable(settings.period_ms)  # only a real-time cell goes by it

    def report(self, reports: Columns, field: str = "", at: Moment | None = None) -> int:
        """Returns when the window that takes them begins."""
        at = at or self.moment()
        period = Period.of(self.settings, at.start_ms)
        self.roster.accept(reports, self.settings, at.now_ms, period, at.heard_ms, field)
        return period.start_ms

    def configure(self, settings: CellSettings) -> None:
        self._keep_clock(settings.origin_ms)
        self.roster.refit(settings)
        if settings.period_ms != self.settings.period_ms:
            # A plain grant is stated anew in each window, so only packets need the old ones to run out.
            self.timetable.change_period(settings.period_ms, self.next_window, bool(self.roster.flows))
        if settings.pool != self.settings.pool or settings.solver.objective != "reliability":
            self._sensing = Sensing()
        self.settings = settings

    def skip(self, windows: int) -> None:
        self.next_window += windows
        self._elapsed_ms += windows * self.settings.period_ms

    def set_clock(self, window: int, start_ms: int) -> None:
        """That window is the next, and in real time begins then."""
        self.skip(window - self.next_window)
        self.timetable.set(self.settings.period_ms, window, start_ms)

    def begin(self, deadline_s: float | None = None, at: Moment | None = None) -> WindowJob:
        at = at or self.moment()
        number, period = self.next_window, Period.of(self.settings, at.start_ms)
        reports = self.roster.for_window(at.now_ms - self.settings.report_ttl_ms)
        self.roster.follow(self.settings)
        settings, flows = self.settings.around(self.roster.origin), self.roster.flows
        announced, self.announced = frozenset(self.announced), []
        control = None
        if settings.solver.congestion_control:
            control = Control(self._congestion, reports, settings, period)
        calendar = partial(held_back, vehicles=reports, settings=settings, period=period)
        packets, orphans = flows.due(period, reports, control.held_back if control else calendar, announced)
        if period.notice_ms:
            known = (
                reports.take((~reports.timed).nonzero()[0]),
                flows.foreseen(period.end_ms + period.notice_ms),
            )
            self.announced = [key for part in known for key in keys_of(part, period.end_ms)]
        self.skip(1)
        if control:
            fleet, packets = control.fleet(packets, announced)
        else:
            fleet = Fleet.in_window(settings, period, reports, packets, announced)
        for kind, warning in doubts_on_settings(fleet, self.roster.doubts.said):
            self.roster.doubts.say(kind, warning)
        self.doubted = self.roster.doubts.take()
        limit_ms = settings.limit_ms_for(len(fleet.rows))
        self._begun = settings, limit_ms, reports, packets, orphans, fleet, control
        self._announced_before = announced
        return WindowJob(number, settings, fleet, self.memory, limit_ms, deadline_s)

    def finish(self, solved: Scheduled) -> Window:
        summary, grants, self.memory = solved.summary, solved.grants, solved.memory
        settings, limit_ms, reports, packets, unseen, fleet, control = self._begun
        period, summary.start_ms = fleet.period, fleet.period.start_ms
        if settings.solver.objective == "reliability" and settings.pool == self.settings.pool:
            self._sense(fleet, reports, solved)
        for warning in self.doubted:
            summary.warn(warning)
        if not reports and self._stepped:
            summary.warn(_NOBODY)
        if unseen:
            denials = Grants.denying(unseen.ids, "vehicle_left")
            grants = grants.beside(denials.naming(unseen.names["flow_id"], unseen["arrival_ms"]))
        if control:
            grants, unseen = control.answer(grants), Columns.join([unseen, control.thinned])
        self._congestion = control.state if control else Congestion()
        self.roster.flows.answer(grants)
        frames_ms = settings.origin_ms + self._elapsed_ms - settings.period_ms
        grants = grants.adding(on_air(grants, settings.pool, period, frames_ms, not self._stepped))
        answer = Encoded(summary, grants), self.memory.site_ids, self.memory.motion.site
        begun = settings, period, limit_ms, reports, packets, fleet.pacing, unseen
        return Window(
            self.next_window - 1, *begun, *answer, self._sensing.probes, announced=self._announced_before
        )

    def _sense(self, fleet: Fleet, reports: Columns, solved: Scheduled) -> None:
        """Give the result its busy ratio, and now and then see whether congestion control would help."""
        grants, settings, doubts = solved.grants, fleet.settings, self.roster.doubts
        vehicle = np.fromiter(map(reports.row_of.__getitem__, grants.ids), np.int64, len(grants.ids))
        heard = self._sensing = self._sensing.hearing(fleet, vehicle, *grants.with_repeats())
        if (span_ms := heard.windows * settings.window_ms) >= SENSED_MS:
            self._sensing = Sensing(probes=heard.ratios(fleet))
            asks = not settings.solver.congestion_control and fleet.period.start_ms % _ASKED_MS < span_ms
            if asks and "congestion" not in doubts.said and would_help(fleet, heard.offered_m, span_ms):
                doubts.say("congestion", CONGESTED)
        elif not len(heard.probes):
            self._sensing = heard._replace(probes=heard.ratios(fleet))
        if len(self._sensing.probes):
            solved.summary.busy_ratio = round(float(self._sensing.probes[:, 2].max()), 3)

    def moment(self) -> Moment:
        if self._stepped:
            return Moment(self.next_start_ms, self.next_start_ms, self._elapsed_ms)
        return Moment(self.next_start_ms, time() * 1000, perf_counter() * 1000)

    @property
    def next_start_ms(self) -> int:
        if self._stepped:
            return self.settings.origin_ms + self._elapsed_ms
        return self.timetable.on_air_unix_ms(self.next_window)

    @property
    def is_empty(self) -> bool:
        return not (self.roster or self.roster.flows)

    @property
    def _stepped(self) -> bool:
        return self.settings.clock == "stepped"

    def _keep_clock(self, origin_ms: int) -> None:
        """Packets are known by their times, so flows would fall silent if those came round again."""
        if self._stepped and self.next_window and self.roster.flows and origin_ms < self.settings.origin_ms:
            message = (
                f"is {origin_ms}, which would set back the clock of a cell with flows; give "
                f"{self.settings.origin_ms} as before, or delete the cell to begin anew"
            )
            raise InputError([ErrorDetail(field="origin_ms", message=message)])
