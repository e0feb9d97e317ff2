"""Counts conflicts as vehicles would, from the grants that they hold and without the service's verifier."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import combinations

from mode3 import Grant


def count_conflicts(grants: Iterable[Grant], clusters: Mapping[str, Iterable[str]]) -> int:
    """The pairs that break Type II or Type IV. `clusters` lists the vehicles of each."""
    own: dict[str, set[str]] = defaultdict(set)
    for cluster, members in clusters.items():
        for vehicle in members:
            own[vehicle].add(cluster)
    touching: dict[str, set[str]] = defaultdict(set)
    for names in set(map(frozenset, own.values())):
        for cluster in names:
            touching[cluster] |= names
    by_subframe: dict[int, list[Grant]] = defaultdict(list)
    for grant in grants:
        if grant.subframe is not None:
            by_subframe[grant.subframe].append(grant)

    def clash(a: Grant, b: Grant) -> bool:
        mine, theirs = own[a.vehicle_id], own[b.vehicle_id]
        if mine & theirs:
            return True
        return not set(a.subchannels).isdisjoint(b.subchannels) and any(touching[c] & theirs for c in mine)

    return sum(clash(a, b) for together in by_subframe.values() for a, b in combinations(together, 2))
