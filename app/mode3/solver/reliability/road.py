"""Where the vehicles are along the road, and how many receivers each has. Distances are in table steps."""

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.compiled import inline, kernel
from mode3.links.projection import longer_axis
from mode3.solver.reliability.tables import RINGS, STEPS_IN_RANGE

# Its place ALONG the fleet's longer side and ACROSS it; its DRIFT in a window; its PLACE in a table of
# harm, if there is one; receivers BEHIND and AHEAD.
ALONG, ACROSS, DRIFT_ALONG, DRIFT_ACROSS, PLACE, BEHIND, AHEAD = range(7)
UNSEEN = 0.01  # receivers on each side of every vehicle, so that lone senders are spaced out too
_MOST_DRIFT = STEPS_IN_RANGE / 64  # in a window: 180 km/h at the default range. More is a jump, not traffic.


def road_of(position_m: Floats, step_m: Floats, range_m: float, senders: Ints) -> tuple[Floats, Floats]:
    """For each of these vehicles: the columns above, all 0 without a position; and its receivers by ring."""
    axis = longer_axis(position_m)
    order, place = position_m[:, axis].argsort(kind="stable"), np.empty(len(position_m), np.int64)
    place[order] = np.arange(len(order))
    motion = np.hstack([position_m, step_m]).take(order, axis=0) * (STEPS_IN_RANGE / range_m)
    road, rings = np.zeros((len(senders), AHEAD + 1)), np.zeros((len(senders), RINGS))
    _fill(motion, axis, place[senders], road, rings)
    return road, rings


def in_order(road: Floats) -> Ints:
    """Those with a position, along the road."""
    located: Ints = road[:, BEHIND].nonzero()[0]
    order: Ints = road[located, ALONG].argsort(kind="stable")
    return located[order]


@kernel
def _fill(motion: Floats, axis: int, places: Ints, road: Floats, rings: Floats) -> None:
    """`motion` has each vehicle's position and step, in order along `axis`. The senders are at `places`."""
    for sender, place in enumerate(places):
        own = motion[place]
        if np.isnan(own[0]):
            continue
        for column, source in ((ALONG, axis), (ACROSS, 1 - axis)):
            drift = 0.0 if np.isnan(own[2 + source]) else min(max(own[2 + source], -_MOST_DRIFT), _MOST_DRIFT)
            road[sender, column], road[sender, DRIFT_ALONG + column] = own[source], drift
        for ring in range(RINGS):
            rings[sender, ring] = 2 * UNSEEN / RINGS
        for side, step in ((BEHIND, -1), (AHEAD, 1)):
            other, receivers = place + step, UNSEEN
            while 0 <= other < len(motion) and abs(motion[other, axis] - own[axis]) <= STEPS_IN_RANGE:
                squared = (motion[other, 0] - own[0]) ** 2 + (motion[other, 1] - own[1]) ** 2
                if squared < STEPS_IN_RANGE**2:
                    receivers += 1
                    rings[sender, int(squared * (RINGS / STEPS_IN_RANGE**2))] += 1
                other += step
            road[sender, side] = receivers


@inline
def apart_squared(road: Floats, a: int, b: int) -> float:
    along, across = road[a, ALONG] - road[b, ALONG], road[a, ACROSS] - road[b, ACROSS]
    return float(along * along + across * across)
