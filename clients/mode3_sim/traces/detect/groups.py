"""Tables with a group of columns for each vehicle, as in `time,id1,x1,y1,id2,x2,y2`."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from mode3_sim.traces.detect.columns import Column
from mode3_sim.traces.detect.headings import Role
from mode3_sim.traces.detect.mapping import Reading

Words = tuple[str, ...]
_PLACES = ({Role.X, Role.Y}, {Role.LONGITUDE, Role.LATITUDE})


def _stem(column: Column) -> Words:
    """What its heading shares with those of the other groups."""
    return (column.heading.role.name, *(word for word in column.heading.words if not word.isdigit()))


class Groups:
    """Each has an id and a position, under headings that differ from the others' only in a number."""

    def __init__(self, columns: Sequence[Column]) -> None:
        found: dict[tuple[Words, int], dict[Words, Column]] = defaultdict(dict)
        seen: Counter[tuple[Words, Words]] = Counter()  # headings may also just repeat
        for column in columns:
            number = tuple(word for word in column.heading.words if word.isdigit())
            seen[number, _stem(column)] += 1
            found[number, seen[number, _stem(column)]][_stem(column)] = column
        self._columns, self._groups = columns, [group for group in found.values() if _is_vehicle(group)]

    def view(self, index: int = 0) -> list[Column]:
        """The table as if it had only this group."""
        own = self._groups[index] if len(self._groups) > 1 else {}
        return [column for column in self._columns if own.get(_stem(column), column) is column]

    def readings(self, reading: Reading) -> list[tuple[Reading, Sequence[Column]]]:
        """The same reading of every group, each with its view; or just this one."""
        found: list[tuple[Reading, Sequence[Column]]] = []
        for index, group in enumerate(self._groups):
            name, x, y = (
                column and group.get(_stem(column)) for column in (reading.id, reading.x, reading.y)
            )
            if name and x and y:
                time = group.get(_stem(reading.time), reading.time)
                found.append((replace(reading, time=time, id=name, x=x, y=y), self.view(index)))
        return found if len(found) > 1 else [(reading, self._columns)]


def _is_vehicle(group: dict[Words, Column]) -> bool:
    roles = {column.heading.role for column in group.values()}
    return Role.ID in roles and any(place <= roles for place in _PLACES)


def left_out(reading: Reading, columns: Sequence[Column]) -> Column | None:
    """Where a table is read as one vehicle: a column that may be another's x."""
    if reading.id and not reading.id.is_constant:
        return None
    x, others = reading.x, [column for column in columns if column not in (reading.x, reading.y)]
    if x.title is not None:
        return next((c for c in others if c.heading.role is x.heading.role is not Role.UNKNOWN), None)
    # With no header, the columns beside the time must be whole repeats of one pattern.
    rest = [column for column in columns if column is not reading.time]
    kinds = [(column.is_number, column.has_decimals) for column in rest]
    strides = [n for n in range(2, len(rest) // 2 + 1) if kinds == kinds[:n] * (len(rest) // n)]
    return rest[(rest.index(x) + strides[0]) % len(rest)] if strides and reading.options.columns else None
