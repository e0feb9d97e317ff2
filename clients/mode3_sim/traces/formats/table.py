"""Tables of time, id, x and y: CSV and its kin, SUMO's CSV forms among them."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from math import nan

from mode3 import InputError
from mode3.schema.fields import read_id
from mode3.schema.place import TRACI_NO_VALUE
from mode3_sim.traces.detect import witnesses
from mode3_sim.traces.detect.choice import choose
from mode3_sim.traces.detect.clocks import with_whole_times
from mode3_sim.traces.detect.columns import Column, columns_of
from mode3_sim.traces.detect.dialect import Dialect, Row
from mode3_sim.traces.detect.groups import Groups, left_out
from mode3_sim.traces.detect.headings import Role
from mode3_sim.traces.detect.mapping import Reading, as_told
from mode3_sim.traces.options import TraceOptions
from mode3_sim.traces.text.source import Record, Source
from mode3_sim.traces.text.values import DAY_S, MISSING, US_PER_S, coordinate, decimals, microseconds

_ONLY_ID = "1"
_PERSON = re.compile(r"default_pedtype|(ped|pedestrian|person|walker)s?(?![a-z])", re.IGNORECASE)


class TableReader:
    """Finds the layout from the file's start, and then reads rows by it."""

    def __init__(self, source: Source, options: TraceOptions) -> None:
        self._source, self._dialect = source, Dialect(source)
        self._columns = columns = with_whole_times(columns_of(self._dialect))
        groups = Groups(columns)
        try:
            chosen = as_told(columns, options) if options.columns else choose(groups.view(), options)
            self._readings = groups.readings(witnesses.timed(chosen, groups.readings(chosen)[0][1]))
            reading, view = self._readings[0]
            self.unit, time_unit_s = reading.unit, reading.time_unit_s
        except ValueError as error:
            raise InputError(f"{source.path}: {error}") from None
        time, name, x, y = reading.time, reading.id, reading.x, reading.y
        self.snapshots = time.title == "timestep_time"
        self.axes_known = bool(options.columns) or x.heading.role is Role.LONGITUDE
        who = f"id is {name.name}" if name else "all rows are one vehicle"
        source.assume(f"time is {time.name}, {who}, x is {x.name}, y is {y.name}")
        if len(self._readings) > 1:
            source.assume(f"{len(self._readings)} groups of columns like those hold a vehicle each")
        elif other := left_out(reading, columns):
            source.warn(
                f"this is read as one vehicle, without {other.name}; if that is another vehicle's, "
                "give each a row of its own, or headings like id1,x1,y1,id2,x2,y2"
            )
        source.assume(f"one unit of time is {time_unit_s:g} s")
        if time.day_first is None:
            source.warn(
                f"dates like {time.glance[0]} are read with the month first; ISO dates leave no doubt"
            )
        witnesses.check(reading, view, source)

    def records(self) -> Iterator[Record]:
        source = self._source
        vehicles = [
            (self._recorder(reading), _person_test(view, reading)) for reading, view in self._readings
        ]
        for number, row, whole in self._dialect.rows():
            try:
                if not whole and self._is_clipped(row):
                    source.cut_off(number)
                    continue
                for record, is_person in vehicles:
                    if is_person and is_person(row):
                        source.skip(number, "rows of persons")
                        yield record(row)[0], None, 0, 0
                    else:
                        yield record(row)
            except ValueError as error:
                if whole or row[-1]:
                    raise source.fault(number, error) from None
                source.cut_off(number)

    def _recorder(self, reading: Reading) -> Callable[[Row], Record]:
        time_of, x_of, y_of = reading.time.plain_text, reading.x.plain_text, reading.y.plain_text
        name_of = reading.id.text if reading.id else lambda _: _ONLY_ID
        unit_s, day_first = reading.time_unit_s, bool(reading.time.day_first)
        next_day_before_us = reading.time.next_day_before_s * US_PER_S

        @lru_cache(4096)
        def checked(name: str) -> str:
            try:
                return read_id(name)
            except ValueError as error:
                raise ValueError(
                    f"{error}. The id is taken from {reading.id and reading.id.name}; "
                    "if it is elsewhere, give --columns TIME,ID,X,Y"
                ) from None

        @lru_cache(4096)
        def time_us(text: str) -> int:
            written_us = microseconds(text, unit_s, day_first)
            return written_us + DAY_S * US_PER_S * (written_us < next_day_before_us)

        def record(row: Row) -> Record:
            now_us, name, x, y = time_us(time_of(row)), name_of(row), x_of(row), y_of(row)
            if x.lower() in MISSING and y.lower() in MISSING:
                return (now_us, None, 0, 0) if name.lower() in MISSING else (now_us, checked(name), nan, nan)
            if (east := coordinate(x, "x")) == TRACI_NO_VALUE:
                return now_us, checked(name), nan, nan
            return now_us, checked(name), east, coordinate(y, "y")

        return record

    def _is_clipped(self, row: Row) -> bool:
        """Whether a last line lacks some of the decimals that all the others have."""
        last, reading = self._columns[-1], self._readings[-1][0]
        if last not in (reading.time, reading.x, reading.y):
            return False
        usual = {decimals(text) for text in last.texts[:-1] if text}
        return len(usual) == 1 and max(usual) > max(1, decimals(last.text(row)))


def _person_test(columns: Sequence[Column], reading: Reading) -> Callable[[Row], bool] | None:
    """A person has a type that says so, or columns of its own, as SUMO's xml2csv writes it.

    In SUMO's own CSV, it is on an edge while vehicles are in lanes.
    """
    titled = {(column.title or "").removeprefix("vehicle_"): column for column in columns}
    walkers = [titled[title].text for title in ("person_id", "container_id") if title in titled]
    if walkers and (vehicle := reading.id) and vehicle.title == "vehicle_id":
        return lambda row: not vehicle.text(row) and any(walker(row) for walker in walkers)
    lane, edge = titled.get("lane"), titled.get("edge")
    if lane and edge and lane.glance:
        return lambda row: bool(edge.text(row)) and not lane.text(row)
    kinds = [column.text for column in columns if column.heading.role is Role.KIND and not column.is_number]
    says_person = lru_cache(256)(_PERSON.match)
    return (lambda row: any(says_person(kind(row)) for kind in kinds)) if kinds else None
