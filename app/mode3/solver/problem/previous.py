"""What a cell remembers from one window to the next: each flow's place, and how each vehicle moves."""

from collections.abc import Sequence
from itertools import repeat
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3.model.fleet import Fleet
from mode3.model.grants import Grants
from mode3.schema.report import DEFAULT_FLOW, LONGEST_BUDGET_MS, LONGEST_INTERVAL_MS
from mode3.traffic.packets import SAME_MS

_SMOOTHING = 0.3  # the weight of the latest step, against reports that come late or not at all
_ROOM_PACKETS = 20  # a flow keeps room for its largest packet until so many smaller ones have followed
_STALE_MS = 100  # under `reliability`, a single packet has no place to hold if its flow's last is older
_NONE = np.zeros(0, np.int64)


class Places(NamedTuple):
    """Of each flow's last packet, or each plain report's last window. A newcomer has -1 for most."""

    ids: Sequence[str] = ()
    subframe: Ints = _NONE  # -1 for none
    mask: Ints = _NONE
    status: Ints = _NONE
    denials: Ints = _NONE  # in a row
    since: Ints = _NONE  # the window from which it has had this place
    repeat_gap: Ints = _NONE  # 0 for no repeat
    repeat_start: Ints = _NONE
    room_bytes: Ints = _NONE
    room_age: Ints = _NONE
    arrival_ms: Floats = np.zeros(0)
    delay_ms: Floats = np.zeros(0)


class Motion(NamedTuple):
    """Of each vehicle."""

    ids: Sequence[str] = ()
    position_m: Floats = np.zeros((0, 2))
    step_m: Floats = np.zeros((0, 2))  # in one window; NaN until it has moved
    set_off: Bools = np.zeros(0, bool)  # it has just been seen to move for the first time
    site: Ints = _NONE  # an index into the memory's `site_ids`, or -1

    def seeing(self, position_m: Floats) -> "Motion":
        """Once its vehicles have reported these positions."""
        latest_m = position_m - self.position_m
        set_off = np.isnan(self.step_m[:, 0]) & (abs(latest_m).sum(axis=1) > 0)
        step_m = np.where(set_off[:, None], latest_m, self.step_m + _SMOOTHING * (latest_m - self.step_m))
        return Motion(self.ids, position_m, step_m, set_off, self.site)


_Table = TypeVar("_Table", Places, Motion)
_NEWCOMER = {
    Places: [np.array([value]) for value in (-1, 0, -1, 0, -1, 0, -1, 0, 0, np.nan, -1.0)],
    Motion: [np.full((1, 2), np.nan), np.full((1, 2), np.nan), np.zeros(1, bool), np.array([-1])],
}


def _look_up(table: _Table, ids: list[str]) -> _Table:
    """Where an id stands twice in the table, the later counts."""
    if ids == table.ids and len(set(ids)) == len(ids):
        return table
    index = dict(zip(table.ids, range(len(table.ids)), strict=True))
    rows: Ints = np.fromiter(map(index.get, ids, repeat(-1)), np.int64, len(ids))
    columns: list[Any] = [
        np.concatenate(both)[rows] for both in zip(table[1:], _NEWCOMER[type(table)], strict=True)
    ]
    return type(table)(ids, *columns)


def take(table: _Table, chosen: Ints, ids: list[str] | None = None) -> _Table:
    """Some of its entries, under their own ids or under others."""
    columns: list[Any] = list(table[1:])
    ids = [table.ids[i] for i in chosen.tolist()] if ids is None else ids
    return type(table)(ids, *(column.take(chosen, axis=0) for column in columns))


