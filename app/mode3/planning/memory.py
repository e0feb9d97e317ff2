"""A cell's memory from one window to the next: how it is recalled for a window, and renewed after it."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from mode3.arrays import Bools, Floats, Ints, indices_in
from mode3.model.fleet import Fleet
from mode3.model.grants import Grants
from mode3.planning.reservations import absent_from, intervals_ms, mark_resting
from mode3.schema.report import DEFAULT_FLOW, LONGEST_BUDGET_MS, LONGEST_INTERVAL_MS
from mode3.solver.problem.previous import Memory, Motion, Places, Table, take
from mode3.traffic.packets import SAME_MS

# The weight of a vehicle's latest step. Lower bears late reports better, and follows turns later.
_SMOOTHING = 0.3
_ROOM_PACKETS = 20  # a flow keeps room for its largest packet until so many smaller ones have followed
_STALE_MS = 100  # under `reliability`, a single packet has no place to hold if its flow's last is older
_NOWHERE = np.full((1, 2), np.nan)
_NEWCOMER = {
    Places: [np.array([value]) for value in (-1, 0, -1, 0, -1, (0, 0), (0, 0), 0, 0, 0, False, np.nan, -1.0)],
    Motion: [_NOWHERE, _NOWHERE, np.zeros(1, bool), np.array([-1]), np.zeros(1)],
}


def recall(memory: Memory | None, fleet: Fleet) -> Memory:
    """For the fleet's rows and vehicles. A problem has no memory, and no windows after it to care for."""
    old, rows, period = memory or Memory(), fleet.rows, fleet.period
    motion = _look_up(old.motion, fleet.ids)
    if reliable := fleet.settings.solver.objective == "reliability":
        motion = _seeing(motion, fleet.position_m, period.start_ms)
    if not fleet.timed:
        return Memory(
            _look_up(old.places, fleet.ids)._replace(interval_ms=0 * rows.vehicle, rests=rows.vehicle < 0),
            motion,
            old.site_ids,
        )
    flows = zip(fleet.senders, rows.flow_id.tolist(), strict=True)
    places = _look_up(old.places, [v if flow in ("", DEFAULT_FLOW) else f"{v}\n{flow}" for v, flow in flows])
    # A packet's place is the subframe that gives it the delay of the one before, if this window has it.
    wanted_ms, timed = rows.arrival_ms + places.delay_ms, rows.timed
    subframe = period.subframe_ms[:-1].searchsorted(wanted_ms - SAME_MS)
    found = (places.delay_ms >= 0) & (abs(period.subframe_ms[subframe] - wanted_ms) < SAME_MS)
    stale = reliable & ~rows.periodic & (rows.arrival_ms - places.arrival_ms > _STALE_MS + SAME_MS)
    renewed = (rows.packet_bytes >= places.room_bytes) | (places.room_age >= _ROOM_PACKETS) | stale | ~timed
    known = Memory(
        places._replace(
            subframe=np.where(timed, np.where(found & ~stale, subframe, -1), places.subframe),
            room_bytes=np.where(renewed, rows.packet_bytes, places.room_bytes),
            room_age=np.where(renewed, 0, places.room_age + 1),
            rests=np.zeros(len(rows), bool),
            interval_ms=intervals_ms(rows, period) * bool(memory and reliable),
        ),
        motion,
        old.site_ids,
        old.terms,
        packets_each=len(rows) / len(fleet),
    )
    if not known.places.interval_ms.any():
        return known
    return absent_from(mark_resting(known, places, fleet), old.places, fleet)


