"""Finds the packets that must not be put off, because those known for later windows leave them no subframe.

A *crowd* is a named cluster. For vehicles that name none, it is a tile of the plane.
"""

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3.model.columns import Columns
from mode3.model.period import Period
from mode3.traffic.backlog import Backlog

_TILE = 2.7  # cluster ranges: twice the widest cluster, which so lies within a tile of one of four grids
_GRID_SHIFTS = np.array([[0, 0], [0, 0.5], [0.5, 0], [0.5, 0.5]])
_BITS = 20  # for each of a tile's coordinates, and for a number of subframes
_DUE = (1 << _BITS) - 1  # in place of that number


def without_room(
    backlog: Backlog, waits: Bools, too_early: Bools, vehicles: Columns, position: Floats, period: Period
) -> Ints:
    """Of those that would wait, the ones with the first deadlines. Positions are in cluster ranges."""
    deadline_ms, due = backlog.deadline_ms, ~(waits | too_early)
    horizon_ms = max(deadline_ms[waits].max(), period.next_ms + period.length_ms)
    # A derived cluster shrinks rather than deny, so a tile need not look as far ahead as a named one.
    from_ms = np.where(vehicles.has("clusters")[backlog.vehicle], backlog.arrival_ms, deadline_ms)
    rows = (~too_early | (from_ms <= horizon_ms)).nonzero()[0]
    room = np.where(due[rows], _DUE, _subframes_before(deadline_ms[rows], period))
    if (np.sort(room) > np.arange(len(room))).all():  # there is room even as one crowd
        return rows[:0]

    member, crowd = _crowds(backlog.vehicle[rows], vehicles, position)
    order = (crowd << _BITS | room[member]).argsort(kind="stable")
    packet, room, crowd = rows[member[order]], room[member[order]], crowd[order]
    first = np.append(True, crowd[1:] != crowd[:-1])
    starts, index = first.nonzero()[0], first.cumsum() - 1
    excess = np.maximum.reduceat(np.arange(len(room)) - starts[index] + 1 - room, starts)
    # In a jam, this window is no better than the next.
    spare = len(period.subframe_ms) - np.add.reduceat(due[packet], starts, dtype=np.int64)
    excess = np.where(crowd[starts] < 0, excess, np.minimum(excess, spare))
    before = waits[packet].cumsum() - waits[packet]
    surplus: Ints = packet[waits[packet] & (before - before[starts][index] < excess[index])]
    return surplus


def _subframes_before(deadline_ms: Floats, period: Period) -> Ints:
    """From the next window on."""
    windows, into_ms = np.divmod(deadline_ms - period.end_ms, period.length_ms)
    within = period.subframe_ms.searchsorted(period.start_ms + into_ms)
    count: Ints = windows.astype(np.int64) * len(period.subframe_ms) + within
    return count


def _crowds(vehicle: Ints, vehicles: Columns, position: Floats) -> tuple[Ints, Ints]:
    """Pairs of an index into `vehicle` and a crowd's number, which for a named cluster is below 0."""
    clusters, number = vehicles.names.get("clusters"), dict[str, int]()
    pairs = [
        (i, ~number.setdefault(name, len(number)))
        for i, own in enumerate(vehicle.tolist() if clusters else ())
        for name in (clusters and clusters[own]) or ()
    ]
    named, cluster = np.array(pairs, np.int64).reshape(-1, 2).T
    located, grids = np.delete(np.arange(len(vehicle)), named), len(_GRID_SHIFTS)
    corner = np.floor(np.nan_to_num(position[vehicle[located], None]) / _TILE + _GRID_SHIFTS).astype(np.int64)
    tile = (corner % (1 << _BITS)) @ [grids << _BITS, grids] + np.arange(grids)
    return np.append(named, located.repeat(grids)), np.append(cluster, tile)
