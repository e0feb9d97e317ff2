"""A window's reports as arrays: what the solver and the verifier are both given."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3.model.batch.columns import Columns
from mode3.model.batch.intake import read_reports
from mode3.model.batch.rows import Rows
from mode3.model.schema.packed import Stored, expand
from mode3.model.schema.report import Report
from mode3.model.schema.settings import Pool, Settings
from mode3.model.schema.table import SINR

if TYPE_CHECKING:
    from mode3.model.geometry.clustering import Clustering


@dataclass(frozen=True)
class Fleet:
    """N vehicles on a pool of L subframes and K subchannels."""

    settings: Settings
    ids: list[str]
    rows: Rows
    # (N, L, K), or (N, 1, K) if no table differs by subframe. SINR in dB or CQI: as float64 with NaN
    # for null, or as int16 hundredths with CENTI_NULL. Without a channel report, the highest SINR.
    quality: Floats | Ints
    is_cqi: Bools  # (N,)
    named_clusters: list[tuple[str, ...]]
    position_m: Floats  # (N, 2), NaN where not reported

    @classmethod
    def of(cls, settings: Settings, reports: Columns | Sequence[Report]) -> "Fleet":
        """The fleet of these reports, which must fit the pool."""
        columns = read_reports(reports)
        rows, quality = Rows.of(columns, settings.tolerance_mbps), _quality(columns, settings.pool)
        clusters = [names or () for names in columns.entries("clusters")]
        return cls(settings, columns.ids, rows, quality, columns.has("cqi"), clusters, columns["position_m"])

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def row_is_cqi(self) -> Bools:
        return self.is_cqi[self.rows.vehicle]

    def sender_of(self, row: int) -> str:
        return self.ids[int(self.rows.vehicle[row])]

    def quality_at(self, vehicle: Ints, subframe: Ints) -> Floats:
        """(n, K): what each of these reported for the subframe listed with it, with NaN for null."""
        return expand(self.quality[vehicle, subframe % self.quality.shape[1]])

    @cached_property
    def clustering(self) -> "Clustering":
        from mode3.model.geometry.clustering import cluster  # a client never needs numba

        settings = self.settings
        return cluster(
            self.named_clusters, self.position_m, settings.cluster_range_m, settings.pool.subframes
        )


def _quality(reports: Columns, pool: Pool) -> Floats | Ints:
    """Always writable and in C order, so that compiled code sees only two types of array."""
    stacks = []
    for tables in reports.tables.values():
        for rows, stack in tables.stacks:
            stack = stack.reshape(len(rows), -1, min(pool.subchannels, stack[0].size))
            # The first table alone settles it for nearly every fleet.
            if stack.shape[1] > 1 and all((part == part[:, :1]).all() for part in (stack[:1], stack)):
                stack = stack[:, :1]
            stacks.append((rows, stack))
    centi = all(stack.dtype == np.int16 for _, stack in stacks)
    shape = (len(reports), max((stack.shape[1] for _, stack in stacks), default=1), pool.subchannels)
    quality: Stored = np.empty(shape, np.int16 if centi else np.float64)
    if sum(len(rows) for rows, _ in stacks) < len(reports):
        quality.fill(SINR.high * 100 if centi else SINR.high)
    for rows, stack in stacks:
        quality[rows if len(rows) < len(reports) else ...] = stack if centi else expand(stack)
    return quality
