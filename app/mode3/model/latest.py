"""Each vehicle's latest report, as a cell keeps them and as its clients do."""

from collections.abc import Collection, KeysView
from itertools import count, repeat

import numpy as np

from mode3.model.columns import Columns

_SPARE_ROWS = 64  # of outdated reports, so that a small cell does not merge after every few


class LatestReports:
    """Reports are kept as they came and merged when they are needed, so each costs only its own size."""

    # What is saved.
    _heard_ms: dict[str, float]
    _batches: list[Columns]

    def __init__(self) -> None:
        self._heard_ms = {}
        self._batches = [Columns([], {}, {}, {})]
        self._rows = 0
        self._row_of: dict[str, int] | None = None  # as last merged; None once anyone has come or gone

    @property
    def ids(self) -> KeysView[str]:
        return self._heard_ms.keys()

    def unknown(self, ids: list[str]) -> set[str]:
        return set(ids).difference(self._heard_ms)  # unlike `- self.ids`, this does not visit everyone

    def note(self, reports: Columns, now_ms: float) -> None:
        """Take reports, of which each vehicle has one at most."""
        if not reports:
            return
        known = len(self._heard_ms)
        self._heard_ms.update(dict.fromkeys(reports.ids, now_ms))
        if len(self._heard_ms) > known:
            self._row_of = None
        if len(reports) == len(self._heard_ms):
            self._batches, self._rows = [], 0
        self._batches.append(reports)
        self._rows += len(reports)
        if self._rows > 2 * len(self._heard_ms) + _SPARE_ROWS:
            self.merged()

    def forget(self, vehicle_id: str) -> None:
        self._heard_ms.pop(vehicle_id, None)
        self._row_of = None

    def silent(self, since_ms: float) -> list[str]:
        if min(self._heard_ms.values(), default=since_ms) > since_ms:
            return []
        return [name for name, heard_ms in self._heard_ms.items() if heard_ms <= since_ms]

    def merged(self) -> Columns:
        """Everyone's report, in an order that does not depend on who reported first."""
        if self._row_of is None:
            self._row_of = dict(zip(sorted(sorted(self._heard_ms), key=len), count(), strict=False))
        reports, ids = Columns.join(self._batches), list(self._row_of)
        if ids != reports.ids:
            # Most often everyone is in order at first, and only a few newer reports follow.
            first = len(ids) if reports.ids[: len(ids)] == ids else 0
            rows = np.arange(len(ids) + 1)  # the last takes the reports of those who are gone
            rows[[*map(self._row_of.get, reports.ids[first:], repeat(-1))]] = np.arange(first, len(reports))
            reports = reports.take(rows[:-1], ids)
        vars(reports)["row_of"] = self._row_of
        self._batches, self._rows = [reports], len(reports)
        return reports

    flush = merged

    def of(self, ids: Collection[str]) -> Columns:
        """The reports of these, who must be attached."""
        if not ids:
            return Columns([], {}, {}, {})
        reports = self.merged()
        return reports.take(np.sort([reports.row_of[name] for name in ids]))
