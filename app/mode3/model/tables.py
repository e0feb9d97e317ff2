"""A column of channel tables. Each keeps the shape it was reported in, which says what pools it fits."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from mode3.arrays import Bools, Ints
from mode3.schema.packed import WORTH_PACKING, Stored, as_lists, numbers, pack, unpack
from mode3.schema.table import Scale, Table

_SHAPE_AND_TYPE = attrgetter("shape", "dtype")


@dataclass(frozen=True)
class Tables:
    """Tables of one shape and type are one array. Most fleets have a single such stack."""

    count: int
    stacks: list[tuple[Ints, Stored]]  # the rows, rising, and their tables; a row in none has no table

    @classmethod
    def read(cls, column: Sequence[Any] | Stored | Table, scale: Scale) -> "Tables":
        """From one array or an entry for each vehicle. A ValueError does not say whose fault it is."""
        if isinstance(column, Table | np.ndarray):
            stack = column.stored if isinstance(column, Table) else numbers(column, 3)
            return cls(len(stack), [(np.arange(len(stack)), scale.checked(stack))])
        stacks = []
        for kind, rows, entries in _grouped(list(map(type, column)), range(len(column)), column):
            if kind is type(None):
                continue
            if kind is Table or kind is dict:
                entries = [entry.stored for entry in entries] if kind is Table else list(map(unpack, entries))
            arrays = kind in (Table, dict, np.ndarray)
            form = _SHAPE_AND_TYPE if arrays else len if kind in (list, tuple) else type
            for _, alike_rows, alike in _grouped(list(map(form, entries)), rows, entries):
                joined: Any = np.array(alike) if arrays else alike
                stack = joined if kind in (Table, dict) else numbers(joined, 3)
                stacks.append((np.array(alike_rows), scale.checked(stack)))
        return cls(len(column), stacks)

    @classmethod
    def join(cls, parts: Sequence["Tables"]) -> "Tables":
        alike: dict[Hashable, list[tuple[Ints, Stored]]] = {}
        count = 0
        for part in parts:
            for rows, stack in part.stacks:
                alike.setdefault((stack.shape[1:], stack.dtype), []).append((rows + count, stack))
            count += part.count
        stacks = [
            (np.concatenate([rows for rows, _ in found]), np.concatenate([stack for _, stack in found]))
            for found in alike.values()
        ]
        return cls(count, stacks)

    def take(self, chosen: Ints) -> "Tables":
        stacks: list[tuple[Ints, Stored]] = []
        for rows, stack in self.stacks:
            place = np.full(self.count, -1)
            place[rows] = np.arange(len(rows))
            place = place[chosen]
            if len(kept := np.flatnonzero(place >= 0)):
                stacks.append((kept, stack[place[kept]]))
        return Tables(len(chosen), stacks)

    def given(self) -> Bools:
        given = np.zeros(self.count, bool)
        for rows, _ in self.stacks:
            given[rows] = True
        return given

    def entries(self) -> list[Table | None]:
        found: list[Table | None] = [None] * self.count
        for rows, stack in self.stacks:
            for index, row in enumerate(rows.tolist()):
                found[row] = Table(stack[index, ...])
        return found

    def document(self) -> Any:
        """The column as JSON holds it, packed where that makes it smaller."""
        found: list[Any] = [None] * self.count
        for rows, stack in self.stacks:
            if stack.ndim == 1:  # where a bare null would mean that there is no table
                entries = [[None] if value is None else value for value in as_lists(stack)]
            elif len(rows) == self.count and stack.size >= WORTH_PACKING:
                return pack(stack)
            else:
                entries = list(map(pack, stack)) if stack[0].size >= WORTH_PACKING else as_lists(stack)
            if len(rows) == self.count:
                return entries
            for row, entry in zip(rows.tolist(), entries, strict=True):
                found[row] = entry
        return found


def _grouped(
    keys: list[Any], rows: Sequence[int], entries: Sequence[Any]
) -> Iterator[tuple[Any, Sequence[int], Sequence[Any]]]:
    """Each key, with the rows and entries that have it."""
    if keys and keys.count(keys[0]) == len(keys):
        yield keys[0], rows, entries
        return
    places: dict[Any, list[int]] = {}
    for place, key in enumerate(keys):
        places.setdefault(key, []).append(place)
    for key, found in places.items():
        yield key, [rows[place] for place in found], [entries[place] for place in found]
