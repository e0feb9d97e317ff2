"""Who is in which cluster: as the vehicles named them, or derived from their positions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, pairwise

import numpy as np

from mode3.arrays import Floats, Ints, order_of
from mode3.links.tiling import derive


@dataclass(frozen=True, eq=False)
class Derived:
    """The clusters that come from positions."""

    prefix: str  # of their names, with which no other's begins
    cuts: Ints  # cluster i's members are at cuts[i] to cuts[i + 1]
    members: Ints

    def listed(self, vehicle_ids: list[str]) -> dict[str, list[str]]:
        names, members = _named(self, tuple(vehicle_ids))
        return {name: members[a:b] for name, (a, b) in zip(names, pairwise(self.cuts.tolist()), strict=True)}

    def heaviest(self, load: Ints) -> int:
        """The greatest load of a cluster."""
        return int(np.add.reduceat(load[self.members], self.cuts[:-1]).max())


@lru_cache(maxsize=1)
def _named(derived: Derived, vehicle_ids: tuple[str, ...]) -> tuple[list[str], list[str]]:
    """The names of the clusters, and the ids of their members."""
    names = [f"{derived.prefix}{i}" for i in range(len(derived.cuts) - 1)]
    return names, np.array(vehicle_ids, object)[derived.members].tolist()


@dataclass(frozen=True)
class Clustering:
    """Every vehicle's clusters. One that has none is given a cluster of its own."""

    count: int
    starts: Ints  # vehicle i's clusters are at starts[i] to starts[i + 1]
    clusters: Ints
    range_m: float  # any two vehicles this close share a derived cluster
    derived: Derived | None = None


# The last clustering that no load made smaller, and its inputs. Positions often stay for several windows.
_recent: list[tuple[object, Clustering]] = []


def cluster(
    named: Sequence[tuple[str, ...]], position_m: Floats, load: Ints, range_m: float, largest: int
) -> Clustering:
    """Join the named clusters with those derived for the vehicles that name none.

    `load` is how often each vehicle sends. In a derived cluster, that adds up to `largest` at most.
    """
    inputs = list(named), position_m.tobytes(), range_m, largest
    for earlier, found in _recent:
        if earlier == inputs and (not found.derived or found.derived.heaviest(load) <= largest):
            return found
    kinds = dict.fromkeys(named)
    number = {name: i for i, name in enumerate(sorted(set(chain.from_iterable(kinds))))}
    numbered = {names: sorted({number[name] for name in names}) for names in kinds}
    own = list(map(numbered.__getitem__, named)) if number else []
    counts = np.fromiter(map(len, own), np.int64, len(own)) if number else np.zeros(len(named), np.int64)
    vehicles = np.arange(len(named)).repeat(counts)
    clusters = np.fromiter(chain.from_iterable(own), np.int64, len(vehicles))

    count, derived, shrunk, unnamed = len(number), None, False, counts == 0
    if unnamed.any():
        located = ~np.isnan(position_m[:, 0])
        wanted = unnamed & located
        cuts, members, range_m, shrunk = derive(position_m, wanted, located, load, range_m, largest)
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
    found = Clustering(count, vehicles.searchsorted(np.arange(len(named) + 1)), clusters, range_m, derived)
    if not shrunk:
        _recent[:] = [(inputs, found)]
    return found
