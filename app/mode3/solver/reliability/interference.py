"""A result's `interference`: over the pairs in a subframe, their nearness times their coupling."""

from functools import cache

import numpy as np

from mode3.arrays import Floats, Ints, order_of
from mode3.compiled import kernel
from mode3.model.fleet import Fleet
from mode3.model.grants import Grants
from mode3.phy.resources import held_by

_NEAR_M = 150  # nearness is 1 well inside this, and falls with the fourth power beyond
_SUBFRAME_COUPLING = 0.02  # of any two subchannels, where that of one with itself is 1
_ADJACENT_COUPLING = 0.04  # added for the next subchannel; it falls to a third with each further one


def interference_of(fleet: Fleet, grants: Grants) -> float:
    """For a grant to each row."""
    subchannels, (subframe, mask) = fleet.settings.pool.subchannels, grants.with_repeats()
    position_m = fleet.position_m.take(np.resize(fleet.rows.vehicle, len(mask)), axis=0)
    senders = ((subframe >= 0) & ~np.isnan(position_m[:, 0])).nonzero()[0]
    senders = senders[order_of(subframe[senders])]
    held = held_by(mask[senders], subchannels).astype(float)
    spread = held @ _coupling(subchannels)
    return _sum_pairs(subframe[senders], position_m.take(senders, axis=0) / _NEAR_M, held, spread)


@cache
def _coupling(subchannels: int) -> Floats:
    apart = abs(np.arange(subchannels)[:, None] - np.arange(subchannels))
    return np.where(apart == 0, 1, _SUBFRAME_COUPLING + _ADJACENT_COUPLING * 3.0 ** (1 - apart))


@kernel
def _sum_pairs(subframe: Ints, position: Floats, held: Floats, spread: Floats) -> float:
    total = 0.0
    for a in range(len(subframe)):
        for b in range(a + 1, len(subframe)):
            if subframe[a] != subframe[b]:
                break
            x, y, coupling = position[a, 0] - position[b, 0], position[a, 1] - position[b, 1], 0.0
            for k in range(held.shape[1]):
                coupling += held[a, k] * spread[b, k]
            total += coupling / (1 + (x * x + y * y) * (x * x + y * y))
    return total
