"""Which columns hold time, id, x and y. Headings decide, and values only what the headings leave open."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from mode3.schema.fields import show
from mode3_sim.traces.detect import candidates, scores, witnesses
from mode3_sim.traces.detect.columns import Column, Pair
from mode3_sim.traces.detect.headings import Role
from mode3_sim.traces.detect.mapping import NGSIM, NO_ID, Reading, habits_of
from mode3_sim.traces.options import TraceOptions

_NGSIM_WIDTHS = (18, 24)  # of its original text files, which have no header
_LISTED = 30


def choose(columns: Sequence[Column], options: TraceOptions) -> Reading:
    """The one reading that is clearly best. Raises ValueError, with the columns found, if there is none."""
    if columns[0].title is None and len(columns) in _NGSIM_WIDTHS and columns[3].epoch_unit_s == 1e-3:
        ngsim = Reading(columns[3], columns[0], columns[4], columns[5], options, NGSIM)
        if columns[1].is_number and (np.diff(columns[3].numbers) == 100 * np.diff(columns[1].numbers)).any():
            return ngsim
    planar, on_globe = _pairs(columns, Role.X, Role.Y), _pairs(columns, Role.LONGITUDE, Role.LATITUDE)
    places = _best_pairs(planar, on_globe)
    if len(places) > 1:
        raise _refusal("several pairs of columns could be x and y", columns)
    reading = _with_place(places, columns, options)
    kin = planar if places and places[0] in planar else on_globe
    if not reading.id and any(x is not reading.x and not x.heading.is_certain for x, _ in kin):
        raise _refusal("several pairs of columns could be x and y, perhaps one for each vehicle", columns)
    if kin is planar and len(on_globe) == 1 and on_globe[0][0].heading.is_certain and not options.unit:
        other = replace(reading, x=on_globe[0][0], y=on_globe[0][1])
        return reading if witnesses.is_to_scale(reading, other) else other
    return reading


def _with_place(places: Sequence[Pair], columns: Sequence[Column], options: TraceOptions) -> Reading:
    """Of the named places there is one, or none."""
    habits, every_time, every_id = habits_of(columns), _named_times(columns), _named_ids(columns)
    times, ids = _best_named(every_time), _best_named(every_id)
    certain = bool(ids) and ids[0].heading.is_certain
    if len(times) == len(ids) == len(places) == 1 and certain:
        # The next best names step in if the best are too coarse, as a time in minutes or a fleet's id is.
        keys = product([time for time in every_time if time in times or time.heading.is_certain], every_id)
        named = [Reading(time, name, *places[0], options, habits) for time, name in keys]
        return next((r for r in named if len(named) > 1 and not r.motion.mixes_vehicles), named[0])

    unknown = candidates.unknown(columns)
    names: list[Column | None] = [*ids] if certain else [*ids, *candidates.ids(unknown), None]
    readings = [
        Reading(time, name, *place, options, habits)
        for time, name in product(times or candidates.times(unknown), names)
        if time is not name
        for place in places or candidates.places(columns, time, name)
    ]
    if not readings:
        timed = times or candidates.times(unknown)
        raise _refusal(f"found no {'columns of x and y' if timed else 'column of time'}", columns)
    best = scores.best(readings, columns)
    if len(best) > 1:
        raise _refusal(f"it could be read with {best[0].flag} or with {best[1].flag}", columns)
    if best:
        return best[0]
    if not (len(times) == 1 and places):
        raise _refusal("found no columns by which vehicles move as vehicles do", columns)
    reading = readings[0 if ids else -1]
    if "twice" not in reading.motion.doubts and (ids or len(readings) == 1 or not len(reading.tracks)):
        return reading  # what is wrong is not the choice of columns
    doubts = " and ".join(reading.motion.doubts.values())
    raise _refusal(f"found no column that tells vehicles apart; with {reading.flag}, {doubts}", columns)


def _best_named(columns: Sequence[Column]) -> list[Column]:
    rank = min((column.heading.rank for column in columns), default=())
    return [column for column in columns if column.heading.rank == rank]


def _named_times(columns: Sequence[Column]) -> list[Column]:
    """Best first."""
    times = [c for c in columns if c.heading.role is Role.TIME and c.glance and not c.is_date]
    times = [c for c in times if (c.is_number or c.is_clock) and np.isfinite(c.numbers).any()] or times
    if len(times) > 1:
        times = [c for c in times if not c.is_constant] or times
    return sorted(times, key=lambda column: column.heading.rank)


def _named_ids(columns: Sequence[Column]) -> list[Column]:
    """Best first. An id that no two rows share names the rows, unless they all are of one time."""
    ids = [c for c in columns if c.heading.role is Role.ID and c.glance]
    if any(c.heading.role is Role.TIME and c.labels.max() > 2 for c in columns):
        ids = [c for c in ids if c.labels.max() + 1 < len(c.labels)]
    return sorted(ids, key=lambda column: column.heading.rank)


def _pairs(columns: Sequence[Column], *axes: Role) -> list[Pair]:
    """Those whose headings differ only in the axis; failing that, a lone x and a lone y."""
    xs, ys = ([c for c in columns if c.heading.role is axis and c.is_number] for axis in axes)
    xs = [x for x in xs if len(xs) == 1 or not x.is_counter]  # R calls its row numbers X
    alike = [(x, y) for x, y in product(xs, ys) if x.heading.stem == y.heading.stem]
    alike = [(x, y) for x, y in alike if x.heading.is_length and y.heading.is_length] or alike
    return alike or (list(product(xs, ys)) if len(xs) == len(ys) == 1 else [])


def _best_pairs(planar: Sequence[Pair], on_globe: Sequence[Pair]) -> list[Pair]:
    """Lengths before degrees, unless the degrees are better understood or leave less choice."""
    kinds = []
    for pairs in filter(None, (planar, on_globe)):
        best = _best_named([x for x, _ in pairs])
        kinds.append([pair for pair in pairs if pair[0] in best])
    return min(kinds, key=lambda pairs: (not pairs[0][0].heading.is_certain, len(pairs) > 1), default=[])


def _refusal(cause: str, columns: Sequence[Column]) -> ValueError:
    found = [" ".join(filter(None, [c.key, c.title, f"({show(c.texts[0])})"])) for c in columns[:_LISTED]]
    return ValueError(
        f"{cause}. The columns are {', '.join(found)}{', ...' * (len(columns) > _LISTED)}. "
        f"Give --columns TIME,ID,X,Y by name or number, with {NO_ID} as the id of a single vehicle"
    )
