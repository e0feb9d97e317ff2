"""Counts conflicts as vehicles would, from the grants that they hold and without the service's verifier."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain

import numpy as np

from mode3 import Grant
from mode3.arrays import Ints

Clusters = Mapping[str, Sequence[str]]  # the vehicles of each


def count_conflicts(grants: Iterable[Grant], clusters: Clusters) -> int:
    """The pairs of grants that break Type II or Type IV."""
    sending = [grant for grant in grants if grant.subframe is not None]
    subframe = np.array([grant.subframe for grant in sending], np.int64)
    mask = np.array([sum(1 << k for k in set(grant.subchannels)) for grant in sending], np.int64)
    return count_clashes([grant.vehicle_id for grant in sending], subframe, mask, clusters)


def count_clashes(ids: Sequence[str], subframe: Ints, mask: Ints, clusters: Clusters) -> int:
    """The same from columns. A subframe of -1 is silence, and bit k of a mask is subchannel k."""
    a, b = np.divmod((subframe[:, None] == subframe).ravel().nonzero()[0], len(ids))
    together = (a < b) & (subframe[a] >= 0)
    a, b = a[together], b[together]
    if not len(a) or not any(clusters.values()):
        return 0
    own, touching = _cluster_sets(ids, [members for members in clusters.values() if members])
    barred = np.where((mask[a] & mask[b])[:, None], touching[a], own[a])
    return int(np.count_nonzero((barred & own[b]).any(axis=1)))


def _cluster_sets(ids: Sequence[str], clusters: list[Sequence[str]]) -> tuple[Ints, Ints]:
    """For each vehicle, as a row of bits: its clusters, and all those that overlap one of them."""
    members = list(chain.from_iterable(clusters))
    row_of = {name: row for row, name in enumerate({*ids, *members})}  # one with no grant still joins two
    vehicle = np.fromiter(map(row_of.__getitem__, members), np.int64)
    sizes = np.array([len(cluster) for cluster in clusters])
    cluster = np.arange(len(sizes)).repeat(sizes)
    inside = np.zeros((len(row_of), -(-len(sizes) // 64) * 64), bool)
    inside[vehicle, cluster] = True
    own = np.packbits(inside, axis=1).view(np.int64)
    overlapping = np.bitwise_or.reduceat(own[vehicle], sizes.cumsum() - sizes)
    touching = np.zeros_like(own)
    np.bitwise_or.at(touching, vehicle, overlapping[cluster])
    rows = np.fromiter(map(row_of.__getitem__, ids), np.int64)
    return own[rows], touching[rows]
