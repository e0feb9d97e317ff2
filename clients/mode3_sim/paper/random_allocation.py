"""The paper's random allocation: it keeps Types II to IV, and ignores the demands.

The paper draws binary vectors until one is free of conflict, which for 40 vehicles would never end. This
gives each a free subchannel at random. For any width, it then draws each vehicle's subchannels again and
again from all the sets that the others leave free.
"""

from collections.abc import Sequence

import numpy as np

from mode3.arrays import Ints
from mode3_sim.paper.assumptions import RandomWidth

_SWEEPS = 12


def random_allocation(
    clusters: Sequence[tuple[str, ...]],
    subframes: int,
    subchannels: int,
    rng: np.random.Generator,
    width: RandomWidth = RandomWidth.ANY,
) -> tuple[Ints, Ints]:
    """Each vehicle's subframe and mask of subchannels; -1 and 0 for one that found no room."""
    names = sorted({name for own in clusters for name in own})
    member = np.array([[name in own for name in names] for own in clusters])
    together = member @ member.T
    one_hop = member @ (member.T @ member) @ member.T & ~together
    full = (1 << subchannels) - 1
    subframe, mask = np.full(len(clusters), -1), np.zeros(len(clusters), np.int64)

    # Those in many clusters go first, while there are still subframes that are free in all of them.
    for i in sorted(rng.permutation(len(clusters)).tolist(), key=lambda i: -len(clusters[i])):
        taken = np.zeros(subframes + 1, np.int64)  # the extra one absorbs the -1s
        np.bitwise_or.at(taken, subframe, np.where(together[i], full, mask * one_hop[i]))
        if len(rooms := np.flatnonzero(taken[:-1] != full)):
            subframe[i] = rng.choice(rooms)
            mask[i] = 1 << rng.choice([k for k in range(subchannels) if not taken[subframe[i]] >> k & 1])

    if width is RandomWidth.ONE:
        return subframe, mask
    masks = mask.tolist()
    rivals = {
        i: np.flatnonzero(one_hop[i] & (subframe == subframe[i])).tolist()
        for i in np.flatnonzero(mask).tolist()
    }
    for draws in rng.random((_SWEEPS, len(rivals))).tolist():
        for (i, others), draw in zip(rivals.items(), draws, strict=True):
            free = [k for k in range(subchannels) if not any(masks[j] >> k & 1 for j in others)]
            choice = 1 + int(draw * ((1 << len(free)) - 1))
            masks[i] = sum(1 << k for bit, k in enumerate(free) if choice >> bit & 1)
    return subframe, np.array(masks)
