"""Tables of time, id, x and y: CSV and its kin, SUMO's CSV forms among them."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from mode3 import InputError
from mode3.model.fields import read_id
from mode3_sim.traces import columns
from mode3_sim.traces.options import TraceOptions
from mode3_sim.traces.source import Record, Source, coordinate, microseconds

_SAMPLE_LINES = 20_000
_HEAD_LINES = 60
_COMMENTS = ("#", "%", "//")
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,:/TZ +-]*([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?\d{1,3}(,\d{3})+(\.\d*)?")
_LEAST_COLUMNS = 4
# A clock since 1970 gives its unit away by its size.
_EPOCH_UNITS_S = ((1e17, 1e-9), (1e14, 1e-6), (1e11, 1e-3))


def _fields(line: str, delimiter: str | None) -> list[str]:
    if '"' in line:
        line = line.strip("\n") if delimiter else line.strip().replace("\t", " ")
        return [
            text.strip()
            for text in next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
        ]
    return [text.strip() for text in line.split(delimiter)]


def _delimiter(lines: list[str]) -> str | None:
    """The first that cuts most lines into enough columns; None for spaces. Commas may be decimal ones."""
    for delimiter in (";", "\t", "|", None, ","):
        rows = [_fields(line, delimiter) for line in lines]
        wide = [row for row in rows if len(row) >= _LEAST_COLUMNS and not row[0].endswith(",")]
        if delimiter is None:
            wide = [row for row in wide if _is_data(row) and all(text.count(",") <= 1 for text in row)]
        if len(wide) >= (len(rows) / 2 if len(rows) > 6 else 1):
            return delimiter
    return "," if any("," in line for line in lines) else None


def _is_data(row: list[str]) -> bool:
    numbers = sum(bool(_NUMERIC.fullmatch(text)) for text in row)
    return len(row) >= _LEAST_COLUMNS and (numbers >= 3 or (numbers > 0 and numbers == sum(map(bool, row))))


class TableReader:
    """Finds the layout from the file's start, and then reads rows by it."""

    def __init__(self, source: Source, options: TraceOptions) -> None:
        self._source = source
        lines = list(islice(source.lines(), _SAMPLE_LINES))
        plain = [line for line in lines if line.strip() and not line.startswith(_COMMENTS)]
        if not plain:
            raise InputError(f"{source.path} holds no records; give a trace with at least one vehicle")
        self._delimiter = _delimiter(plain[:_HEAD_LINES])
        self._first, self._header = self._find_start(lines)
        whole = (line for line in lines[self._first :] if line.strip() and not line.startswith(_COMMENTS))
        rows = [_fields(line, self._delimiter) for line in whole]
        self._width = Counter(map(len, rows)).most_common(1)[0][0]
        self._thousands = self._delimiter == "," and any(
            _THOUSANDS.fullmatch(text) and (text.count(",") > 1 or "." in text)
            for row in rows[:200]
            for text in row
        )
        try:
            if options.columns:
                found = columns.as_told(options.columns, self._header, self._width)
            else:
                found = columns.find(self._header, [list(map(self._plain, row)) for row in rows])
        except ValueError as error:
            raise source.fault(self._first + 1, error) from None
        self._indices, self.unit = found.indices, found.unit
        self._time_unit_s = options.time_unit_s or found.time_unit_s or self._unit_by_size(rows[0])
        self._decimals = {len(row[-1].replace(",", ".").partition(".")[2]) for row in rows[:-1] if row[-1]}
        header = self._header or []
        names = [header[i] if i < len(header) else f"column {i + 1}" for i in self._indices]
        self.snapshots = names[0] == "timestep_time"
        source.assume("time is {}, id is {}, x is {}, y is {}".format(*names))
        source.assume(f"one unit of time is {self._time_unit_s:g} s")

    def records(self) -> Iterator[Record]:
        for number, line in enumerate(islice(self._source.lines(), self._first, None), self._first + 1):
            row = _fields(line, self._delimiter)
            if (
                not any(row)
                or row == self._header
                or (line.startswith(_COMMENTS) and not self._is_id_first(row))
            ):
                continue
            try:
                if not line.endswith("\n") and self._ends_early(row):
                    self._source.cut_off(number)
                else:
                    yield self._record(row)
            except ValueError as error:
                if line.endswith("\n") or (len(row) >= self._width and row[-1]):
                    raise self._source.fault(number, error) from None
                self._source.cut_off(number)

    def _is_id_first(self, row: list[str]) -> bool:
        """An id may begin as a comment does."""
        return self._indices[1] == 0 and len(row) == self._width and _is_data(row)

    def _find_start(self, lines: list[str]) -> tuple[int, list[str] | None]:
        """The index of the first row of data, and the header. Titles and rows of units are passed over."""
        header: list[str] | None = None
        for index, line in enumerate(lines):
            row = _fields(line.lstrip("#% ") if line.startswith(_COMMENTS) else line, self._delimiter)
            understood = header is not None and None not in columns.known_roles(header)
            if not line.startswith(_COMMENTS) and (_is_data(row) or (understood and re.search(r"\d", line))):
                return index, header if understood or (header and len(header) == len(row)) else None
            if sum(map(bool, row)) >= _LEAST_COLUMNS and (header is None or _named(row) >= _named(header)):
                header = row
        if header is not None and None not in columns.known_roles(header):
            raise InputError(f"{self._source.path} has a header and no rows; give a trace with vehicles")
        cause = "expected SUMO floating-car XML, ns-2 commands, or rows of time, id, x and y"
        raise self._source.fault(1, f"{cause}; found none of them")

    def _plain(self, text: str) -> str:
        """A number as Python reads it."""
        return text.replace(",", "" if self._thousands else ".")

    def _unit_by_size(self, row: list[str]) -> float:
        try:
            size = float(self._plain(row[self._indices[0]]))
        except (ValueError, IndexError):
            return 1.0
        return next((unit_s for least, unit_s in _EPOCH_UNITS_S if size >= least), 1.0)

    def _ends_early(self, row: list[str]) -> bool:
        """Whether a last line lacks columns, or some of the decimals that all the others have."""
        decimals = len(row[-1].replace(",", ".").partition(".")[2])
        clipped = (
            len(row) - 1 in self._indices and len(self._decimals) == 1 and decimals < max(self._decimals)
        )
        return len(row) < self._width or (clipped and max(self._decimals) > 1)

    def _record(self, row: list[str]) -> Record:
        try:
            time, name, x, y = (row[i] for i in self._indices)
        except IndexError:
            raise ValueError(
                f"has {len(row)} columns, not {self._width}; complete or remove the row"
            ) from None
        time_us = microseconds(self._plain(time), self._time_unit_s)
        if not (name or x or y):
            return time_us, None, 0, 0
        return time_us, read_id(name), coordinate(self._plain(x), "x"), coordinate(self._plain(y), "y")


def _named(row: list[str]) -> int:
    return sum(index is not None for index in columns.known_roles(row))
