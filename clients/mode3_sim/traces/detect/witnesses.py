"""What a table's other columns say about a reading: its speeds, its heights, and its degrees."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mode3.arrays import Floats
from mode3_sim.traces.detect.columns import Column
from mode3_sim.traces.detect.headings import Role
from mode3_sim.traces.detect.mapping import Reading
from mode3_sim.traces.motion.tracks import lower_median
from mode3_sim.traces.text.source import Source

_USUAL_STEPS_S = (1, 0.5, 0.4, 0.25, 0.2, 0.1, 0.05, 0.04, 1 / 30, 0.02, 0.01)
# How many times the speed of its positions a column of speeds may be: km/h is 3.6, and roads bend.
_USUAL_RATIOS, _POSSIBLE_RATIOS = (0.4, 4.5), (0.2, 7.0)
_SPARSE_S, _SPARSE_SLACK = 10.0, 4.0


def timed(reading: Reading, columns: Sequence[Column]) -> Reading:
    """Speeds tell how long a step or a frame is. Without them, only a step may be taken for a second."""
    if not reading.guesses_step:
        return reading
    if ratio := _speed_ratio(reading, columns):
        step_s = reading.time_unit_s / ratio[0]
        usual_s = min(_USUAL_STEPS_S, key=lambda usual_s: abs(step_s / usual_s - 1))
        if abs(step_s / usual_s - 1) < 0.05:
            return replace(reading, options=replace(reading.options, time_unit_s=usual_s))
    if reading.time.heading.counts_frames:
        name = reading.time.name
        raise ValueError(f"{name} does not say how long it is; give that in seconds, as --time-unit 0.04")
    return reading


def check(reading: Reading, columns: Sequence[Column], source: Source) -> None:
    """A wrong unit or axis can show here even where the motion looks plausible."""
    if doubt := _height_doubt(reading, columns):
        source.doubts.append(doubt)
    if found := _speed_ratio(reading, columns):
        ratio, column = found
        slack = _SPARSE_SLACK if np.median(reading.motion.good.interval_s) > _SPARSE_S else 1
        finding = f"{column.name} is {ratio:.3g} times the speed of the positions"
        if not _POSSIBLE_RATIOS[0] < ratio < _POSSIBLE_RATIOS[1] * slack:
            source.doubts.append(finding)
        elif not _USUAL_RATIOS[0] < ratio < _USUAL_RATIOS[1] * slack:
            source.warn(f"{finding}; check --unit and --time-unit")


def is_to_scale(planar: Reading, on_globe: Reading) -> bool:
    """Whether x and y are true lengths, and not pixels, the cells of a grid or a map's stretched ones."""
    if not len(on_globe.tracks) or on_globe.motion.doubts or not len(on_globe.motion.good.speed):
        return True
    spreads = [np.hypot(*np.nan_to_num(r.motion.good.place).std(axis=0)) for r in (planar, on_globe)]
    return bool(abs(spreads[0] - spreads[1]) < 0.1 * spreads[1])


def _speed_ratio(reading: Reading, columns: Sequence[Column]) -> tuple[float, Column] | None:
    """Of the stated speeds to those of the positions."""
    if not (found := _speeds(columns)) or not len(reading.tracks):
        return None
    (speeds, column), tracks = found, reading.motion.good
    ends = speeds[tracks.row] * (column.heading.speed_unit_m_per_s or 1)
    stated = (ends[tracks.moves] + ends[tracks.moves + 1]) / 2
    moving = (stated > 1) & (tracks.interval_s > 0) & (tracks.distance > 0)
    if moving.sum() < max(3, len(moving) / 10):
        return None
    return lower_median(stated[moving] * tracks.travel_s[moving] / tracks.distance[moving]), column


def _speeds(columns: Sequence[Column]) -> tuple[Floats, Column] | None:
    match [c for c in columns if c.heading.role is Role.SPEED and c.is_number]:
        case [speed]:
            return speed.numbers, speed
    match [c for c in columns if c.heading.role is Role.AXIS_SPEED and c.is_number]:
        case [along_x, along_y, *_] if along_x.heading.stem == along_y.heading.stem:
            return np.hypot(along_x.numbers, along_y.numbers), along_x
    return None


def _height_doubt(reading: Reading, columns: Sequence[Column]) -> str | None:
    """Game engines have y pointing up."""
    z_words = tuple("z" if word == "y" else word for word in reading.y.heading.words)
    z = next((c for c in columns if "z" in z_words and c.heading.words == z_words and c.is_number), None)
    if not z or reading.options.columns or not len(tracks := reading.tracks):
        return None
    along_x, along_y = np.nansum(abs(tracks.shift), axis=0)
    along_z = np.nansum(abs(np.diff(z.numbers[tracks.row])[tracks.moves]))
    if along_z <= max(10 * along_y, along_x / 4):
        return None
    return f"vehicles move along {z.name} and not along {reading.y.name}, which may be their height"
