"""Where the vehicles are along the road, and how many receivers each has. Distances are in table steps."""

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.compiled import inline, kernel
from mode3.solver.reliability.tables import RINGS, STEPS_IN_RANGE

# Its place ALONG the fleet's longer side and ACROSS it; its DRIFT in a window; receivers BEHIND and AHEAD.
ALONG, ACROSS, DRIFT_ALONG, DRIFT_ACROSS, BEHIND, AHEAD = range(6)
UNSEEN = 0.01  # receivers on each side of every vehicle, so that lone senders are spaced out too
_MOST_DRIFT = STEPS_IN_RANGE / 64  # in a window: 180 km/h at the default range. More is a jump, not traffic.


def road_of(position_m: Floats, step_m: Floats, range_m: float) -> tuple[Floats, Floats]:
    """(N, 6) in the columns above, all 0 without a position; and (N, RINGS), the receivers by distance."""
    located: Ints = (~np.isnan(position_m[:, 0])).nonzero()[0]
    road, rings = np.zeros((len(position_m), 6)), np.zeros((len(position_m), RINGS))
    road[located, BEHIND:], rings[located] = UNSEEN, 2 * UNSEEN / RINGS
    if len(located):
        scale = STEPS_IN_RANGE / range_m
        position = position_m[located] * scale
        drift = (step_m[located] * scale).clip(-_MOST_DRIFT, _MOST_DRIFT)
        drift[np.isnan(drift)] = 0
        axes = (position.min(axis=0) - position.max(axis=0)).argsort(kind="stable")
        road[located, :BEHIND] = np.hstack([position[:, axes], drift[:, axes]])
    _count_receivers(in_order(road), road, rings)
    return road, rings


def in_order(road: Floats) -> Ints:
    """Those with a position, along the road."""
    located: Ints = road[:, BEHIND].nonzero()[0]
    order: Ints = road[located, ALONG].argsort(kind="stable")
    return located[order]


@kernel
def _count_receivers(located: Ints, road: Floats, rings: Floats) -> None:
    for i in range(len(located)):
        a = located[i]
        for b in located[i + 1 :]:
            if road[b, ALONG] - road[a, ALONG] > STEPS_IN_RANGE:
                break
            ring = apart_squared(road, a, b) * (RINGS / STEPS_IN_RANGE**2)
            if ring < RINGS:
                road[a, AHEAD] += 1
                road[b, BEHIND] += 1
                rings[a, int(ring)] += 1
                rings[b, int(ring)] += 1


@inline
def apart_squared(road: Floats, a: int, b: int) -> float:
    along, across = road[a, ALONG] - road[b, ALONG], road[a, ACROSS] - road[b, ACROSS]
    return float(along * along + across * across)
