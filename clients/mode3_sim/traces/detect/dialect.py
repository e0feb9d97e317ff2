"""The shape of a table: what separates its fields, where its header is, and which lines are rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from mode3 import InputError
from mode3_sim.traces.detect.headings import Role, understand
from mode3_sim.traces.text import values
from mode3_sim.traces.text.foreign import AS_ROWS, a_vehicle_on_each_line
from mode3_sim.traces.text.source import LONGEST_LINE, Source

Row = list[str]
_SAMPLE_LINES = 20_000
_HEAD_LINES = 60
_MARKS = ("#", "%", "//", "*")
_COMMENT = re.compile(r"(?:#+|%+|//+|\*+)(?:\s|$)")
_ONE_FIELD = re.compile(r"[-+−]?[\d:]*,\d+(?:[eE][-+]?\d+)?|-?\d{1,3}(?:,\d{3})+\.\d*|.*[ (\[].*[^,]")
_BETWEEN_SPACES = re.compile(r"""(?:"[^"]*"|(?:\s*(?=.[^-+.\d\s]))?[(\[][^)\]]*[)\]]|\S)+""")


class Dialect:
    """The shape is found from the file's start. Every later line is held to it."""

    def __init__(self, source: Source) -> None:
        self._source = source
        lines = list(islice(source.lines(), _SAMPLE_LINES))
        plain = [line for line in lines if line.strip() and not _COMMENT.match(line)]
        if not plain:
            raise InputError(f"{source.path} holds no records; give a trace with at least one vehicle")
        self._delimiter, spread = _delimiter(plain[:: len(plain) // _HEAD_LINES + 1], plain[0])
        self.width = Counter(map(len, spread)).most_common(1)[0][0] if spread else 0
        self.first, self.header = self._find_start(lines)  # the index of the first line that may be a row
        self._header_row = self.header
        if not spread and len({understand(word).role for word in re.split("[,;|\t ]", plain[-1])}) > 2:
            raise InputError(f"{source.path} has a header and no rows; give a trace with vehicles")
        if not spread:
            cause = "expected SUMO floating-car XML, ns-2 commands, or rows of time, id, x and y"
            raise source.fault(1, f"{cause}; found none of them")
        if a_vehicle_on_each_line(spread, self.header):
            raise InputError(f"{source.path} has a whole vehicle on each line; {AS_ROWS}")
        rows = (self._split(line) for line in lines[self.first :] if not _COMMENT.match(line))
        self.sample = [row for row in rows if len(row) == self.width and any(row) and row != self.header]
        if self.header:
            self.header = self._fitted(self._with_units(self.header, lines))
        self._account_for(lines[: self.first])

    def rows(self) -> Iterator[tuple[int, Row, bool]]:
        """Each with its line number, and whether the line has its end."""
        source = self._source
        for number, line in enumerate(islice(source.lines(), self.first, None), self.first + 1):
            row, whole = self._split(line), line.endswith("\n")
            if not any(row):
                continue
            if len(line) >= LONGEST_LINE:
                raise source.fault(number, f"is too long for a row; {AS_ROWS}")
            if row == self._header_row:
                source.skip(number, "repeats of the header")
            elif line.startswith(_MARKS) and (_COMMENT.match(line) or not _is_data(row)):
                source.skip(number, "comments among the rows")
            elif len(row) == self.width or (len(row) > self.width and not any(row[self.width :])):
                yield number, row, whole
            elif not _count_values(row):
                source.skip(number, "lines of text among the rows")
            elif len(row) < self.width and not whole:
                source.cut_off(number)
            else:
                raise self._wrong_width(number, len(row))

    def _account_for(self, above: list[str]) -> None:
        """Text above a header is a title. A line of numbers may give bounds, but several are rows."""
        rows = {n: self._split(line) for n, line in enumerate(above, 1) if not line.startswith(_MARKS)}
        numeric = [n for n, row in rows.items() if _count_values(row) > 2 and row != self._header_row]
        widths = [len(rows[number]) for number in numeric]
        for number, width in zip(numeric, widths, strict=True):
            if widths.count(width) > 2:
                raise self._wrong_width(number, width)
        for number in numeric if self.header else (n for n, row in rows.items() if any(row)):
            self._source.skip(number, "lines above the table")

    def _wrong_width(self, number: int, width: int) -> InputError:
        return self._source.fault(number, f"has {width} columns, not {self.width}; correct or remove it")

    def _split(self, line: str) -> Row:
        return _fields(line, self._delimiter)

    def _find_start(self, lines: list[str]) -> tuple[int, Row | None]:
        """The header is the line above the data that names most. It may be written as a comment."""
        start, header, best = 0, None, 0
        for index, line in enumerate(lines):
            row = self._split(line.lstrip("#%/* ") if line.startswith(_MARKS) else line)
            if len(row) == self.width and _is_data(row) and not _COMMENT.match(line):
                if not header and row in ([*map(str, range(len(row)))], ["", *map(str, range(len(row) - 1))]):
                    return index + 1, row  # pandas numbers the columns that have no name
                return (start, header) if header else (index, None)
            roles = {understand(text).role for text in row[:100]} - {Role.OTHER, Role.UNKNOWN}
            fits = len(row) == self.width and not _count_values(row) and sum(map(bool, row)) > len(row) / 2
            if line.startswith(_MARKS):
                merit = len(roles) + 2 if fits and len(roles) > 1 else 0
            else:
                merit = len(roles) + 2 * fits if fits or (len(roles) > 2 and not _is_data(row)) else 0
            if merit and merit >= best:
                start, header, best = index + 1, row, merit
        return start, header

    def _with_units(self, header: Row, lines: list[str]) -> Row:
        """A row of units under the header belongs to it."""
        row = self._split(lines[self.first])
        if len(row) != len(header) or _count_values(row) or lines[self.first].startswith(_MARKS):
            return header
        joined = [f"{name} {unit}".strip() for name, unit in zip(header, row, strict=True)]
        if not any(understand(text).unit_word for text in set(joined) - set(header)):
            return header
        self.first += 1
        self.sample = [other for other in self.sample if other != row]
        return joined

    def _fitted(self, header: Row) -> Row:
        """One heading for each column."""
        columns = list(zip(*self.sample[:_HEAD_LINES], strict=True))
        dates = [i for i, column in enumerate(columns) if values.DATE.fullmatch(column[0])]
        if len(header) == self.width - 1 and dates and self._delimiter is None:
            return [*header[: dates[0]], "date", *header[dates[0] :]]  # a space cut a time in two
        if not any(header[self.width :]) and not any(map(any, columns[len(header) :])):
            return (header + [""] * self.width)[: self.width]
        if len(header) == self.width - 1 and len(set(columns[0])) == len(columns[0]):
            return ["", *header]  # R gives its row names no heading
        cause = f"the header has {len(header)} columns and the rows have {self.width}"
        raise self._source.fault(self.first, f"{cause}; correct it, or remove it and give --columns")


def _fields(line: str, delimiter: str | None) -> Row:
    bracketed = "(" in line or "[" in line
    if delimiter is None:
        if bracketed or '"' in line:
            return [text.strip().strip('"') for text in _BETWEEN_SPACES.findall(line)]
        return line.split()
    if '"' in line:
        fields = next(csv.reader([line.strip("\n")], delimiter=delimiter, skipinitialspace=True))
    elif bracketed and delimiter == ",":
        fields = re.split(r",(?![^(\[]{0,80}[)\]])", line)
    else:
        fields = line.split(delimiter)
    return list(map(str.strip, fields))


def _delimiter(lines: list[str], top: str) -> tuple[str | None, list[Row]]:
    """One that cuts about as many lines into like rows as any, the top line too if possible; and those rows.

    None is spaces.
    """
    found = []
    for delimiter in (";", "|", "\t", None, ","):  # a comma may be a decimal one
        rows = [row for line in lines if _is_data(row := _fields(line, delimiter))]
        if delimiter is None:
            rows = [row for row in rows if _count_values(row) > 2 and not any(map(_has_comma, row))]
        width, alike = next(iter(Counter(map(len, rows)).most_common(1)), (0, 0))
        found.append((alike, len(_fields(top, delimiter)) == width, delimiter, rows))
    most = max(alike for alike, *_ in found)
    return max((entry for entry in found if entry[0] >= 0.8 * most), key=lambda entry: entry[1])[2:]


def _has_comma(text: str) -> bool:
    """One that is not part of a number, a point or a quoted text."""
    return "," in text and not _ONE_FIELD.fullmatch(text)


def _count_values(row: Row) -> int:
    """Numbers, times and the coordinates of points."""
    return sum(
        1 if values.NUMBER.fullmatch(text) or values.is_written_time(text) else 2 * bool(values.point(text))
        for text in row[:100]
    )


def _is_data(row: Row) -> bool:
    return len(row) > 1 and _count_values(row) > 1
