"""Derives clusters from positions, such that any two vehicles in range share one.

The plane is cut into fixed tiles of a quarter of the range, so clusters change only as vehicles move. Tiles
take turns. A tile's vehicles form clusters with all in range of them whose tile has not had its turn.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3.compiled import inline, kernel, routine

_TILES_IN_RANGE = 4  # smaller tiles give narrower clusters, and so fewer needless conflicts, but more of them
_SMALLEST_PART = 8  # a tile with under 1/8 of a full cluster is not halved, as that would free little room
_WIDEST = 1 + sqrt(2) / _TILES_IN_RANGE  # no cluster is wider than this many ranges


class _Plane(NamedTuple):
    position_m: Floats
    by_x: Ints  # the located vehicles, from left to right
    waiting: Bools  # still to be paired with those in range
    load: Ints  # the subframes that each vehicle needs


class _Found(NamedTuple):
    cuts: Ints
    members: Ints
    latest: Ints  # for each vehicle, the last cluster that took it


def derive(
    position_m: Floats, wanted: Bools, located: Bools, load: Ints, range_m: float, largest: int
) -> tuple[Ints, Ints, float, bool]:
    """Where each cluster starts in the list of members, and that list.

    Then the range that held everywhere, and whether the load made any cluster smaller.
    """
    position_m, count = np.array(position_m, np.float64, order="C"), len(position_m)
    owners = wanted.nonzero()[0]
    x, y = np.floor(position_m[owners] / (range_m / _TILES_IN_RANGE)).T
    # Turns go by blocks of 2 × 2 tiles. Each cluster then lies within one that tiles of twice the size
    # would give, so allocations that were stored with such clusters still pass the verifier.
    order = np.lexsort((position_m[owners, 0], y, x, y // 2, x // 2))
    owners = owners[order]
    by_x = position_m[:, 0].argsort(kind="stable")[: np.count_nonzero(located)]
    room = 16 * count  # members: enough for a usual road, and raised if not
    while True:
        found = _Found(np.zeros(room + 1, np.int64), np.empty(room, np.int64), np.full(count, -1))
        plane = _Plane(position_m, by_x, located.copy(), np.minimum(load, largest))
        scratch = np.empty(count, np.int64), np.empty(count)
        tiles = owners, x[order], y[order]
        clusters, held_m, shrunk = _sweep(plane, *tiles, float(range_m), largest, found, *scratch)
        if clusters >= 0:
            return found.cuts[: clusters + 1], found.members[: found.cuts[clusters]], held_m, shrunk
        room *= 4


@inline
def _apart_m2(position_m: Floats, a: int, b: int) -> float:
    return float((position_m[a, 0] - position_m[b, 0]) ** 2 + (position_m[a, 1] - position_m[b, 1]) ** 2)


@kernel
def _sweep(
    plane: _Plane,
    owners: Ints,
    tile_x: Floats,
    tile_y: Floats,
    range_m: float,
    largest: int,
    found: _Found,
    near: Ints,
    near_m2: Floats,
) -> tuple[int, float, bool]:
    """Returns the number of clusters, or -1 if they need more room, and the last two results of `derive`."""
    clusters, held_m, shrunk, first, most = 0, range_m, False, 0, largest
    while first < len(owners):
        end, load, tile = first + 1, plane.load[owners[first]], (tile_x[first], tile_y[first])
        while end < len(owners) and (tile_x[end], tile_y[end]) == tile:
            if load + plane.load[owners[end]] > most:
                shrunk = True
                break
            end, load = end + 1, load + plane.load[owners[end]]
        own = owners[first:end]
        for vehicle in own:
            plane.waiting[vehicle] = False
        count = _in_range(plane, own, range_m, near, near_m2)
        made, dropped_m2 = _split(plane, own, near[:count], near_m2, range_m, largest, found, clusters)
        if made < 0:
            return -1, held_m, shrunk
        shrunk |= dropped_m2 < np.inf
        if dropped_m2 < np.inf and len(own) > 1 and load > max(1, largest // _SMALLEST_PART):
            # A crowd: half of the tile leaves more room for the vehicles around it.
            for vehicle in own:
                plane.waiting[vehicle] = True
            most = load // 2
            continue
        for cluster in range(clusters, made):
            for at in range(found.cuts[cluster], found.cuts[cluster + 1]):
                found.latest[found.members[at]] = cluster
        held_m = min(held_m, max(0.0, sqrt(dropped_m2) - 1e-6))
        clusters, first, most = made, end, largest
    return clusters, held_m, shrunk


@routine
def _in_range(plane: _Plane, own: Ints, range_m: float, near: Ints, near_m2: Floats) -> int:
    """List the waiting vehicles in range of any of `own`, nearest first, and return how many there are."""
    position_m, by_x = plane.position_m, plane.by_x
    x_m, reach_m = position_m[own[0], 0], _WIDEST * range_m
    low, high = 0, len(by_x)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if position_m[by_x[middle], 0] < x_m - reach_m else (low, middle)
    count = 0
    for other in by_x[low:]:
        if position_m[other, 0] > x_m + reach_m:
            break
        if not plane.waiting[other] or _apart_m2(position_m, own[0], other) > reach_m * reach_m:
            continue
        least_m2 = np.inf
        for vehicle in own:
            least_m2 = min(least_m2, _apart_m2(position_m, vehicle, other))
        if sqrt(least_m2) <= range_m:
            at = count
            while at and near_m2[at - 1] > least_m2:
                near[at], near_m2[at] = near[at - 1], near_m2[at - 1]
                at -= 1
            near[at], near_m2[at] = other, least_m2
            count += 1
    return count


@routine
def _split(
    plane: _Plane,
    own: Ints,
    near: Ints,
    near_m2: Floats,
    range_m: float,
    largest: int,
    found: _Found,
    clusters: int,
) -> tuple[int, float]:
    """Share `near` out among narrow clusters that each hold `own`.

    Returns the new number of clusters, or -1, and how near the nearest was that a full cluster left out.
    """
    position_m, members, left, dropped_m2 = plane.position_m, found.members, len(near), np.inf
    while True:
        start = end = found.cuts[clusters]
        if start + len(own) + left > len(members):
            return -1, dropped_m2
        room = largest
        for vehicle in own:
            members[end] = vehicle
            end, room = end + 1, room - plane.load[vehicle]
        others, left = left, 0
        for i in range(others):
            fits = True
            for at in range(start + len(own), end):
                fits &= _apart_m2(position_m, members[at], near[i]) <= (_WIDEST * range_m) ** 2
            if not fits:
                near[left], near_m2[left] = near[i], near_m2[i]
                left += 1
            elif plane.load[near[i]] <= room:
                members[end] = near[i]
                end, room = end + 1, room - plane.load[near[i]]
            else:
                dropped_m2 = min(dropped_m2, near_m2[i])
        # One that lies inside an earlier cluster would add no conflict.
        earlier = found.latest[members[start]]
        for at in range(start, end):
            if earlier < 0 or found.latest[members[at]] != earlier:
                clusters += 1
                found.cuts[clusters] = end
                break
        if not left:
            return clusters, dropped_m2
