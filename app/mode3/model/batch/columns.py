"""Reports as columns: the one form in which they are kept, from a request's body to the solver."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.model.batch.tables import Tables
from mode3.model.schema.errors import ErrorDetail, InputError
from mode3.model.schema.packed import as_lists
from mode3.model.schema.report import WHOLE_FIELDS, Report
from mode3.model.schema.settings import Settings
from mode3.model.schema.table import misfit


@dataclass(frozen=True)
class Columns:
    """Valid reports, one in each row. The arrays are never written to, so they can be shared."""

    ids: list[str]
    clusters: list[tuple[str, ...] | None]
    numbers: dict[str, Floats]  # every field of NUMBER_FIELDS, with NaN where it is absent
    tables: dict[str, Tables]  # every field of TABLE_FIELDS

    def __len__(self) -> int:
        return len(self.ids)

    @classmethod
    def join(cls, parts: Sequence["Columns"]) -> "Columns":
        first = parts[0]
        if len(parts) == 1:
            return first
        return cls(
            list(chain.from_iterable(part.ids for part in parts)),
            list(chain.from_iterable(part.clusters for part in parts)),
            {name: np.concatenate([part.numbers[name] for part in parts]) for name in first.numbers},
            {name: Tables.join([part.tables[name] for part in parts]) for name in first.tables},
        )

    def take(self, rows: Ints) -> "Columns":
        listed = rows.tolist()
        return Columns(
            [self.ids[row] for row in listed],
            [self.clusters[row] for row in listed],
            {name: values[rows] for name, values in self.numbers.items()},
            {name: tables.take(rows) for name, tables in self.tables.items()},
        )

    def misfits(self, settings: Settings) -> dict[int, tuple[str, str]]:
        """The rows whose tables or packets do not fit the settings, each with the field and the reason."""
        found: dict[int, tuple[str, str]] = {}
        for name, tables in self.tables.items():
            for rows, stack in tables.stacks:
                if message := misfit(stack.shape[1:], settings.pool):
                    found |= dict.fromkeys(rows.tolist(), (name, message))
        packets = np.flatnonzero(self.numbers["packet_bytes"] > 0)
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
        if self.clusters.count(None) < len(self):
            columns["clusters"] = self.clusters
        for name, values in self.numbers.items():
            if (absent := np.count_nonzero(np.isnan(values))) < values.size:
                plain = as_lists(values) if absent else values.tolist()
                columns[name] = self.entries(name) if name in WHOLE_FIELDS else plain
        columns |= {name: tables.document() for name, tables in self.tables.items() if tables.stacks}
        return {"columns": columns}

    def entries(self, name: str) -> list[Any]:
        """A column of numbers as a value for each vehicle, or None."""
        values = self.numbers[name]
        absent = np.isnan(values if values.ndim == 1 else values[:, 0]).tolist()
        listed = (self.whole(name, 0) if name in WHOLE_FIELDS else values).tolist()
        return [None if gap else value for gap, value in zip(absent, listed, strict=True)]

    def whole(self, name: str, default: int) -> Ints:
        """A column of whole numbers, with the default where a vehicle has none."""
        values = self.numbers[name]
        return np.where(np.isnan(values), default, values).astype(np.int64)

    def bands_mbps(self, tolerance_mbps: float) -> tuple[Floats, Floats]:
        """Each vehicle's demand and tolerance. A packet counts for its bits in 1 ms, and has no tolerance."""
        packet_bytes, own_mbps = self.numbers["packet_bytes"], self.numbers["tolerance_mbps"]
        is_rate = np.isnan(packet_bytes)
        return (
            np.where(is_rate, self.numbers["rate_mbps"], packet_bytes * 8 / 1000),
            np.where(np.isnan(own_mbps), is_rate * tolerance_mbps, own_mbps),
        )

    def reports(self) -> list[Report]:
        """An object for each vehicle, for those who ask for one."""
        columns: dict[str, list[Any]] = {"vehicle_id": self.ids, "clusters": self.clusters}
        columns |= {name: self.entries(name) for name in self.numbers}
        columns |= {name: tables.entries() for name, tables in self.tables.items()}
        return [
            Report(**{name: value for name, value in zip(columns, row, strict=True) if value is not None})
            for row in zip(*columns.values(), strict=True)
        ]
