"""Each vehicle's latest report, as a cell keeps them and as its clients do."""

from collections.abc import Collection, KeysView

import numpy as np

from mode3.model.columns import Columns

_SPARE_ROWS = 64


class LatestReports:
    """Reports are kept as they came and merged when they are needed, so each costs only its own size."""

    def __init__(self) -> None:
        self._heard_ms: dict[str, float] = {}
        self._batches = [Columns([], {}, {}, {})]
        self._rows = 0

    @property
    def ids(self) -> KeysView[str]:
        return self._heard_ms.keys()

    def note(self, reports: Columns, now_ms: float) -> None:
        """Take reports, of which each vehicle has one at most."""
        if not reports:
            return
        self._heard_ms.update(dict.fromkeys(reports.ids, now_ms))
        if len(reports) == len(self._heard_ms):
            self._batches, self._rows = [], 0
        self._batches.append(reports)
        self._rows += len(reports)
        if self._rows > 2 * len(self._heard_ms) + _SPARE_ROWS:
            self.merged()

    def forget(self, vehicle_id: str) -> None:
        self._heard_ms.pop(vehicle_id, None)

    def silent(self, since_ms: float) -> list[str]:
        if min(self._heard_ms.values(), default=since_ms) > since_ms:
            return []
        return [name for name, heard_ms in self._heard_ms.items() if heard_ms <= since_ms]

    def merged(self) -> Columns:
        """Everyone's report, in an order that does not depend on who reported first."""
        reports = Columns.join(self._batches)
        ids = sorted(sorted(self._heard_ms), key=len)
        if ids != reports.ids:
            last_row = dict(zip(reports.ids, range(len(reports)), strict=True))
            reports = reports.take(np.fromiter(map(last_row.__getitem__, ids), np.intp, len(ids)))
        self._batches, self._rows = [reports], len(reports)
        return reports

    def of(self, ids: Collection[str]) -> Columns:
        """The reports of these, who must be attached."""
        if not ids:
            return Columns([], {}, {}, {})
        reports = self.merged()
        return reports.take(np.flatnonzero([name in ids for name in reports.ids]))
