"""The paper's relaxed formulation in its exact linear form: patterns for columns, cliques for rows.

Columns:
  a pattern   a vehicle sends in band, on these subchannels of this subframe;
  a slot      some degraded vehicle of a class sends on this one subchannel;
  a flag      this vehicle is degraded, and takes one of its class's slots.
A class is the vehicles with the same clusters and the same usable subchannels. Sharing slots among
them spares the solver from trying every vehicle in every slot.

Rows, each at most 1: a vehicle; a cluster in a subframe (Type II); a clique of touching clusters on
a subchannel (Type IV). One more row for each class equates its slots and flags.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from mode3.model.arrays import Bools, Ints
from mode3.solver.instance import Instance, Placement
from mode3.solver.program import Program
from mode3.solver.topology import groups_of, spans


@dataclass(frozen=True)
class _Sends:
    """Columns that occupy the air. `member` indexes the packing's vehicles."""

    member: Ints
    subframe: Ints
    mask: Ints


class Packing:
    """The model for some vehicles, given what all the others block."""

    def __init__(self, instance: Instance, vehicles: Ints, blocked: Ints, most_patterns: int | None) -> None:
        self.instance, self.vehicles = instance, vehicles
        topology = instance.topology
        kinds, self._kind = np.unique(topology.kind[vehicles], return_inverse=True)
        self._own = [set(topology.kind_clusters[kind]) for kind in kinds.tolist()]
        self._cliques = topology.cliques(kinds.tolist())
        # A vehicle in every cluster of a clique keeps its whole subframe from the clique's other vehicles.
        self._sets_matter: Bools = np.array(
            [any(own & clique and not clique <= own for clique in self._cliques) for own in self._own]
        )[self._kind]

        patterns, rate_bps = self._patterns(blocked, most_patterns)
        slots, self._class = self._slots(blocked)
        self._sends = _Sends(
            *map(np.concatenate, zip(vars(patterns).values(), vars(slots).values(), strict=True))
        )
        self.pattern_count, self._flags_start = len(rate_bps), len(self._sends.member)
        nobody = np.full(len(slots.member), -1)
        # For each column: the vehicle that it makes send (-1 for a slot), and the rate that it adds.
        self.member: Ints = np.concatenate([patterns.member, nobody, np.arange(len(vehicles))])
        self.rate_bps: Ints = np.pad(rate_bps, (0, len(self.member) - len(rate_bps)))
        self.in_band: Ints = (np.arange(len(self.member)) < len(rate_bps)).astype(np.int64)
        self.program = self._rows()

    def per_column(self, per_vehicle: Ints) -> Ints:
        """The coefficients of a sum over the vehicles that send."""
        return np.append(per_vehicle, 0)[self.member]

    def columns_of(self, places: Placement) -> Ints:
        """The columns of an allocation, as far as the packing has them."""
        sends, count = self._sends, self.pattern_count
        member = sends.member[:count]
        same = (places.subframe[member] == sends.subframe[:count]) & (
            places.mask[member] == sends.mask[:count]
        )
        same |= (places.subframe[member] == sends.subframe[:count]) & (
            ~self._sets_matter[member] & (places.rate_bps[member] >= 0)
        )
        columns = np.flatnonzero(same).tolist()
        slot_class = self._class[sends.member[count:]]
        for i in np.flatnonzero((places.subframe >= 0) & (places.rate_bps < 0)).tolist():
            fits = (slot_class == self._class[i]) & (sends.subframe[count:] == places.subframe[i])
            if self._sets_matter[i]:
                fits &= sends.mask[count:] & places.mask[i] != 0
            columns += [*(count + np.flatnonzero(fits)[:1]).tolist(), self._flags_start + i]
        return np.array(columns, dtype=np.int64)

    def places_of(self, columns: Ints) -> Placement:
        sends = self._sends
        patterns = columns[columns < self.pattern_count]
        slots = columns[(columns >= self.pattern_count) & (columns < self._flags_start)]
        flagged = columns[columns >= self._flags_start] - self._flags_start
        chosen = np.concatenate(
            [patterns, slots[np.argsort(self._class[sends.member[slots]], kind="stable")]]
        )
        member = np.concatenate(
            [sends.member[patterns], flagged[np.argsort(self._class[flagged], kind="stable")]]
        )
        places = Placement.empty(len(self.vehicles))
        places.subframe[member], places.mask[member] = sends.subframe[chosen], sends.mask[chosen]
        return self.instance.place(self.vehicles, places.subframe, places.mask)

    def _patterns(self, blocked: Ints, most: int | None) -> tuple[_Sends, Ints]:
        patterns = self.instance.patterns
        at, member = spans(patterns.starts, self.vehicles)
        subframe, mask, rate_bps = (
            patterns.subframe[at].astype(np.int64),
            patterns.mask[at],
            patterns.rate_bps[at],
        )
        keep = np.flatnonzero(blocked[member, subframe] & mask == 0)
        keep = keep[np.argsort((member[keep] << 40) - rate_bps[keep], kind="stable")]
        # Where the set does not matter, only the best in each subframe can be part of an optimum.
        cell = (member[keep] * blocked.shape[1] + subframe[keep]) + 1
        distinct = np.where(self._sets_matter[member[keep]], -np.arange(len(keep)), cell)
        keep = keep[np.sort(np.unique(distinct, return_index=True)[1])]
        if most is not None:
            keep = keep[np.arange(len(keep)) - np.searchsorted(member[keep], member[keep]) < most]
        return _Sends(member[keep], subframe[keep], mask[keep]), rate_bps[keep]

    def _slots(self, blocked: Ints) -> tuple[_Sends, Ints]:
        free = self.instance.usable[self.vehicles] & ~blocked
        free = np.where(self._sets_matter[:, None], free, free & -free)
        firsts: dict[tuple[int, bytes], int] = {}
        keys = zip(self._kind.tolist(), map(np.ndarray.tobytes, free), strict=True)
        leaders, classes = np.unique(
            [firsts.setdefault(key, i) for i, key in enumerate(keys)], return_inverse=True
        )
        leader, subframe, k = np.nonzero(
            free[leaders, :, None] >> np.arange(self.instance.pool.subchannels) & 1
        )
        return _Sends(leaders[leader], subframe, 1 << k), classes

    def _rows(self) -> Program:
        pool, sends, count = self.instance.pool, self._sends, len(self.vehicles)
        classes = int(self._class.max()) + 1
        clusters = {cluster: i for i, cluster in enumerate(sorted(set().union(*self._own)))}
        cluster_rows = count + classes
        clique_rows = cluster_rows + len(clusters) * pool.subframes
        height = clique_rows + len(self._cliques) * pool.subframes * pool.subchannels

        flags = self._flags_start + np.arange(count)
        senders = np.flatnonzero(self.member >= 0)
        slots = np.arange(self.pattern_count, self._flags_start)
        entries: list[tuple[Ints, Ints]] = [(count + self._class, flags), (self.member[senders], senders)]
        entries.append((count + self._class[sends.member[slots]], slots))
        for columns in groups_of(self._kind[sends.member]):
            own = self._own[self._kind[sends.member[columns[0]]]]
            subframe = sends.subframe[columns]
            entries += [
                (cluster_rows + clusters[cluster] * pool.subframes + subframe, columns) for cluster in own
            ]
            held = sends.mask[columns, None] >> np.arange(pool.subchannels) & 1
            for i, clique in enumerate(self._cliques):
                if own & clique:
                    at, k = np.nonzero(held | (clique <= own))
                    cell = (i * pool.subframes + subframe[at]) * pool.subchannels + k
                    entries.append((clique_rows + cell, columns[at]))

        rows, columns = map(np.concatenate, zip(*entries, strict=True))
        values = np.ones(len(rows))
        values[:count] = -1
        # A row with a single entry binds nothing. Those of vehicles and classes keep their numbers.
        wanted = np.bincount(rows, minlength=height) > 1
        wanted[:cluster_rows] = True
        keep = wanted[rows]
        height = int(wanted.sum())
        renumbered = np.cumsum(wanted)[rows[keep]] - 1
        matrix = csc_array((values[keep], (renumbered, columns[keep])), shape=(height, len(self.member)))
        high = np.ones(height, np.int64)
        high[count:cluster_rows] = 0
        return Program(matrix, np.zeros(height, np.int64), high)
