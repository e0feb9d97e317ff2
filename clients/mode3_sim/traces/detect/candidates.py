"""What a column with no heading, or a strange one, could be."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from mode3.arrays import Floats
from mode3_sim.traces.detect.columns import Column, Pair
from mode3_sim.traces.detect.headings import Role
from mode3_sim.traces.motion.tracks import Tracks
from mode3_sim.traces.text.values import decimals, point

_WIDEST = 24  # columns tried


def unknown(columns: Sequence[Column]) -> list[Column]:
    """Without row numbers. Those look like a lone vehicle's seconds, or like the ids at a lone time."""
    return [
        column
        for column in columns
        if column.heading.role is Role.UNKNOWN
        and column.glance
        and (not column.is_counter or _leads_beside_a_constant(column, columns))
    ]


def times(columns: Sequence[Column]) -> list[Column]:
    """Dates, or else times since 1970, or else numbers that come early or that rows share."""
    numbers = [column for column in columns[:_WIDEST] if column.is_number]
    return (
        [column for column in columns if column.is_clock]
        or [column for column in numbers if column.epoch_unit_s and not column.is_constant]
        or [column for column in numbers if column in columns[:2] or column.is_shared]
    )


def ids(columns: Sequence[Column]) -> list[Column]:
    """Text before numbers. Only early in a row can a fraction be an id."""
    found = [
        c
        for c in columns[:_WIDEST]
        if (c.is_shared or _leads_beside_a_constant(c, columns))
        and not (c.is_clock or c.is_date or "." in c.key or c.mostly(point))
        and (not c.has_fractions or (c in columns[:2] and not _like_degrees(c)))
    ]
    return sorted(found, key=lambda column: column.is_number)


def places(columns: Sequence[Column], time: Column, name: Column | None) -> list[Pair]:
    """A point, or else degrees, or else the neighbours along which vehicles make headway."""
    numbers = [c for c in unknown(columns) if c.is_number and not (c.is_counter or c.epoch_unit_s)]
    spare = [column for column in numbers if column not in (time, name)]
    pairs = [(x, y) for x, y in pairwise(columns) if x in spare and y in spare]
    if points := [(x, y) for x, y in pairs if x.key.endswith(".x")]:
        return points
    if degrees := [(x, y) for x, y in pairs if _like_degrees(x) and _like_degrees(y)]:
        return degrees
    if not pairs or any(c.heading.role not in (Role.UNKNOWN, Role.OTHER) for c in columns):
        return []  # a header that is understood would have named them
    if len(spare) == 2:
        return pairs
    vehicle = name.labels if name else np.zeros(len(time.numbers), np.int64)
    tracks = Tracks.of(time.numbers, vehicle, np.column_stack([c.numbers for c in spare]))
    if not np.nan_to_num(tracks.shift).any():
        return [(x, y) for x, y in pairs[:1] if x is spare[0] and _written_alike(x, y)]
    headway = dict(zip(spare, _headway(tracks), strict=True))
    for other in {spare[rate] for rate in _rates(tracks)} | {c for c in spare if _numbers_steps(c, time)}:
        del headway[other]
    leading = _leading([(x, y) for x, y in pairs if x in headway and y in headway], headway, name)
    # With a wrong time or id, the true places jump about, and some small column seems to move instead.
    change = dict(zip(spare, np.nansum(abs(tracks.shift), axis=0), strict=True))
    return [(x, y) for x, y in leading if 30 * (change[x] + change[y]) > max(change.values())]


def _leading(pairs: Sequence[Pair], headway: dict[Column, float], name: Column | None) -> list[Pair]:
    moving = [column for column, made in headway.items() if made > 0.1 * max(headway.values())]
    moving.sort(key=headway.__getitem__, reverse=True)
    if len(moving) == 1:  # on a straight road, the other axis shows nothing
        beside = [pair for pair in pairs if moving[0] in pair]
        beside = [pair for pair in beside if moving[0] is next(iter(headway)) or _written_alike(*pair)]
        beside = [(x, y) for x, y in beside if x.numbers.any() and y.numbers.any()] or beside
        return beside if len(beside) == 1 else []
    leading = [pair for pair in pairs if {*pair} == {*moving[:2]}]
    if len(moving) <= 2 or (name and leading == pairs[:1]):  # with no id, each pair may be a vehicle
        return leading
    return leading if headway[moving[2]] < headway[moving[1]] / 2 else []


def _leads_beside_a_constant(column: Column, columns: Sequence[Column]) -> bool:
    return column in columns[:2] and any(c.is_constant for c in columns[:2] if c is not column)


def _written_alike(x: Column, y: Column) -> bool:
    return x.has_decimals == y.has_decimals


def _numbers_steps(column: Column, time: Column) -> bool:
    alike = np.array_equal(column.labels, time.labels) and not column.has_decimals
    return alike and bool((np.diff(np.unique(column.numbers)) == 1).all())


def _like_degrees(column: Column) -> bool:
    fixes = column.numbers[abs(column.numbers) > 0]
    low, high = np.quantile(fixes, (0.25, 0.75)) if len(fixes) else (0, 0)
    fine = any(decimals(text) >= 4 for text in column.glance)
    return bool(fine and high - low < 1 and 0 < abs(low) <= 180 and low * high > 0)


def _headway(tracks: Tracks) -> Floats:
    """For each column: how far a move usually goes on in the direction of the one before. Noise does not."""
    shifts = np.nan_to_num(tracks.shift)
    following = np.flatnonzero(np.diff(tracks.moves) == 1)
    first, second = (shifts[following], shifts[following + 1]) if len(following) else (shifts, shifts)
    onward, back = first * second > 0, first * second < 0
    made = (np.minimum(abs(first), abs(second)) * onward).sum(axis=0)
    return np.where(onward.sum(axis=0) > 2 * back.sum(axis=0), made, 0)


def _rates(tracks: Tracks) -> list[int]:
    """The columns that are the speed, in m/s or km/h, of another or of two neighbours."""
    shifts = abs(tracks.shift)
    ways = np.column_stack([shifts, np.hypot(shifts[:, :-1], shifts[:, 1:])])
    usual = abs(tracks.place[tracks.moves] + tracks.shift / 2) * tracks.interval_s[:, None]
    return [
        column
        for column, made in enumerate(usual.T)
        if any(
            (abs(ways * scale - made[:, None]) < 0.1 * made[:, None]).sum(axis=0).max() > (made > 0).sum() / 2
            for scale in (1, 3.6)
        )
    ]