class Memory(NamedTuple):
    """Once `recall`ed for a window, it has a place for each row and a motion for each vehicle, in order."""

    places: Places = Places()
    motion: Motion = Motion()
    site_ids: Sequence[str] = ()

    def recall(self, fleet: Fleet) -> "Memory":
        motion, rows = _look_up(self.motion, fleet.ids), fleet.rows
        if reliable := fleet.settings.solver.objective == "reliability":
            motion = motion.seeing(fleet.position_m)
        if not fleet.timed:
            return self._replace(places=_look_up(self.places, fleet.ids), motion=motion)
        flows = zip(fleet.senders, rows.flow_id.tolist(), strict=True)
        places = _look_up(
            self.places, [v if flow in ("", DEFAULT_FLOW) else f"{v}\n{flow}" for v, flow in flows]
        )
        # A packet's place is the subframe that gives it the delay of the one before, if this window has it.
        wanted_ms, subframe_ms = rows.arrival_ms + places.delay_ms, fleet.period.subframe_ms
        subframe = subframe_ms.searchsorted(wanted_ms - SAME_MS).clip(max=len(subframe_ms) - 1)
        found = (places.delay_ms >= 0) & (abs(subframe_ms[subframe] - wanted_ms) < SAME_MS)
        stale = reliable & ~rows.periodic & (rows.arrival_ms - places.arrival_ms > _STALE_MS + SAME_MS)
        renewed = (rows.packet_bytes >= places.room_bytes) | (places.room_age >= _ROOM_PACKETS)
        renewed |= stale | ~rows.timed
        places = places._replace(
            subframe=np.where(rows.timed, np.where(found & ~stale, subframe, -1), places.subframe),
            room_bytes=np.where(renewed, rows.packet_bytes, places.room_bytes),
            room_age=np.where(renewed, 0, places.room_age + 1),
        )
        return self._replace(places=places, motion=motion)


def issued(before: Places, fleet: Fleet, grants: Grants, window: int) -> tuple[Places, int]:
    """The places of the fleet's rows once they have these answers, and how many did not hold their place."""
    rows, denied, none = fleet.rows, grants.subframe < 0, np.zeros(len(grants.ids), np.int64)
    arrival_ms = np.where(rows.timed, rows.arrival_ms, fleet.period.start_ms)
    after = before._replace(
        subframe=grants.subframe,
        mask=grants.mask,
        status=grants.status,
        denials=(before.denials + 1) * denied,
        repeat_gap=np.maximum(grants.numbers.get("time_gap", none), 0),
        repeat_start=grants.numbers.get("repeat_first_subchannel", none - 1),
        arrival_ms=arrival_ms,
        delay_ms=np.where(denied, -1, fleet.period.subframe_ms[grants.subframe] - arrival_ms),
    )
    moved, known = _differ(before, after, rows.timed), before.status >= 0
    since = np.where(moved, window, before.since)
    if fleet.timed and len(later := _successions(before.ids)):  # a flow has several packets in this window
        earlier, row = later.T
        moved[row], known[row] = _differ(take(after, earlier), take(after, row), rows.timed[row]), True
        for one, following in later.tolist():
            since[following] = window if moved[following] else since[one]
    return after._replace(since=np.where(denied, -1, since)), int(np.count_nonzero(moved & known))


def merged(memory: Memory, new: Places, fleet: Fleet) -> Places:
    """The new places, and the old of those flows that had no answer in this window and may go on."""
    if not fleet.timed:
        return new
    old = memory.places
    idle = ~np.fromiter(map(set(new.ids).__contains__, old.ids), bool, len(old.ids))
    idle &= old.arrival_ms >= fleet.period.start_ms - LONGEST_INTERVAL_MS - LONGEST_BUDGET_MS
    if memory.motion.ids != fleet.ids:
        attached = set(fleet.ids)
        idle &= np.array([key.partition("\n")[0] in attached for key in old.ids], bool)
    old = take(old, np.flatnonzero(idle))
    return Places._make([[*old.ids, *new.ids], *map(np.concatenate, zip(old[1:], new[1:], strict=True))])


def _differ(before: Places, after: Places, timed: Bools) -> Bools:
    elsewhen = np.where(
        timed, abs(before.delay_ms - after.delay_ms) > SAME_MS, before.subframe != after.subframe
    )
    other_repeat = (before.repeat_gap != after.repeat_gap) | (before.repeat_start != after.repeat_start)
    differ: Bools = elsewhen | (before.mask != after.mask) | other_repeat
    return differ


def _successions(ids: Sequence[str]) -> Ints:
    """(n, 2): each row that follows another of its flow, after that other."""
    last, found = dict[str, int](), []
    for row, key in enumerate(ids if len(set(ids)) < len(ids) else ()):
        if key in last:
            found.append((last[key], row))
        last[key] = row
    return np.array(found, np.int64)
