"""Which guess at a table's columns the values favour."""

from collections.abc import Sequence
from dataclasses import replace
from math import log

import numpy as np

from mode3.arrays import Floats
from mode3_sim.traces.detect.columns import Column
from mode3_sim.traces.detect.headings import Role
from mode3_sim.traces.detect.mapping import Reading
from mode3_sim.traces.motion.tracks import lower_median

# A reading's cost is the logarithm of its tracks' roughness, plus these for what is unusual in a table.
_ID_BEFORE_TIME, _UNUSUAL, _ID_LIKE_A_CLOCK = 0.4, 1.5, 2.0
_CLEAR_LEAD = 1.0


def best(readings: Sequence[Reading], columns: Sequence[Column]) -> list[Reading]:
    """The readings that no other clearly beats, best first. Those that agree count as one."""
    usual = [
        r for r in readings if _is_usual(r, columns) and not r.time.is_constant and _is_candidate(r, columns)
    ]
    costs = {r: _cost(r, columns) for r in usual or readings if usual or _is_candidate(r, columns)}
    if not costs:
        return []
    first, *others = sorted(costs, key=costs.__getitem__)
    # Smoothness says nothing of a snapshot, nor which of a vehicle's two places is meant.
    close = [
        other
        for other in others
        if costs[other] < costs[first] + _CLEAR_LEAD
        or first.time.is_constant
        or (other.time, other.id) == (first.time, first.id)
    ]
    rivals = [other for other in close + _other_clocks(first, columns) if not _agree(first, other)]
    return [first, *rivals] if rivals else [min([first, *close], key=readings.index)]


def _is_usual(reading: Reading, columns: Sequence[Column]) -> bool:
    """Whether the table starts with time and id, in either order, and then x and y."""
    return {reading.time, reading.id} == {*columns[:2]} and [reading.x, reading.y] == columns[2:4]


def _is_candidate(reading: Reading, columns: Sequence[Column]) -> bool:
    """A reading whose only fault may be a unit competes too, so that a wrong one cannot win by default."""
    if not len(reading.tracks) or reading.motion.doubts.keys() - {"pace", "interval"}:
        return False
    name = reading.id
    if name and not name.heading.is_certain:
        is_scattered = name.heading.role is not Role.ID and len(columns) > 4 and _is_scattered(reading)
        if is_scattered or _is_one_path(reading, name in _early(columns)):
            return False
    stands_still = reading.x.heading.role is Role.UNKNOWN and not len(reading.motion.good.speed)
    if stands_still and not _is_usual(reading, columns):
        return False  # such columns fit any time and id
    return reading.time.heading.role is Role.TIME or _runs_like_a_clock(reading, columns)


def _runs_like_a_clock(reading: Reading, columns: Sequence[Column]) -> bool:
    time, name, tracks, early = reading.time, reading.id, reading.motion.good, _early(columns)
    usual = _is_usual(reading, columns)
    if not usual and (time.is_counter or (name and name.is_counter)):
        return False
    if time.is_constant and name and not len(tracks.moves):  # a snapshot
        return usual and (not name.is_number or (time is columns[0] and not name.has_decimals))
    if not (tracks.interval_s > 0).sum() > len(tracks) / 4:
        return False
    if time.is_clock or time.epoch_unit_s:
        return True
    if not _is_even(tracks.interval_s):
        in_order = (np.diff(tracks.row)[tracks.moves] > 0).mean() > 0.95
        leads = name and {time, name} == {*early} and not name.has_fractions
        if not (in_order and leads) or any(map(_is_even, tracks.shift.T)):  # then that is the clock
            return False
    # For a single vehicle, any number that grows would pass as the time, and a counter may be the real one.
    if np.ptp(tracks.vehicle) == 0:
        if usual and name and not name.has_decimals:
            return not (time.is_counter and reading.motion.jumps)
        return time in early and not any(c.is_counter for c in columns)
    return len(tracks.speed) > 0 or time.is_shared


