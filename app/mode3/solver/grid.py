"""An allocation in the making, which knows at once what is free for any vehicle."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from mode3.model.arrays import Floats, Ints
from mode3.solver.instance import OUT_OF_BAND, Instance, Placement, Score
from mode3.solver.topology import spans


class Grid:
    """Places, and for each cluster and subframe the one member that sends there."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.places = Placement.empty(len(instance.fleet))
        shape = (instance.topology.cluster_count, instance.pool.subframes)
        self.holder: Ints = np.full(shape, -1)
        self._held: Ints = np.zeros(shape, np.int32)

    def score(self, vehicles: Ints) -> Score:
        return self.instance.score(vehicles, self.places.of(vehicles))

    def lift(self, vehicles: Ints) -> Placement:
        """Take these vehicles off the grid, and return where they were."""
        before = self.places.of(vehicles)
        vehicle, cells = self._cells(vehicles[before.subframe >= 0])
        self.holder[cells] = -1
        self._held[cells] = 0
        self.places.subframe[vehicle], self.places.mask[vehicle] = -1, 0
        self.places.rate_bps[vehicle] = OUT_OF_BAND
        return before

    def put(self, vehicles: Ints, places: Placement) -> None:
        """Put lifted vehicles down, in places that do not conflict."""
        self.places.subframe[vehicles], self.places.mask[vehicles] = places.subframe, places.mask
        self.places.rate_bps[vehicles] = places.rate_bps
        vehicle, cells = self._cells(vehicles[places.subframe >= 0])
        self.holder[cells] = vehicle
        self._held[cells] = self.places.mask[vehicle]

    def move(self, vehicles: Ints, places: Placement) -> None:
        self.lift(vehicles)
        self.put(vehicles, places)

    def blocked(self, vehicles: Ints) -> Ints:
        """(n, L) masks of the subchannels that those on the grid deny to these lifted vehicles."""
        topology = self.instance.topology
        kinds, first, kind = np.unique(topology.kind[vehicles], return_index=True, return_inverse=True)
        heard = self._union(topology.reach_starts, topology.reach, kinds)
        heard[self._union(topology.own_starts, topology.own, vehicles[first]) > 0] = self.instance.full_mask
        return heard[kind]

    def _union(self, starts: Ints, clusters: Ints, rows: Ints) -> Ints:
        at, owner = spans(starts, rows)
        return np.bitwise_or.reduceat(self._held[clusters[at]], np.searchsorted(owner, np.arange(len(rows))))

    def _cells(self, senders: Ints) -> tuple[Ints, tuple[Ints, Ints]]:
        topology = self.instance.topology
        at, owner = spans(topology.own_starts, senders)
        vehicle = senders[owner]
        return vehicle, (topology.own[at], self.places.subframe[vehicle])


def match(worth: Floats, masks: Ints) -> tuple[Ints, Ints]:
    """Give vehicles of one cluster a subframe each, for the most worth in all.

    Both arguments are (n, L). A mask of 0 is no offer, and any other must be worth more than 0.
    Returns each vehicle's subframe, or -1, and its mask.
    """
    rows, columns = linear_sum_assignment(np.where(masks > 0, -worth, 0))
    subframe, mask = np.full(len(masks), -1), np.zeros(len(masks), np.int64)
    mask[rows] = masks[rows, columns]
    subframe[rows] = np.where(mask[rows] > 0, columns, -1)
    return subframe, mask