def issued(before: Places, fleet: Fleet, grants: Grants, window: int) -> tuple[Places, int]:
    """The places of the fleet's rows once they have these answers, and how many did not hold their place."""
    rows, denied, timed = fleet.rows, grants.subframe < 0, fleet.rows.timed
    arrival_ms = np.where(timed, rows.arrival_ms, fleet.period.start_ms)
    after = before.holding(grants)._replace(
        denials=(before.denials + 1) * denied,
        arrival_ms=arrival_ms,
        delay_ms=np.where(denied, -1, fleet.period.subframe_ms[grants.subframe] - arrival_ms),
    )
    moved, known = _differ(before, after, timed), before.status >= 0
    interval_ms = np.where(timed, rows.interval_ms, fleet.period.length_ms)
    allowed_ms = np.array(fleet.settings.pool.phy.reservable_ms)
    reservable = allowed_ms.take(allowed_ms.searchsorted(interval_ms), mode="clip") == interval_ms
    off_beat = timed & (abs(arrival_ms - before.arrival_ms - interval_ms) > SAME_MS)
    since = np.where(moved | off_beat | ~reservable, window, before.since)
    if fleet.timed and len(later := _successions(before.ids)):  # a flow has several packets in this window
        earlier, row = later.T
        moved[row], known[row] = _differ(take(after, earlier), take(after, row), timed[row]), True
        for one, following in later.tolist():
            on_beat = abs(arrival_ms[following] - arrival_ms[one] - interval_ms[following]) < SAME_MS
            held = on_beat and reservable[following] and not moved[following]
            since[following] = since[one] if held else window
    return after._replace(since=np.where(denied, -1, since)), int(np.count_nonzero(moved & known))


def merged(memory: Memory, new: Places, fleet: Fleet) -> Places:
    """The new places, and the old of those flows that had no answer in this window and may go on."""
    if not fleet.timed:
        return new
    old = memory.places
    idle = ~np.fromiter(map(set(new.ids).__contains__, old.ids), bool, len(old.ids))
    idle &= old.arrival_ms >= fleet.period.start_ms - LONGEST_INTERVAL_MS - LONGEST_BUDGET_MS
    if memory.motion.ids != fleet.ids and (gone := set(memory.motion.ids).difference(fleet.ids)):
        idle &= np.array([key.partition("\n")[0] not in gone for key in old.ids], bool)
    old = take(old, idle.nonzero()[0], [*compress(old.ids, idle.tolist())])
    return Places._make([[*old.ids, *new.ids], *map(np.concatenate, zip(old[1:], new[1:], strict=True))])


def completed(memory: Memory) -> Memory:
    """A saved memory, in which a column that was added since has a newcomer's value for everyone."""

    def whole(table: Table) -> Table:
        columns: list[Any] = [
            column if len(column) else newcomer.repeat(len(table.ids), axis=0)
            for column, newcomer in zip(table[1:], _NEWCOMER[type(table)], strict=True)
        ]
        return type(table)(table.ids, *columns)

    return memory._replace(places=whole(memory.places), motion=whole(memory.motion))


def _look_up(table: Table, ids: list[str]) -> Table:
    """Where an id stands twice in the table, the later counts."""
    if ids == table.ids and (isinstance(table, Motion) or len(set(ids)) == len(ids)):
        return table
    rows = indices_in(table.ids, ids)
    columns: list[Any] = [
        np.concatenate(both)[rows] for both in zip(table[1:], _NEWCOMER[type(table)], strict=True)
    ]
    return type(table)(ids, *columns)


def _seeing(motion: Motion, position_m: Floats, now_ms: int) -> Motion:
    """Once its vehicles have reported these positions."""
    latest_m = position_m - motion.position_m
    moved_m = abs(latest_m[:, 0]) + abs(latest_m[:, 1])
    set_off = np.isnan(motion.step_m[:, 0]) & (moved_m > 0)
    step_m = np.where(set_off[:, None], latest_m, motion.step_m + _SMOOTHING * (latest_m - motion.step_m))
    stirred_ms = np.where(moved_m == 0, motion.stirred_ms, now_ms)
    return Motion(motion.ids, position_m, step_m, set_off, motion.site, stirred_ms)


def _differ(before: Places, after: Places, timed: Bools) -> Bools:
    elsewhen = np.where(
        timed, abs(before.delay_ms - after.delay_ms) > SAME_MS, before.subframe != after.subframe
    )
    other_repeat = (before.repeat_gap != after.repeat_gap) | (before.repeat_mask != after.repeat_mask)
    differ: Bools = elsewhen | (before.mask != after.mask) | other_repeat.any(axis=1)
    return differ


def _successions(ids: Sequence[str]) -> Ints:
    """(n, 2): each row that follows another of its flow, after that other."""
    last, found = dict[str, int](), []
    for row, key in enumerate(ids if len(set(ids)) < len(ids) else ()):
        if key in last:
            found.append((last[key], row))
        last[key] = row
    return np.array(found, np.int64)
