"""Reports as columns: the one form in which they are kept, from a request's body to the solver."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3.model.batch.tables import Tables
from mode3.model.schema.errors import ErrorDetail, InputError
from mode3.model.schema.report import DEFAULTS, NUMBER_FIELDS, WHOLE_FIELDS, Report
from mode3.model.schema.settings import Settings
from mode3.model.schema.table import misfit


@dataclass(frozen=True)
class Columns:
    """Valid reports, one in each row. Arrays are never written to, and a column may be left out if empty."""

    ids: list[str]
    names: dict[str, list[Any]]  # ids, or tuples of them, with None where there is none
    numbers: dict[str, Floats]  # with NaN where there is none
    tables: dict[str, Tables]

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, name: str) -> Floats:
        """A column of numbers, with the field's default, or else NaN, where a report has none."""
        if name not in self.numbers:
            return np.full((len(self), *NUMBER_FIELDS[name]), DEFAULTS.get(name, np.nan), float)
        values = self.numbers[name]
        return np.where(np.isnan(values), DEFAULTS[name], values) if name in DEFAULTS else values

    @classmethod
    def join(cls, parts: Sequence["Columns"]) -> "Columns":
        if len(parts) == 1:
            return parts[0]
        joined = cls([name for part in parts for name in part.ids], {}, {}, {})
        for name in {name: None for part in parts for name in part.names}:
            joined.names[name] = list(chain.from_iterable(part.entries(name) for part in parts))
        for name in {name: None for part in parts for name in part.numbers}:
            joined.numbers[name] = np.concatenate([part[name] for part in parts])
        for name in {name: None for part in parts for name in part.tables}:
            joined.tables[name] = Tables.join(
                [part.tables.get(name, Tables(len(part), [])) for part in parts]
            )
        return joined

    def take(self, rows: Ints) -> "Columns":
        listed = rows.tolist()
        return Columns(
            [self.ids[row] for row in listed],
            {name: [values[row] for row in listed] for name, values in self.names.items()},
            {name: values[rows] for name, values in self.numbers.items()},
            {name: tables.take(rows) for name, tables in self.tables.items()},
        )

    def has(self, name: str) -> Bools:
        """Which reports give a field. Its default counts as not given."""
        if name in self.numbers:
            values = self.numbers[name][:, 0] if NUMBER_FIELDS[name] else self.numbers[name]
            return ~np.isnan(values) & (values != DEFAULTS[name]) if name in DEFAULTS else ~np.isnan(values)
        if None not in self.names.get(name, [None]):
            return np.ones(len(self), bool)
        if name in self.names:
            return np.array([entry is not None for entry in self.names[name]])
        return self.tables[name].given() if name in self.tables else np.zeros(len(self), bool)

    def kinds(self) -> list[set[str]]:
        """Each different set of fields that the reports give."""
        fields = [*self.names, *self.numbers, *self.tables]
        given = np.array([self.has(name) for name in fields], bool).reshape(len(fields), len(self))
        codes = set(((1 << np.arange(len(fields))) @ given).tolist())
        return [{name for i, name in enumerate(fields) if code >> i & 1} for code in codes]

    def misfits(self, settings: Settings) -> dict[int, tuple[str, str]]:
        """The rows whose tables or packets do not fit the settings, each with the field and the reason."""
        found: dict[int, tuple[str, str]] = {}
        for name, tables in self.tables.items():
            for rows, stack in tables.stacks:
                if message := misfit(stack.shape[1:], settings.pool):
                    found |= dict.fromkeys(rows.tolist(), (name, message))
        packets = self.has("packet_bytes").nonzero()[0]
        if len(packets) and (message := settings.refusal_of_packets()):
            found |= dict.fromkeys(packets.tolist(), ("packet_bytes", message))
        return found

    def check(self, settings: Settings, field: str) -> None:
        """Raise InputError unless every report fits the settings and no vehicle appears twice."""
        misfits = self.misfits(settings)
        if not misfits and len(set(self.ids)) == len(self):
            return
        faults = []
        first: dict[str, int] = {}
        for row, name in enumerate(self.ids):
            place = f"{field}[{row}]." if field or len(self) > 1 else ""
            if row in misfits:
                wrong, message = misfits[row]
                faults.append(ErrorDetail(field=place + wrong, vehicle_id=name, message=message))
            if first.setdefault(name, row) != row:
                message = f"appears twice (first at index {first[name]}); give each vehicle its own id, once"
                faults.append(ErrorDetail(field=place + "vehicle_id", vehicle_id=name, message=message))
        raise InputError(faults)

    def document(self) -> dict[str, Any]:
        """As JSON holds them, less the columns that nobody reports."""
        columns: dict[str, Any] = {"vehicle_id": self.ids}
        columns |= {name: values for name, values in self.names.items() if values.count(None) < len(self)}
        columns |= {name: self.entries(name) for name in self.numbers if self.has(name).any()}
        columns |= {name: tables.document() for name, tables in self.tables.items() if tables.stacks}
        return {"columns": columns}

    def entries(self, name: str) -> list[Any]:
        """A column as a value for each report, or None."""
        if name in self.numbers:
            given, values = self.has(name), self.numbers[name]
            listed: list[Any] = (self.whole(name, 0) if name in WHOLE_FIELDS else values).tolist()
            for row in (~given).nonzero()[0].tolist():
                listed[row] = None
            return listed
        return (
            self.tables[name].entries() if name in self.tables else self.names.get(name, [None] * len(self))
        )

    def whole(self, name: str, absent: int = 0) -> Ints:
        """A column of whole numbers."""
        values = self[name]
        return np.where(np.isnan(values), absent, values).astype(np.int64)

    def reports(self) -> list[Report]:
        """An object for each vehicle, for those who ask for one."""
        columns = {name: self.entries(name) for name in (*self.names, *self.numbers, *self.tables)}
        columns["vehicle_id"] = self.ids
        return [
            Report(**{name: value for name, value in zip(columns, row, strict=True) if value is not None})
            for row in zip(*columns.values(), strict=True)
        ]
