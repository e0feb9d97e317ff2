"""The shape of the cluster graph, as the solver needs it. It depends on membership alone."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from mode3.model.arrays import Ints
from mode3.model.clustering import Clustering


def spans(starts: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """For rows of a ragged array: the positions of their entries, and each entry's index into `chosen`."""
    first = starts[chosen]
    counts = starts[chosen + 1] - first
    owner = np.repeat(np.arange(len(chosen)), counts)
    return np.arange(len(owner)) + np.repeat(first - (np.cumsum(counts) - counts), counts), owner


def groups_of(labels: Ints) -> list[Ints]:
    """The indices that hold each label, in order of label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(labels) else []


@dataclass(frozen=True)
class Component:
    """Vehicles whose choices bear on one another, and on nobody else's."""

    vehicles: Ints
    clusters: Ints


class Topology:
    """Clusters, who touches whom, and the kinds of vehicle: those of a kind have the same clusters."""

    def __init__(self, starts: Ints, clusters: Ints, count: int) -> None:
        self.cluster_count = count
        self.own_starts, self.own = starts, clusters
        membership = csr_array(
            (np.ones(len(clusters), bool), clusters, starts), shape=(len(starts) - 1, count)
        )
        by_cluster = membership.T.tocsr()
        self.members: list[Ints] = np.split(by_cluster.indices.astype(np.int64), by_cluster.indptr[1:-1])
        self._touching = by_cluster @ membership

        kinds: dict[tuple[int, ...], int] = {}
        flat, cuts = clusters.tolist(), starts.tolist()
        self.kind: Ints = np.array(
            [kinds.setdefault(tuple(flat[a:b]), len(kinds)) for a, b in pairwise(cuts)]
        )
        self.kind_clusters = list(kinds)
        # For each kind, the clusters whose senders it must not share a subchannel with, its own included.
        reach = membership[np.unique(self.kind, return_index=True)[1]] @ self._touching
        self.reach_starts: Ints = reach.indptr
        self.reach: Ints = reach.indices

    @cached_property
    def components(self) -> list[Component]:
        label = connected_components(self._touching, directed=False)[1]
        vehicles = groups_of(label[self.own[self.own_starts[:-1]]])
        return [Component(*pair) for pair in zip(vehicles, groups_of(label), strict=True)]

    @cached_property
    def home(self) -> Ints:
        """One cluster for each vehicle, chosen so that few clusters are home to all."""
        home = np.full(len(self.kind), -1)
        for cluster, members in enumerate(self.members):
            home[members[home[members] < 0]] = cluster
        return home

    def by_home(self, vehicles: Ints) -> list[Ints]:
        """These vehicles in blocks, each within one cluster."""
        return [vehicles[group] for group in groups_of(self.home[vehicles])]

    def cliques(self, kinds: list[int]) -> list[frozenset[int]]:
        """Groups of pairwise touching clusters that cover every Type IV conflict among these kinds.

        The cover is greedy, since listing all maximal cliques can take exponential time.
        """
        own = [set(self.kind_clusters[kind]) for kind in kinds]
        present = set().union(*own)
        starts, indices = self._touching.indptr, self._touching.indices
        touches = {c: set(indices[starts[c] : starts[c + 1]].tolist()) & present - {c} for c in present}
        covered = [{j for j, other in enumerate(own) if mine & other} for mine in own]
        cliques = []
        for i, mine in enumerate(own):
            for j in range(i + 1, len(own)):
                if j in covered[i]:
                    continue
                pair = min(((a, b) for a in mine for b in touches[a] & own[j]), default=None)
                if pair is None:
                    continue
                clique, candidates = set(pair), touches[pair[0]] & touches[pair[1]]
                while candidates:
                    clique.add(cluster := min(candidates))
                    candidates &= touches[cluster]
                cliques.append(frozenset(clique))
                inside = {k for k, other in enumerate(own) if other & clique}
                for k in inside:
                    covered[k] |= inside
        return cliques


def topology_of(clustering: Clustering) -> Topology:
    """Cached, since named clusters seldom change between windows."""
    membership = clustering.membership
    starts, clusters = (a.astype(np.int32).tobytes() for a in (membership.indptr, membership.indices))
    return _cached(starts, clusters, membership.shape[1])


@lru_cache(maxsize=8)
def _cached(starts: bytes, clusters: bytes, count: int) -> Topology:
    own_starts, own = (np.frombuffer(raw, np.int32).astype(np.int64) for raw in (starts, clusters))
    return Topology(own_starts, own, count)
