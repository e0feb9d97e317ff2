"""Who is in which cluster: as the vehicles named them, or derived from their positions."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from mode3.model.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Clustering:
    """Every vehicle's clusters. One that has none is given a cluster of its own."""

    names: list[str]
    membership: "csr_array[np.int32]"  # (N, C): 1 where the vehicle is in the cluster
    derived: dict[str, Ints]  # the members of the clusters that come from positions
    range_m: float  # any two vehicles this close share a derived cluster


def cluster(named: Sequence[tuple[str, ...]], position_m: Floats, range_m: float, largest: int) -> Clustering:
    """Join the named clusters with those derived for the vehicles that name none."""
    members: dict[str, list[int]] = {}
    for vehicle, names in enumerate(named):
        for name in set(names) if len(names) > 1 else names:
            members.setdefault(name, []).append(vehicle)
    members = dict(sorted(members.items()))

    unnamed = np.array([not names for names in named], dtype=bool)
    located = ~np.isnan(position_m[:, 0])
    groups, held_m = _derive(position_m, unnamed & located, located, range_m, largest)
    prefix = "@"
    while groups and any(name.startswith(prefix) for name in members):
        prefix += "@"
    derived = {f"{prefix}{index}": group for index, group in enumerate(groups)}

    alone = np.flatnonzero(unnamed & ~located)[:, None].tolist()
    columns = [*members.values(), *(group.tolist() for group in groups), *alone]
    rows = np.fromiter(chain.from_iterable(columns), dtype=np.int32)
    starts = np.cumsum([0, *map(len, columns)], dtype=np.int32)
    by_cluster = csr_array((np.ones(len(rows), np.int32), rows, starts), shape=(len(columns), len(named)))
    return Clustering([*members, *derived, *[""] * len(alone)], by_cluster.T.tocsr(), derived, held_m)


def _derive(
    position_m: Floats, wanted: Bools, located: Bools, range_m: float, largest: int
) -> tuple[list[Ints], float]:
    """Clusters that cover every pair in range, and the range that held.

    The plane is cut into tiles of half the range. A tile's cluster is its own vehicles and all in
    range of them whose tile has not had its turn, so that each pair is covered by the earlier tile.
    """
    owners = np.flatnonzero(wanted)
    if not len(owners):
        return [], range_m
    tiles = np.floor(position_m[owners] / (range_m / 2))
    order = np.lexsort(tiles.T[::-1])
    cuts = np.flatnonzero(np.diff(tiles[order], axis=0).any(axis=1)) + 1
    pending = np.split(owners[order], cuts)[::-1]

    waiting = located.copy()
    x_m, y_m = position_m.T
    groups: list[Ints] = []
    held_m = range_m
    while pending:
        own = pending.pop()
        x0_m, y0_m = position_m[own[0]]
        near = np.flatnonzero(waiting & (abs(x_m - x0_m) <= 2 * range_m) & (abs(y_m - y0_m) <= 2 * range_m))
        distance_m = cdist(position_m[own], position_m[near]).min(axis=0)
        distance_m[np.searchsorted(near, np.sort(own))] = -1
        group = near[distance_m <= range_m]
        if len(group) > largest:
            if len(own) > max(1, largest // 8):
                along = position_m[own, np.ptp(position_m[own], axis=0).argmax()]
                pending += np.array_split(own[np.argsort(along, kind="stable")], 2)[::-1]
                continue
            nearest = np.argsort(distance_m, kind="stable")
            held_m = min(held_m, max(0.0, float(distance_m[nearest[largest]]) - 1e-6))
            group = np.sort(near[nearest[:largest]])
        waiting[own] = False
        groups.append(group)
    return _maximal(groups), held_m


def _maximal(groups: list[Ints]) -> list[Ints]:
    """Drop the groups that lie inside an earlier one; they would add no conflict."""
    kept: list[Ints] = []
    holding: dict[int, list[set[int]]] = {}
    for group in groups:
        members = set(group.tolist())
        if not any(members <= other for other in holding.get(int(group[0]), ())):
            kept.append(group)
            for vehicle in members:
                holding.setdefault(vehicle, []).append(members)
    return kept
