"""Finds who is kept from sending by what is held fixed across a border."""

import numpy as np

from mode3.arrays import Bools, Ints
from mode3.model.fleet import Fleet
from mode3.model.grants import REASONS, Grants
from mode3.solver import Memory
from mode3.solver.problem.instance import PATIENCE_WINDOWS

_FOR_LACK_OF_ROOM = [REASONS.index("cluster_full"), REASONS.index("subchannels_taken")]
_PER_PRIORITY = 1 << 32
_OVER_ALL, _NOBODY = 1 << 61, 1 << 62


def disputes(
    fleet: Fleet, known: Memory, site: Ints, grants: Grants, heard: Bools, hurried: bool
) -> tuple[Bools, Bools]:
    """The rows with a claim that has not been `heard`, and the vehicles to solve together to settle it.

    A row has a claim on those that it outranks. Unless it can wait or the window is `hurried`, it has one on
    all in reach, for they may have somewhere else to go, or a repeat to give up.
    """
    rows, vehicle, sending = fleet.rows, fleet.rows.vehicle, grants.subframe >= 0
    claiming = ~sending & ~heard & np.isin(grants.reason, _FOR_LACK_OF_ROOM)
    parties = np.zeros(len(fleet), bool)
    if not claiming.any():
        return claiming, parties
    # As within a site: by priority, then a packet that cannot wait, then a row that has been denied for long.
    overdue = np.maximum(known.places.denials - PATIENCE_WINDOWS + 1, 0)
    rank = (rows.slack == 0) * (1 + overdue) - rows.priority * _PER_PRIORITY
    claim = np.where((rows.slack == 0) & (not hurried), _OVER_ALL, rank)
    at_border = (_least_in_reach(fleet, site) < site) | (_least_in_reach(fleet, -site) < -site)

    def least_around(values: Ints, chosen: Bools) -> Ints:
        by_vehicle = np.full(len(fleet), _NOBODY)
        np.minimum.at(by_vehicle, vehicle[chosen], values[chosen])
        return _least_in_reach(fleet, by_vehicle)[vehicle]

    claiming &= at_border[vehicle] & (least_around(rank, sending & at_border[vehicle]) < claim)
    parties[vehicle[claiming | (sending & (least_around(-claim, claiming) < -rank))]] = True
    return claiming, parties


def _least_in_reach(fleet: Fleet, values: Ints) -> Ints:
    """For each vehicle, the least value of any within two hops."""
    clustering = fleet.clustering
    for _ in range(2):
        by_cluster = np.full(clustering.count, _NOBODY)
        np.minimum.at(by_cluster, clustering.clusters, values.repeat(np.diff(clustering.starts)))
        values = np.minimum.reduceat(by_cluster[clustering.clusters], clustering.starts[:-1])
    return values