def _is_even(steps: Floats) -> bool:
    usual = lower_median(steps)
    return bool(usual > 0 and np.isclose(steps, usual, rtol=0.01).mean() > 0.7)


def _is_one_path(reading: Reading, is_early: bool) -> bool:
    """Whether the id changes in mid-journey, as a speed or a taxi's "occupied" does."""
    parts, whole = reading.motion.good, replace(reading, id=None).motion
    if not reading.id or whole.doubts.keys() - {"pace", "interval"} or not len(parts.speed):
        return False
    path = whole.good
    changes = np.diff(reading.id.labels[path.row]) != 0
    return bool(
        0 < changes.mean() <= (0.3 if is_early else 1)  # or it could be vehicles close together, taking turns
        and 0 < (interval_s := np.median(path.interval_s[changes])) < 3 * np.median(path.interval_s)
        and np.median(path.distance[changes]) < 2 * np.quantile(parts.speed, 0.9) * interval_s
    )


def _is_scattered(reading: Reading) -> bool:
    """Whether a vehicle's samples are few, often share a time, or lie hardly closer than anyone's."""
    tracks = reading.motion.good
    if not reading.time.is_constant and len(tracks.moves) < 0.45 * len(tracks):
        return True
    if len(tracks.moves) < 20 or not np.ptp(tracks.vehicle):
        return False
    clashes = ((tracks.interval_s == 0) & (tracks.distance > 0)).mean()
    return bool(clashes > 0.05 or tracks.distance.mean() > 0.7 * np.hypot(*tracks.place.std(axis=0)))


def _early(columns: Sequence[Column]) -> Sequence[Column]:
    """Where a table usually has its time and id."""
    return columns[columns[0].is_counter :][:2]


def _cost(reading: Reading, columns: Sequence[Column]) -> float:
    tracks, time, name = reading.motion.good, reading.time, reading.id
    bends = np.hypot(*np.diff(tracks.shift, axis=0)[np.diff(tracks.moves) == 1].T)
    cost = log(
        bends.sum() / max(1, len(bends)) + 0.1 * tracks.distance.sum() / max(1, len(tracks.moves)) + 0.01
    )
    early = _early(columns)
    if time.heading.role is not Role.TIME and not (time.is_clock or time.epoch_unit_s):
        cost += _UNUSUAL * (time not in early) + _ID_BEFORE_TIME * ([name, time] == early)
    if name and name.heading.role is not Role.ID:
        cost += _UNUSUAL * (name not in early or name.has_fractions)
        steps = np.diff(np.unique(name.numbers)) if name.is_number else np.zeros(0)
        cost += _ID_LIKE_A_CLOCK * bool(len(steps) > 2 and np.allclose(steps, steps[0]) and steps[0] != 1)
    return cost


def _other_clocks(reading: Reading, columns: Sequence[Column]) -> list[Reading]:
    """Motion cannot tell a step's number from its time, and the order of the columns must not decide."""
    time = reading.time
    if time.heading.role is Role.TIME or time.is_clock or time.epoch_unit_s or time.labels.max() < 3:
        return []
    spare = [c for c in columns if c.heading.role is Role.UNKNOWN and c.is_number and not c.is_counter]
    return [
        replace(reading, time=column)
        for column in spare
        if column not in (time, reading.id, reading.x, reading.y)
        and np.array_equal(column.labels, time.labels)
        and np.corrcoef(np.nan_to_num([column.numbers, time.numbers]))[0, 1] > 1 - 1e-6
    ]


def _agree(one: Reading, other: Reading) -> bool:
    """Whether they give the same tracks, on clocks that keep within a second of each other."""
    a, b = one.tracks, other.tracks
    if (one.x, one.y) != (other.x, other.y) or len(a) != len(b) or not np.array_equal(a.vehicle, b.vehicle):
        return False
    lag_s = a.time_s - b.time_s
    return bool(np.ptp(lag_s) < 1) and lower_median(abs(a.row - b.row).astype(float)) == 0
