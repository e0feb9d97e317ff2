"""A window's reports as arrays: what the solver and the verifier are both given."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3.model.columns import Columns
from mode3.model.link_column import LINKS
from mode3.model.neighbours import Neighbours
from mode3.model.packets import demands_of
from mode3.model.period import Period
from mode3.model.positions import positions_m
from mode3.model.rows import Rows
from mode3.schema.packed import Stored, expand
from mode3.schema.settings import Pool, Settings
from mode3.schema.table import SINR

if TYPE_CHECKING:
    from mode3.links.clustering import Clustering
    from mode3.model.radios import Radios


class Pacing(NamedTuple):
    """What a cell knows of a window that its problem does not tell. A recording keeps it."""

    interval_ms: Floats  # of each row's flow, as thinned
    congested: Ints = np.zeros(0, np.int64)  # the rows on a stretch that is thinned
    thinned: Ints = np.zeros(0, np.int64)  # the vehicle of each packet that was


@dataclass(frozen=True)
class Fleet:
    """N vehicles on a pool of L subframes and K subchannels."""

    settings: Settings
    ids: list[str]
    rows: Rows
    period: Period
    # (N, L, K), or (N, 1, K) if no table differs by subframe. SINR in dB or CQI: as float64 with NaN
    # for null, or as int16 hundredths with CENTI_NULL. Without a channel report, the highest SINR.
    quality: Floats | Ints
    is_cqi: Bools  # (N,)
    named_clusters: list[tuple[str, ...]]
    position_m: Floats  # (N, 2), NaN where not reported
    timed: bool  # whether any vehicle has flows, or only listens
    doubts: Sequence[str] = ()  # in a problem: the warnings about its reports
    named_sites: Sequence[str | None] = ()  # empty if nobody names one
    neighbours: Neighbours | None = None  # of one site's fleet, whose clustering then covers them too
    thinned: Sequence[int] = ()  # in a cell: as in `Pacing`
    radios: "Radios | None" = None  # of those too; None if nobody reports a power or a link

    @classmethod
    def in_window(
        cls,
        settings: Settings,
        period: Period,
        vehicles: Columns,
        packets: Columns | None = None,
        announced: Container[str] = (),
    ) -> "Fleet":
        """Each vehicle has one report, in which those with flows ask for nothing.

        `announced` has the keys of the packets that were known before this window.
        """
        demands, vehicle = demands_of(vehicles, packets)
        rows = Rows.of(demands, vehicle, settings.tolerance_mbps, period, announced)
        channel = _quality(vehicles, settings.pool), vehicles.has("cqi")
        clusters = [names or () for names in vehicles.names.get("clusters", ())] or [()] * len(vehicles)
        position_m, timed = positions_m(vehicles, settings), bool(vehicles.timed.any())
        sites, radios = vehicles.names.get("site_id", ()), _radios(vehicles, settings)
        return cls(
            settings,
            vehicles.ids,
            rows,
            period,
            *channel,
            clusters,
            position_m,
            timed,
            named_sites=sites,
            radios=radios,
        )

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def row_is_cqi(self) -> Bools:
        return self.is_cqi[self.rows.vehicle]

    @cached_property
    def senders(self) -> list[str]:
        """The vehicle of each row."""
        return [self.ids[i] for i in self.rows.vehicle.tolist()] if self.timed else self.ids

    @property
    def pacing(self) -> Pacing:
        return Pacing(
            self.rows.interval_ms, self.rows.congested.nonzero()[0], np.array(self.thinned, np.int64)
        )

    def paced(self, pacing: Pacing) -> "Fleet":
        congested = np.isin(np.arange(len(self.rows)), pacing.congested)
        rows = replace(self.rows, interval_ms=pacing.interval_ms, congested=congested)
        return replace(self, rows=rows, thinned=pacing.thinned.tolist())

    def on(self, chosen: Ints | Bools) -> "Fleet":
        """The same vehicles and clusters, with only some of the rows."""
        return self.with_rows(self.rows.take(chosen))

    def with_rows(self, rows: Rows) -> "Fleet":
        fleet = replace(self, rows=rows, timed=True)
        vars(fleet)["clustering"] = self.clustering
        return fleet

    def quality_at(self, vehicle: Ints, subframe: Ints) -> Floats:
        """(n, K): what each of these reported for the subframe listed with it, with NaN for null."""
        return expand(self.quality[vehicle, subframe % self.quality.shape[1]])

    @cached_property
    def clustering(self) -> "Clustering":
        from mode3.links.clustering import cluster  # a client never needs numba

        # A packet that could go in a later window just as well is no reason to shrink a cluster.
        rows = self.rows
        load = np.bincount(rows.vehicle[~(rows.patient | rows.untimely)], minlength=len(self))
        range_m, subframes = self.settings.cluster_range_m, self.settings.pool.subframes
        return cluster(self.named_clusters, self.position_m, load, range_m, subframes)


def _radios(reports: Columns, settings: Settings) -> "Radios | None":
    usual_dbm = settings.radio.power_dbm
    own_power = "power_dbm" in reports.numbers and (reports.filled("power_dbm", usual_dbm) != usual_dbm).any()
    if not (own_power or any(reports.names.get(LINKS, ()))):
        return None
    from mode3.model.radios import Radios  # a client never needs numba

    return Radios.of(reports, usual_dbm)


def _quality(reports: Columns, pool: Pool) -> Floats | Ints:
    """Always writable and in C order, so that compiled code sees only two types of array."""
    stacks = []
    for tables in reports.tables.values():
        for rows, stack in tables.stacks:
            stack = stack.reshape(len(rows), -1, min(pool.subchannels, stack[0].size))
            # If no table differs by subframe, one row is kept. Most often the first table already differs.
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
