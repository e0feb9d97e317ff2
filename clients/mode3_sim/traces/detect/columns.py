"""A table's columns, each with its heading and a sample of its values."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter

import numpy as np

from mode3.arrays import Floats, Ints
from mode3_sim.traces.detect.dialect import Dialect, Row
from mode3_sim.traces.detect.headings import Heading, Role, understand
from mode3_sim.traces.text import values

# A clock since 1970 gives its unit away by its size, from 1995 to 2065.
_EPOCH_S = 0.8e9, 3e9
_EPOCH_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)
_GLANCE = 50


@dataclass(eq=False)
class Column:
    """A field of each row; or half of a field that holds a point; or a time joined from several fields."""

    key: str  # its number, as --columns takes it
    title: str | None  # None in a table with no header
    heading: Heading
    text: Callable[[Row], str]
    rows: Sequence[Row]

    @property
    def name(self) -> str:
        return self.title or f"column {self.key}"

    def rewritten(self, text: Callable[[Row], str]) -> "Column":
        return Column(self.key, self.title, self.heading, text, self.rows)

    @cached_property
    def texts(self) -> list[str]:
        return list(map(self.text, self.rows))

    @cached_property
    def glance(self) -> list[str]:
        """A few values from all over the sample."""
        filled = [text for text in self.texts if text]
        return [text for text in filled[:: len(filled) // _GLANCE + 1] if text.lower() not in values.MISSING]

    def mostly(self, test: Callable[[str], object]) -> bool:
        """A few bad values do not change a column's kind: the reader reports them, with their lines."""
        return sum(bool(test(text)) for text in self.glance) > 0.6 * len(self.glance)

    @cached_property
    def is_date(self) -> bool:
        return self.mostly(values.DATE.fullmatch)

    @cached_property
    def is_clock(self) -> bool:
        """Whether it holds written times, with or without a date."""
        return self.mostly(values.is_written_time)

    @cached_property
    def is_number(self) -> bool:
        return self.mostly(values.NUMBER.fullmatch) and not (self.is_date or self.is_clock)

    @cached_property
    def has_decimals(self) -> bool:
        """As written: 1.0 has, though it has no fraction."""
        return self.is_number and any(map(values.decimals, self.glance))

    @cached_property
    def has_fractions(self) -> bool:
        return self.is_number and bool((self.numbers % 1 > 0).any())

    @cached_property
    def is_counter(self) -> bool:
        """Whether it numbers the rows, of which some may have been taken out."""
        steps = np.diff(self.numbers) if self.is_number and not self.epoch_unit_s else np.zeros(0)
        return bool(len(steps) > 1 and (steps >= 1).all() and (steps == 1).mean() > 0.5)

    @cached_property
    def plain_text(self) -> Callable[[Row], str]:
        """The field, with a number spelled as Python reads it."""
        respell = values.respelling(self.texts) if self.is_number else None
        return (lambda row: respell(self.text(row))) if respell else self.text

    @cached_property
    def numbers(self) -> Floats:
        """NaN where there is none. Written times are in seconds."""
        if self.is_clock:
            return self._seconds(self.day_first or False)
        return _parsed(list(map(self.plain_text, self.rows)), float)

    @cached_property
    def labels(self) -> Ints:
        """Equal for equal texts, and numbered as they first appear. -1 for an empty field."""
        codes = {text: code for code, text in enumerate(dict.fromkeys(self.texts))} | {"": -1}
        return np.array([codes[text] for text in self.texts])

    @cached_property
    def is_constant(self) -> bool:
        return bool(self.labels.max() == 0)

    @cached_property
    def is_shared(self) -> bool:
        """Whether its values recur."""
        return bool(self.labels.max() + 1 <= 0.9 * len(self.labels))

    @cached_property
    def epoch_unit_s(self) -> float | None:
        size = float(np.nanmedian(self.numbers)) if self.is_number and np.isfinite(self.numbers).any() else 0
        return next((unit for unit in _EPOCH_UNITS_S if _EPOCH_S[0] < size * unit < _EPOCH_S[1]), None)

    @cached_property
    def day_first(self) -> bool | None:
        """For dates like 01/02/2024: the order that reads more, or makes a shorter trace. None on a tie."""
        date = values.DATE.match(self.glance[0]) if self.is_clock else None
        if not date or len(date[1]) > 2 or date[2] == ".":
            return False
        month_first, day_first = (
            (np.isnan(times).sum(), np.ptp(np.nan_to_num(times)))
            for times in map(self._seconds, (False, True))
        )
        return None if month_first == day_first else bool(day_first < month_first)

    @cached_property
    def next_day_before_s(self) -> float:
        """Times of day that go on past midnight leave a long gap, and those below it are the next day's."""
        if not self.mostly(values.CLOCK.fullmatch):
            return -np.inf
        times = np.unique(self.numbers[np.isfinite(self.numbers)])
        gaps = np.flatnonzero(np.diff(times) > 0.75 * values.DAY_S)
        return float(times[gaps[0]] + values.DAY_S / 2) if len(gaps) else -np.inf

    def _seconds(self, day_first: bool) -> Floats:
        return _parsed(self.texts, lambda text: values.microseconds(text, 1, day_first) / values.US_PER_S)


Pair = tuple[Column, Column]  # x and y


def _parsed(texts: Sequence[str], parse: Callable[[str], float]) -> Floats:
    try:
        numbers = np.array([parse(text) if text else np.nan for text in texts])
    except ValueError:
        numbers = np.full(len(texts), np.nan)
        for i, text in enumerate(texts):
            with suppress(ValueError):
                numbers[i] = parse(text)
    return np.where(abs(numbers) < 1e20, numbers, np.nan)


def columns_of(dialect: Dialect) -> list[Column]:
    """Every field in order, each followed by its halves if it holds a point."""
    columns = []
    for index in range(dialect.width):
        title = dialect.header[index] if dialect.header else None
        heading = Heading(Role.UNKNOWN, ()) if title is None else understand(title)
        column = Column(str(index + 1), title, heading, itemgetter(index), dialect.sample)
        columns += [_signed(column), *_halves(column)]
    return columns


def _signed(column: Column) -> Column:
    """33.9S is -33.9."""
    if not column.mostly(values.HEMISPHERE.fullmatch):
        return column
    return column.rewritten(lambda row: values.signed(column.text(row)))


def _halves(whole: Column) -> list[Column]:
    def half(axis: int, role: Role) -> Column:
        def text(row: Row) -> str:
            field = whole.text(row)
            return (values.point(field) or (field, field))[axis]

        unknown = role if labels else Role.UNKNOWN
        role = {Role.POINT: role, Role.UNKNOWN: unknown}.get(whole.heading.role, Role.OTHER)
        heading = Heading(role, whole.heading.words, whole.heading.unit_word, (*whole.heading.rank, 9))
        suffix = "." + "xy"[axis]
        return Column(whole.key + suffix, whole.title and whole.title + suffix, heading, text, whole.rows)

    if not whole.mostly(values.point):
        return []
    labels = re.findall(r"[A-Za-z]+(?=['\"]? ?[=:])", whole.glance[0].rpartition("SRID=")[2])
    roles = [understand(word).role for word in labels or whole.heading.words]
    named = [role for role in roles if role in (Role.X, Role.Y, Role.LONGITUDE, Role.LATITUDE)]
    return [half(axis, role) for axis, role in enumerate(named if len(named) == 2 else (Role.X, Role.Y))]
