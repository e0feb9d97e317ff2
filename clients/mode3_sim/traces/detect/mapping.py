"""One way to read a table: its columns of time, id, x and y, and what their headings say of units."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mode3.schema.hints import nearest
from mode3_sim.traces.detect.columns import Column
from mode3_sim.traces.motion.plausibility import Motion, examine
from mode3_sim.traces.motion.tracks import Tracks
from mode3_sim.traces.options import TraceOptions, Unit

NO_ID = "-"
_LIKELY_FRAME_S = 0.1  # good enough to choose columns by


@dataclass(frozen=True)
class Habits:
    """Units that a table does not state."""

    time_unit_s: float | None = None
    frame_s: float | None = None
    unit: Unit | None = None


NGSIM = Habits(1e-3, 0.1, Unit.FEET)
# Data sets are known by headings that only they have.
_DATA_SETS = {
    ("vehicleid", "localx", "globaltime"): NGSIM,
    ("vehicleid", "localx", "frameid"): NGSIM,
    ("frame", "xvelocity"): Habits(frame_s=1 / 25),  # highD
    ("trackid", "frame", "xcenter"): Habits(frame_s=1 / 25),  # inD, rounD and exiD
    ("trackid", "frameid", "agenttype"): Habits(frame_s=0.1),  # INTERACTION
    ("trackid", "timestep", "objectcategory"): Habits(time_unit_s=0.1),  # Argoverse 2
}


def habits_of(columns: Sequence[Column]) -> Habits:
    names = {"".join(column.heading.words) for column in columns}
    return next((habits for marks, habits in _DATA_SETS.items() if names.issuperset(marks)), Habits())


@dataclass(frozen=True)
class Reading:
    time: Column
    id: Column | None  # None if the table is one vehicle
    x: Column
    y: Column
    options: TraceOptions
    habits: Habits

    @property
    def flag(self) -> str:
        return f"--columns {self.time.key},{self.id.key if self.id else NO_ID},{self.x.key},{self.y.key}"

    @cached_property
    def time_unit_s(self) -> float:
        return self._known_time_unit_s or (_LIKELY_FRAME_S if self.time.heading.counts_frames else 1.0)

    @property
    def guesses_step(self) -> bool:
        return self.time.heading.counts_steps and not self._known_time_unit_s and not self.time.has_fractions

    @property
    def _known_time_unit_s(self) -> float | None:
        time, habits = self.time, self.habits
        usual_s = habits.frame_s if time.heading.counts_frames else habits.time_unit_s
        stated_s = 1.0 if time.is_clock else time.heading.time_unit_s or time.epoch_unit_s
        return self.options.time_unit_s or stated_s or usual_s

    @cached_property
    def unit(self) -> Unit | None:
        if self.options.unit:
            return self.options.unit
        stated = {self.x.heading.unit, self.y.heading.unit} - {None}
        if len(stated) > 1:
            raise ValueError(f"{self.x.name} and {self.y.name} differ in unit; convert one, or give --unit")
        return stated.pop() if stated else self.habits.unit

    @cached_property
    def tracks(self) -> Tracks:
        """Of the sample."""
        time_s = self.time.numbers * (1 if self.time.is_clock else self.time_unit_s)
        vehicle = self.id.labels if self.id else np.zeros(len(time_s), np.int64)
        return Tracks.of(time_s, vehicle, np.column_stack([self.x.numbers, self.y.numbers]))

    @cached_property
    def motion(self) -> Motion:
        return examine(self.tracks, self.unit or self.tracks.unit())


def as_told(columns: Sequence[Column], options: TraceOptions) -> Reading:
    """By --columns."""
    titles = {column.title.lower(): column for column in reversed(columns) if column.title}
    known = {column.key: column for column in columns} | titles
    known |= {column.title: column for column in reversed(columns) if column.title}
    known |= {column.key: column for column in columns if (column.title or "").isdecimal()}
    words = [word.strip() for word in (options.columns or "").split(",")]
    chosen = [known.get(word) or known.get(word.lower()) for word in words]
    for index, (word, column) in enumerate(zip(words, chosen, strict=True)):
        if column is None and (index, word) != (1, NO_ID):
            advice = nearest(word, titles) if titles else f"there is no header, so use {', '.join(known)}"
            raise ValueError(f"--columns names {word!r}, which is not a column; {advice}")
    match chosen:
        case [Column() as time, name, Column() as x, Column() as y] if len(set(chosen)) == len(chosen):
            return Reading(time, name, x, y, options, habits_of(columns))
    raise ValueError("--columns takes four different columns: time, id, x and y, as in --columns 1,2,3,4")
