"""The shape of the cluster graph, as the solver needs it. It depends on membership alone."""

from typing import NamedTuple

import numpy as np

from mode3.arrays import Ints
from mode3.compiled import inline, kernel
from mode3.model.geometry.clustering import Clustering


class Reach(NamedTuple):
    """For each row: from `starts` its own clusters, and from `own_ends` to `ends` those that touch them."""

    starts: Ints
    own_ends: Ints
    ends: Ints
    clusters: Ints


def reach_of(clustering: Clustering, vehicle: Ints) -> tuple[Reach, Ints]:
    """The reach of these vehicles' rows, and for each a label shared by all whose choices bear on it."""
    count, room = len(clustering.starts) - 1, 8 * len(clustering.clusters)
    while True:
        reach = Reach._make([*np.empty((3, count), np.int64), np.empty(room, np.int32)])
        touching = np.zeros((clustering.count + 1, clustering.count // 32 + 1), np.int64)
        roots, component = np.arange(clustering.count), np.empty(count, np.int64)
        if _walk(clustering.starts, clustering.clusters, touching, roots, reach, component):
            spans = reach.starts[vehicle], reach.own_ends[vehicle], reach.ends[vehicle]
            return Reach(*spans, reach.clusters), component[vehicle]
        room *= 4


def groups_of(labels: Ints) -> list[Ints]:
    """The indices that hold each label, in order of label."""
    order = labels.argsort(kind="stable")
    cuts = ((labels[order[1:]] != labels[order[:-1]]).nonzero()[0] + 1).tolist()
    return [order[a:b] for a, b in zip([0, *cuts], [*cuts, len(order)], strict=True) if a < b]


def spans(starts: Ints, counts: Ints) -> Ints:
    """So many indices from each start, one run after another."""
    return np.arange(counts.sum()) + (starts - counts.cumsum() + counts).repeat(counts)


@inline
def _root(roots: Ints, cluster: int) -> int:
    while roots[cluster] != cluster:
        roots[cluster] = roots[roots[cluster]]
        cluster = roots[cluster]
    return cluster


@kernel
def _walk(starts: Ints, own: Ints, touching: Ints, roots: Ints, reach: Reach, component: Ints) -> bool:
    """Returns False if the reach needs more room. A row of `touching` is a set of clusters, 32 to a word."""
    words, heard, end = touching.shape[1], touching[len(roots)], 0
    for vehicle in range(len(component)):
        mine = own[starts[vehicle] : starts[vehicle + 1]]
        for cluster in mine:
            heard[cluster >> 5] |= 1 << (cluster & 31)
            roots[_root(roots, cluster)] = _root(roots, mine[0])
        for cluster in mine:
            for word in range(mine[0] >> 5, (mine[-1] >> 5) + 1):
                touching[cluster, word] |= heard[word]
        for cluster in mine:
            heard[cluster >> 5] = 0
    for vehicle in range(len(component)):
        mine = own[starts[vehicle] : starts[vehicle + 1]]
        component[vehicle] = _root(roots, mine[0])
        reach.starts[vehicle], reach.own_ends[vehicle] = end, end + len(mine)
        for cluster in mine:
            for word in range(words):
                heard[word] |= touching[cluster, word]
        for cluster in mine:
            if end == len(reach.clusters):
                return False
            heard[cluster >> 5] ^= 1 << (cluster & 31)
            reach.clusters[end] = cluster
            end += 1
        for word in range(words):
            bits, heard[word], cluster = heard[word], 0, 32 * word
            while bits:
                if end == len(reach.clusters):
                    return False
                reach.clusters[end] = cluster
                end, bits, cluster = end + (bits & 1), bits >> 1, cluster + 1
        reach.ends[vehicle] = end
    return True
