"""How far each stretch of road is thinned: to the level at which its news is expected to be youngest.

The road is cut into square tiles. A *level* names a priority and an interval: flows of that priority are
thinned to the interval, those below it as far as they allow, and those above it not at all.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.compiled import inline, kernel
from mode3.schema.report import LONGEST_INTERVAL_MS, LOWEST_PRIORITY, URGENT_PRIORITY
from mode3.schema.settings import Settings
from mode3.solver.reliability.spacing import loss_by_spacing
from mode3.solver.reliability.tables import STEPS_IN_RANGE

_LADDER_MS = np.array([0, 20, 40, 60, *range(100, 1001, 100), 1500, 2000, 3000, 5000, LONGEST_INTERVAL_MS])
# A small share of losses is the luck of each packet. Beyond it the same pairs lose every time, since places
# are held, and each of those is an outage. Both figures are fitted to the ages on the simulator's freeway.
_CHANCE_LOSS, _OUTAGE_MS = 0.045, 1200
_UNEVEN = 0.85  # of the spacing is left once flows take turns, as the traffic mixes the turns up
_MARGIN = 0.04  # of the age: what another level must gain. Less is within the chance of the traffic.
_LOPSIDED_BY_CHANCE = 0.1  # how far off centre a hundred vehicles on an even road may lie, as a share
_TILES_IN_RANGE = 4
_RINGS = 16  # of half a tile. Senders who are further apart than twice that hardly harm each other.
# Tiles within this distance choose together if their senders are about as far apart, so that an even road
# is one stretch, while a queue is not mixed with the free flow beside it.
_POOLED_TILES, _ALIKE = 16, 1.4
_ROWS = 1 << 32  # of tiles in a column, for their codes


class Offers(NamedTuple):
    """What each flow with a position would send if it were not thinned."""

    position_m: Floats
    priority: Floats
    packet_bytes: Floats  # 0 for a rate
    per_ms: Floats
    interval_ms: Floats
    longest_ms: Floats  # to which it may be thinned


class Stretches(NamedTuple):
    """The tiles that are thinned, by rising code."""

    tile: Ints = np.zeros(0, np.int64)
    level: Ints = np.zeros(0, np.int64)


def choose(offers: Offers, before: Stretches, settings: Settings) -> tuple[Stretches, Ints]:
    """The stretches, and each flow's level."""
    subframes_per_ms, level = settings.pool.subframes / settings.window_ms, np.zeros(len(offers.per_ms), int)
    if offers.per_ms.sum() <= subframes_per_ms:  # nobody need share a subframe
        return Stretches(), level
    place = offers.position_m * (_TILES_IN_RANGE / settings.radio.range_m)
    code = np.floor(place).astype(np.int64) @ np.array([_ROWS, 1])
    order = code.argsort(kind="stable")
    offers, place = Offers._make(column[order] for column in offers), place[order]
    tiles, starts, counts = np.unique(code[order], return_index=True, return_counts=True)

    priorities = np.unique(offers.priority[offers.priority > URGENT_PRIORITY]).astype(np.int64)[::-1]
    levels = np.append(
        0, (LOWEST_PRIORITY - priorities[:, None]) * len(_LADDER_MS) + range(1, len(_LADDER_MS))
    )
    own_ms, longest_ms = offers.interval_ms[:, None], offers.longest_ms[:, None]
    every = one_in(target_ms(levels, offers.priority[:, None]), own_ms, longest_ms)
    load = np.add.reduceat(offers.per_ms[:, None] / every, starts) / subframes_per_ms
    distinct = np.diff(load.sum(axis=0), prepend=np.inf) < 0
    levels, every, load = levels[distinct], every[:, distinct], np.ascontiguousarray(load[:, distinct])

    centre, spacing = np.add.reduceat(place, starts) / counts[:, None], np.empty(load.shape)
    _space_out(centre, load, np.empty((len(levels), _RINGS + 1, 3)), spacing)
    usual_bytes = _rounded(offers.packet_bytes @ offers.per_ms / offers.per_ms.sum())
    losses = loss_by_spacing(settings.radio, settings.pool, usual_bytes)
    steps = spacing * np.where(levels > 0, _UNEVEN, 1) * (STEPS_IN_RANGE / _TILES_IN_RANGE)
    lost = np.interp(steps, np.arange(len(losses)), losses)
    outage_ms = _OUTAGE_MS * (lost - losses[-1] - _CHANCE_LOSS).clip(0)
    # A flow that sends seldom counts for less than a whole one.
    weight = offers.per_ms[:, None] * own_ms
    summed_ms = np.add.reduceat(weight * own_ms * every, starts)
    own_age = summed_ms * (1 / 2 + lost) + np.add.reduceat(weight, starts) * outage_ms

    held = np.zeros(len(tiles), np.int64)
    _, here, there = np.intersect1d(tiles, before.tile, assume_unique=True, return_indices=True)
    held[here] = levels.searchsorted(before.level[there], "right") - 1
    own_age[np.arange(len(tiles)), held] *= 1 - _MARGIN
    _pool(centre, spacing, np.ascontiguousarray(own_age), age := np.zeros(load.shape))
    chosen = levels[age.argmin(axis=1)]
    level[order] = chosen.repeat(counts)
    return Stretches(tiles[chosen > 0], chosen[chosen > 0]), level


