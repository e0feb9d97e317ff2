"""What a client has told its cell, kept so that it can tell it again after a restart."""

from collections.abc import Collection, Container
from itertools import compress
from math import inf
from time import monotonic

import numpy as np

from mode3.model.columns import Columns
from mode3.model.latest import LatestReports
from mode3.model.period import Period
from mode3.schema.result import Grant, Result
from mode3.schema.settings import CellSettings
from mode3.traffic.flows import last_of_each
from mode3_client.journal import Journal
from mode3_client.owed import Owed

_AHEAD_PERIODS = 2  # how far a real-time cell's answers can reach beyond the present


class Ledger:
    """The cell's clock, and each vehicle's latest report and flows, for as long as the cell keeps them."""

    def __init__(self, settings: CellSettings) -> None:
        self.settings = settings
        self.start_ms: int | None = None  # of the next window, as far as the cell has told
        self._latest, self._journal = LatestReports(), Journal()
        self._timed: set[str] = set()
        self._owed: Owed | None = None  # once a cell has been lost
        self._silent_since_ms = self._swept_ms = -inf
        self._elapsed_ms = 0  # in a stepped cell: the periods of the windows so far, which may have differed

    @property
    def has_flows(self) -> bool:
        return bool(self._timed or self._journal)

    def note(self, reports: Columns, start_ms: int | None) -> None:
        """The cell took these for the window that begins then. An older service does not say when."""
        settings, elapsed_ms = self.settings, self._elapsed_ms
        self._reach(start_ms)
        if not self._stepped:
            self._age(self._now_ms())
        elif self._elapsed_ms > elapsed_ms:  # another client has stepped
            self._age(self._elapsed_ms - settings.period_ms)
        if self._timed or reports.timed.any():
            reports = self._note_flows(reports, Period.of(settings, start_ms))
        self._latest.note(reports, self._now_ms())

    def note_step(self, reports: Columns, result: Result) -> None:
        self.note(reports, result.start_ms)
        self._age(self._elapsed_ms)
        self._elapsed_ms += self.settings.period_ms
        self.note_answers(result)

    def note_answers(self, event: Result | Grant) -> None:
        if isinstance(event, Result) and event.start_ms is not None:
            if self.has_flows:
                self._journal.answered(event.grants, Period.of(self.settings, event.start_ms), whole=True)
            self._reach(event.start_ms + self.settings.period_ms)
        elif isinstance(event, Grant) and event.packets and self.has_flows:
            start_ms = round(event.send_ms - (event.offset_ms or 0)) if event.send_ms else self.start_ms
            self._journal.answered([event], Period.of(self.settings, start_ms), whole=False)
            self._reach(start_ms)

    def refit(self, settings: CellSettings) -> None:
        """The cell took these, and detached the vehicles whose tables or packets do not fit them."""
        self._expire()  # or a longer expiry would bring them back
        if self.start_ms is not None:
            self.start_ms += settings.origin_ms - self.settings.origin_ms
        self.settings, reports = settings, self._latest.merged()
        self.forget([reports.ids[row] for row in reports.misfits(settings)])
        if settings.refusal_of_packets():
            self._journal = Journal()

    def forget(self, vehicle_ids: Collection[str]) -> None:
        if timed := self._timed.intersection(vehicle_ids):
            self._journal.left(self._latest.of(timed), self.start_ms or 0)
            self._timed -= timed
        for name in vehicle_ids:
            self._latest.forget(name)

    def sift(self, reports: Columns) -> Columns:
        """The same reports, less the packets that a lost cell has answered."""
        if not self._owed:
            return reports
        period = Period.of(self.settings, self.start_ms)
        return self._owed.sift(reports, period, self._heard_ms(period.start_ms))

    def restoration(self, watched: Container[str] | None, lost_ms: float) -> tuple[Columns, list[str]]:
        """What to report to a new cell, and the vehicles among those that must then leave it.

        `watched` has the vehicles whose grants this client reads, or is None if it reads them all.
        `lost_ms` is a time on the cell's clock by which it was lost.
        """
        self._expire()
        vehicles = self._latest.merged()
        if not self.has_flows:
            return vehicles, []
        ahead_ms = 0 if self._stepped else _AHEAD_PERIODS * self.settings.period_ms
        self._owed = Owed(self._journal.replay(watched, lost_ms + ahead_ms))
        # One that has left is still owed denials, which only a cell that it has left can give.
        known = Columns.join([*self._journal.departed(), vehicles])
        rows = {name: row for row, name in enumerate(known.ids)}
        misfits, pending = known.misfits(self.settings), self._owed.pending() - self._latest.ids
        gone = [name for name, row in rows.items() if name in pending and row not in misfits]
        chosen = np.array([rows[name] for name in (*vehicles.ids, *gone)], np.intp)
        return self._owed.restore(known.take(chosen)), gone

    def restart(self, settings: CellSettings, start_ms: int | None) -> None:
        """A new cell with these settings took the restoration, and counts everyone's silence from now."""
        self.settings, self.start_ms, self._elapsed_ms = settings, None, 0
        self._silent_since_ms = self._swept_ms = -inf
        self._reach(start_ms)
        self._latest.note(self._latest.merged(), self._now_ms())

    @property
    def _stepped(self) -> bool:
        return self.settings.clock == "stepped"

    def _now_ms(self) -> float:
        return self._elapsed_ms if self._stepped else monotonic() * 1000

    def _heard_ms(self, start_ms: int) -> float:
        return start_ms if self._stepped else start_ms - _AHEAD_PERIODS * self.settings.period_ms

    def _reach(self, start_ms: int | None) -> None:
        if start_ms is not None and start_ms >= (self.start_ms or 0):
            self.start_ms, self._elapsed_ms = start_ms, start_ms - self.settings.origin_ms
            self._journal.reach(self._heard_ms(start_ms))

    def _age(self, now_ms: float) -> None:
        """Reports age only while the cell answers. With flows, it matters in which window one expires."""
        self._silent_since_ms = now_ms - self.settings.report_ttl_ms
        pause_ms = self.settings.period_ms if self._timed else self.settings.report_ttl_ms
        if now_ms - self._swept_ms >= pause_ms or (self._timed and self._stepped):
            self._expire()
            self._swept_ms = now_ms

    def _expire(self) -> None:
        self.forget(self._latest.silent(self._silent_since_ms))

    def _note_flows(self, reports: Columns, period: Period) -> Columns:
        """Returns each vehicle's last report, without what it says of flows."""
        named, heard_ms = set(compress(reports.ids, reports.timed.tolist())), self._heard_ms(period.start_ms)
        if not self._timed:
            self._expire()
        if plain := self._latest.of((named - self._timed) & self._latest.ids):  # their default flows
            self._journal.told(plain, period, heard_ms)
        self._timed.difference_update(compress(reports.ids, reports.has("rate_mbps").tolist()))
        self._timed |= named
        own = np.flatnonzero([name in self._timed for name in reports.ids])
        if len(own):
            self._journal.told(reports if len(own) == len(reports) else reports.take(own), period, heard_ms)
        return last_of_each(reports, self._timed)
