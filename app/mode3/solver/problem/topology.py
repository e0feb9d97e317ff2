"""The shape of the cluster graph, as the solver needs it. It depends on membership alone."""

from typing import NamedTuple

import numpy as np

from mode3.arrays import Ints
from mode3.compiled import inline, kernel
from mode3.links.clustering import Clustering


class Reach(NamedTuple):
    """For each row: from `starts` its own clusters, and from `own_ends` to `ends` those that touch them."""

    starts: Ints
    own_ends: Ints
    ends: Ints
    clusters: Ints

    def of(self, rows: Ints) -> "Reach":
        return Reach(self.starts[rows], self.own_ends[rows], self.ends[rows], self.clusters)


class _Touching(NamedTuple):
    """For each cluster, those that share a vehicle with it: 32 to a word, in a hash table of words."""

    word: Ints  # (C, slots), -1 for an empty slot
    bits: Ints
    heard: Ints  # room for one set of clusters, by word
    in_use: Ints  # and for a list of its words


def reach_of(clustering: Clustering, vehicle: Ints) -> tuple[Reach, Ints]:
    """The reach of these vehicles' rows, and for each a label shared by all whose choices bear on it."""
    starts, own, roots = clustering.starts, clustering.clusters, np.arange(clustering.count)
    words, slots = clustering.count // 32 + 1, 1 if clustering.count < 32 else 4
    while True:
        table = np.zeros((2, clustering.count, slots), np.int64)
        touching = _Touching(table[0] - 1, table[1], np.zeros(words, np.int64), np.empty(words, np.int64))
        if _join(starts, own, touching, roots):
            break
        slots *= 4
    room, component = 8 * len(own) + 32 * words, np.empty(len(vehicle), np.int64)
    while True:
        touching.heard[:] = 0
        reach = Reach._make([*np.empty((3, len(vehicle)), np.int64), np.empty(room, np.int32)])
        if _walk(starts, own, np.ascontiguousarray(vehicle), touching, roots, reach, component):
            return reach, component
        room *= 4


@inline
def _root(roots: Ints, cluster: int) -> int:
    while roots[cluster] != cluster:
        roots[cluster] = roots[roots[cluster]]
        cluster = roots[cluster]
    return cluster


@kernel
def _join(starts: Ints, own: Ints, touching: _Touching, roots: Ints) -> bool:
    """Note that each vehicle's clusters touch. Returns False if that needs more slots."""
    last_slot = touching.word.shape[1] - 1
    for vehicle in range(len(starts) - 1):
        mine, bits = own[starts[vehicle] : starts[vehicle + 1]], 0
        for i in range(len(mine)):
            roots[_root(roots, mine[i])] = _root(roots, mine[0])
            word = mine[i] >> 5
            bits |= 1 << (mine[i] & 31)
            if i + 1 < len(mine) and mine[i + 1] >> 5 == word:
                continue
            for cluster in mine:
                slot = word & last_slot
                while touching.word[cluster, slot] not in (word, -1):
                    slot = (slot + 1) & last_slot
                    if slot == word & last_slot:
                        return False
                touching.word[cluster, slot] = word
                touching.bits[cluster, slot] |= bits
            bits = 0
    return True


@inline
def _gather(touching: _Touching, mine: Ints) -> int:
    """Fill `heard` with the clusters that touch these, list its words in order, and return how many."""
    count = 0
    for cluster in mine:
        for slot in range(touching.word.shape[1]):
            word = touching.word[cluster, slot]
            if word < 0:
                continue
            if not touching.heard[word]:
                at, count = count, count + 1
                while at and touching.in_use[at - 1] > word:
                    touching.in_use[at] = touching.in_use[at - 1]
                    at -= 1
                touching.in_use[at] = word
            touching.heard[word] |= touching.bits[cluster, slot]
    return count


@kernel
def _walk(
    starts: Ints, own: Ints, vehicles: Ints, touching: _Touching, roots: Ints, reach: Reach, component: Ints
) -> bool:
    """Returns False if the reach needs more room."""
    heard, end = touching.heard, 0
    for row in range(len(vehicles)):
        mine = own[starts[vehicles[row]] : starts[vehicles[row] + 1]]
        component[row] = _root(roots, mine[0])
        if row and vehicles[row] == vehicles[row - 1]:
            reach.starts[row], reach.own_ends[row] = reach.starts[row - 1], reach.own_ends[row - 1]
            reach.ends[row] = end
            continue
        words = touching.in_use[: _gather(touching, mine)]
        if end + 32 * len(words) >= len(reach.clusters):
            return False
        reach.starts[row], reach.own_ends[row] = end, end + len(mine)
        for cluster in mine:
            heard[cluster >> 5] ^= 1 << (cluster & 31)
            reach.clusters[end] = cluster
            end += 1
        for word in words:
            bits, heard[word], cluster = heard[word], 0, 32 * word
            while bits:
                reach.clusters[end] = cluster
                end, bits, cluster = end + (bits & 1), bits >> 1, cluster + 1
        reach.ends[row] = end
    return True