def target_ms(level: Ints, priority: Floats) -> Floats:
    """The interval that a level asks of a priority; 0 for none."""
    rung = level - (LOWEST_PRIORITY - priority.astype(np.int64)) * len(_LADDER_MS)
    return _LADDER_MS.astype(float).take(rung, mode="clip")


def one_in(wanted_ms: Floats, interval_ms: Floats, longest_ms: Floats) -> Floats:
    """Of how many packets a flow keeps one. A whole number keeps it periodic, so that it can hold a place."""
    every: Floats = np.minimum(np.floor(wanted_ms / interval_ms + 1 / 2), longest_ms // interval_ms).clip(1)
    return every


def _rounded(packet_bytes: float) -> int:
    """To a quarter of an octave, so that few tables are made."""
    return int(2 ** (round(4 * np.log2(packet_bytes)) / 4)) if packet_bytes >= 1 else 0


@kernel
def _space_out(centre: Floats, load: Floats, rings: Floats, spacing: Floats) -> None:
    """How far apart the senders of a subframe are around each tile, in tiles, at each level.

    `rings` is room for the load at each distance, and for its moments in x and y.
    """
    first = 0
    for a in range(len(centre)):
        for cell in range(rings.size):
            rings.flat[cell] = 0
        while centre[first, 0] < centre[a, 0] - _RINGS / 2 - 1:
            first += 1
        for b in range(first, len(centre)):
            x, y = centre[b, 0] - centre[a, 0], centre[b, 1] - centre[a, 1]
            if x > _RINGS / 2 + 1:
                break
            apart = 2 * sqrt(x * x + y * y)
            if apart < _RINGS:
                for ring in (max(int(apart - 1 / 2), 0), int(apart + 1 / 2)):  # a tile is two rings wide
                    for level in range(load.shape[1]):
                        rings[level, ring, 0] += load[b, level] / 2
                        rings[level, ring, 1] += load[b, level] / 2 * x
                        rings[level, ring, 2] += load[b, level] / 2 * y
        for level in range(load.shape[1]):
            spacing[a, level] = _spacing(rings[level])


@inline
def _spacing(rings: Floats) -> float:
    """The length of road that holds one packet for each subframe.

    That is the width of the circle that holds them, or down to half of it where they all lie to one side.
    """
    missing, x, y = 1.0, 0.0, 0.0
    for ring in range(_RINGS):
        part = missing / max(rings[ring, 0], missing)
        missing, x, y = missing - rings[ring, 0], x + part * rings[ring, 1], y + part * rings[ring, 2]
        if missing <= 0:
            lopsided = 2 * sqrt(x * x + y * y) / (ring + part) - _LOPSIDED_BY_CHANCE
            return float((ring + part) * (1 - min(max(lopsided, 0), 1 / 2)))
    return float(_RINGS)


@kernel
def _pool(centre: Floats, spacing: Floats, own_age: Floats, age: Floats) -> None:
    first = 0
    for a in range(len(centre)):
        while centre[first, 0] < centre[a, 0] - _POOLED_TILES - 1:
            first += 1
        for b in range(first, len(centre)):
            if centre[b, 0] > centre[a, 0] + _POOLED_TILES + 1:
                break
            near = (centre[a, 0] - centre[b, 0]) ** 2 + (centre[a, 1] - centre[b, 1]) ** 2 <= _POOLED_TILES**2
            if near and 1 / _ALIKE < spacing[b, 0] / spacing[a, 0] < _ALIKE:
                for level in range(age.shape[1]):
                    age[a, level] += own_age[b, level]
