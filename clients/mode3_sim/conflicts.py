"""Counts conflicts as vehicles would, from the grants that they hold and without the service's verifier."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from mode3 import Grant
from mode3.arrays import Ints

Clusters = Mapping[str, Sequence[str]]  # the vehicles of each


def count_conflicts(grants: Iterable[Grant], clusters: Clusters) -> int:
    """The pairs of grants that break Type II or Type IV."""
    return count_over_windows([grants], clusters)


def count_over_windows(windows: Iterable[Iterable[Grant]], clusters: Clusters) -> int:
    """The same for several windows, laid end to end, which takes hardly longer than for one."""
    timed = [(n, grant) for n, grants in enumerate(windows) for grant in grants if grant.subframe is not None]
    sending = [grant for _, grant in timed]
    subframe = np.array([grant.subframe for grant in sending], np.int64)
    subframe += (subframe.max(initial=0) + 1) * np.array([n for n, _ in timed], np.int64)
    mask = np.array([sum(1 << k for k in set(grant.subchannels)) for grant in sending], np.int64)
    return count_clashes([grant.vehicle_id for grant in sending], subframe, mask, clusters)


def count_clashes(ids: Sequence[str], subframe: Ints, mask: Ints, clusters: Clusters) -> int:
    """The same from columns. A subframe of -1 is silence, and bit k of a mask is subchannel k."""
    from scipy.sparse import csr_array  # slow to load, and `--help` needs none of it

    members, sending = list(chain.from_iterable(clusters.values())), np.flatnonzero(subframe >= 0)
    if not members or not len(sending):
        return 0
    number = {name: i for i, name in enumerate({*ids, *members})}  # one with no grant still joins two
    vehicle, sender = (np.fromiter(map(number.__getitem__, names), np.int64) for names in (members, ids))
    entries = np.ones(len(members), bool), vehicle, np.cumsum([0, *map(len, clusters.values())])
    vehicles_in: Any = csr_array(entries, shape=(len(clusters), len(number)))
    clusters_of = vehicles_in.T.tocsr()
    own = clusters_of[sender[sending]]

    def by_subframe(sets: Any) -> Any:
        """Each subframe gets clusters of its own, so that only its senders meet in them."""
        columns = sets.indices + len(clusters) * subframe[sending].repeat(np.diff(sets.indptr))
        shape = len(sending), len(clusters) * (subframe.max() + 1)
        return csr_array((sets.data, columns, sets.indptr), shape=shape)

    met = by_subframe(own)
    a, b = (by_subframe(own @ (vehicles_in @ clusters_of)) @ met.T).nonzero()  # one hop apart at most
    a, b = a[a < b], b[a < b]
    neighbours = (own[a] * own[b]).sum(axis=1) > 0
    return int(np.count_nonzero(neighbours | (mask[sending[a]] & mask[sending[b]] != 0)))
