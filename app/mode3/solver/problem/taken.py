"""The resources that neighbours hold, which Types II and IV then forbid to a site's own rows."""

import numpy as np

from mode3.arrays import Bools, Ints, spans
from mode3.compiled import kernel
from mode3.model.fleet import Fleet
from mode3.solver.problem.topology import Reach


def taken_in(fleet: Fleet) -> Ints:
    """(C, L): the subchannels on which neighbours send in each cluster."""
    clustering = fleet.clustering
    taken = np.zeros((clustering.count, fleet.settings.pool.subframes), np.int32)
    if fleet.neighbours:
        others = fleet.neighbours.sends
        starts = clustering.starts[others.vehicle]
        counts = clustering.starts[others.vehicle + 1] - starts
        places = clustering.clusters[spans(starts, counts)], others.subframe.repeat(counts)
        np.bitwise_or.at(taken, places, others.mask.astype(np.int32).repeat(counts))
    return taken


def block(reach: Reach, taken: Ints, own: Ints) -> Ints:
    """The rows' own masks, with all that is ruled out by what is taken in each cluster."""
    blocked = np.zeros((len(reach.starts), taken.shape[1]), np.int32)
    blocked[:, : own.shape[1]] = own
    _block(reach, taken, np.count_nonzero(taken, axis=1) > 0, blocked)
    return blocked


@kernel
def _block(reach: Reach, taken: Ints, in_use: Bools, blocked: Ints) -> None:
    for row in range(len(blocked)):
        for at in range(reach.starts[row], reach.ends[row]):
            if in_use[reach.clusters[at]]:
                theirs, mine, whole = taken[reach.clusters[at]], blocked[row], -(at < reach.own_ends[row])
                for t in range(len(mine)):
                    mine[t] |= (whole | theirs[t]) * (theirs[t] != 0)
