"""Who is in which cluster: as the vehicles named them, or derived from their positions."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from mode3.arrays import Floats, Ints, order_of
from mode3.links.tiling import derive


class Derived(NamedTuple):
    """The clusters that come from positions."""

    prefix: str  # of their names, with which no other's begins
    cuts: Ints  # cluster i's members are at cuts[i] to cuts[i + 1]
    members: Ints

    def listed(self, vehicle_ids: list[str]) -> dict[str, list[str]]:
        names = np.array(vehicle_ids, object)[self.members].tolist()
        return {f"{self.prefix}{i}": names[a:b] for i, (a, b) in enumerate(pairwise(self.cuts.tolist()))}


@dataclass(frozen=True)
class Clustering:
    """Every vehicle's clusters. One that has none is given a cluster of its own."""

    count: int
    starts: Ints  # vehicle i's clusters are at starts[i] to starts[i + 1]
    clusters: Ints
    range_m: float  # any two vehicles this close share a derived cluster
    derived: Derived | None = None


def cluster(
    named: Sequence[tuple[str, ...]], position_m: Floats, load: Ints, range_m: float, largest: int
) -> Clustering:
    """Join the named clusters with those derived for the vehicles that name none.

    `load` is how often each vehicle sends. In a derived cluster, that adds up to `largest` at most.
    """
    kinds = dict.fromkeys(named)
    number = {name: i for i, name in enumerate(sorted(set(chain.from_iterable(kinds))))}
    numbered = {names: sorted({number[name] for name in names}) for names in kinds}
    own = list(map(numbered.__getitem__, named)) if number else []
    counts = np.fromiter(map(len, own), np.int64, len(own)) if number else np.zeros(len(named), np.int64)
    vehicles = np.arange(len(named)).repeat(counts)
    clusters = np.fromiter(chain.from_iterable(own), np.int64, len(vehicles))

    count, derived, unnamed = len(number), None, counts == 0
    if unnamed.any():
        located = ~np.isnan(position_m[:, 0])
        cuts, members, range_m = derive(position_m, unnamed & located, located, load, range_m, largest)
        prefix = "@"
        while any(name.startswith(prefix) for name in number):
            prefix += "@"
        derived = Derived(prefix, cuts, members) if len(members) else None
        alone = (unnamed & ~located).nonzero()[0]
        sizes = np.concatenate([cuts[1:] - cuts[:-1], np.ones(len(alone), np.int64)])
        vehicles = np.concatenate([vehicles, members, alone])
        clusters = np.concatenate([clusters, np.arange(count, count + len(sizes)).repeat(sizes)])
        order = order_of(vehicles)
        count, vehicles, clusters = count + len(sizes), vehicles[order], clusters[order]
    return Clustering(count, vehicles.searchsorted(np.arange(len(named) + 1)), clusters, range_m, derived)
