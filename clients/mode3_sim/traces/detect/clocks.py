"""Times that a table spreads over several columns, or packs into one number."""

import re
from calendar import timegm
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from mode3_sim.traces.detect.columns import Column
from mode3_sim.traces.detect.dialect import Row
from mode3_sim.traces.detect.headings import TIME_WORDS_S, Heading, Role
from mode3_sim.traces.text import values

_FIRST_DAY = {"year": 1970, "month": 1, "day": 1}
_EIGHT_DIGITS = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)")


def with_whole_times(columns: Sequence[Column]) -> list[Column]:
    """The same columns, with each whole time in the place of its finest part."""
    columns = [_unpacked(column) for column in columns]
    dates = [column for column in columns if column.is_date and column.heading.role is not Role.OTHER]
    if len(dates) == 1:
        columns = [_dated(c, dates[0]) if c.mostly(values.CLOCK.fullmatch) else c for c in columns]
    parts = _parts(columns)
    if len(parts) < 2:
        return columns
    finest = min(parts, key=parts.__getitem__)
    return [_summed(parts, columns) if column is finest else column for column in columns]


def _dated(clock: Column, date: Column) -> Column:
    return clock.rewritten(lambda row: f"{date.text(row)} {clock.text(row)}")


def _unpacked(column: Column) -> Column:
    """20240131 and 235959."""
    if column.heading.role is not Role.TIME or column.heading.unit_word or not column.is_number:
        return column
    if "date" in column.heading.words and column.mostly(_EIGHT_DIGITS.fullmatch):
        return column.rewritten(lambda row: _EIGHT_DIGITS.sub(r"\1-\2-\3", column.text(row)))
    if not _is_packed_clock(column):
        return column

    def text(row: Row) -> str:
        whole, point, fraction = column.plain_text(row).partition(".")
        digits = whole.zfill(6)
        return f"{digits[:2]}:{digits[2:4]}:{digits[4:]}{point}{fraction}" if whole.isdecimal() else whole

    return column.rewritten(text)


def _is_packed_clock(column: Column) -> bool:
    """Seconds that run from 59 to 00, and never through 60 to 99, are those of a clock."""
    if not column.mostly(lambda text: 4 <= len(text.partition(".")[0]) <= 6):
        return False
    times = np.unique(np.floor(column.numbers[np.isfinite(column.numbers)]))
    if len(np.unique(times % 100)) < 5 or not np.ptp(times // 100):
        return False
    valid = (times >= 0) & (times < 240_000) & (times % 100 < 60) & (times % 10_000 < 6000)
    return bool(valid.all() and (len(times) >= 30 or np.median(np.diff(times)) < 10))


def _parts(columns: Sequence[Column]) -> dict[Column, float]:
    """Neighbours like `hour, minute, second` or `stamp.sec, stamp.nanosec`, and the seconds in each."""

    def name(column: Column) -> tuple[tuple[str, ...], float]:
        words = (*column.heading.words, column.heading.unit_word)
        units_s = [TIME_WORDS_S[word] for word in words if word in TIME_WORDS_S]
        return tuple(word for word in words if word and word not in TIME_WORDS_S), min(units_s, default=0)

    parts: dict[Column, float] = {}
    for coarse, fine in pairwise(columns):
        (stem, coarse_s), (other_stem, fine_s) = name(coarse), name(fine)
        if stem != other_stem or not 0 < fine_s < coarse_s or not (coarse.is_number and fine.is_number):
            continue
        rest_s = np.nan_to_num(fine.numbers).max() * fine_s
        if rest_s < coarse_s and not coarse.has_fractions and (not parts or coarse in parts):
            parts |= {coarse: coarse_s, fine: fine_s}
    return parts


def _summed(parts: dict[Column, float], columns: Sequence[Column]) -> Column:
    named = {"".join(column.heading.words): column for column in columns}
    has_hours = max(parts.values()) == TIME_WORDS_S["h"]
    calendar = {word: named[word] for word in _FIRST_DAY if has_hours and word in named}

    def text(row: Row) -> str:
        try:
            date = _FIRST_DAY | {word: int(column.text(row)) for word, column in calendar.items()}
            midnight_s = timegm((*date.values(), 0, 0, 0))
            return repr(midnight_s + sum(float(c.plain_text(row)) * unit_s for c, unit_s in parts.items()))
        except (ValueError, OverflowError):
            return " ".join(column.text(row) for column in parts)

    finest = [*parts][-1]
    title = "+".join(column.name for column in parts)
    return Column(finest.key, title, Heading(Role.TIME, ("time",), "s", (0,)), text, finest.rows)
