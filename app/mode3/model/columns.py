"""Reports as columns: the one form in which they are kept, from a request's body to the solver."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3.model.link_column import LINKS, column_document, read_column
from mode3.model.tables import Tables
from mode3.schema.errors import ErrorDetail, InputError
from mode3.schema.own_radio import PathLosses
from mode3.schema.report import DEFAULT_FLOW, DEFAULTS, FLOW_FIELDS, NUMBER_FIELDS, WHOLE_FIELDS, Report
from mode3.schema.settings import Settings
from mode3.schema.sites import unknown_sites
from mode3.schema.table import misfit


@dataclass(frozen=True)
class Columns:
    """Valid reports, one in each row. Arrays are never written to, and a column may be left out if empty."""

    ids: list[str]
    names: dict[str, list[Any]]  # ids, tuples of them, or PathLosses, with None where there is none
    numbers: dict[str, Floats]  # with NaN where there is none
    tables: dict[str, Tables]

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, name: str) -> Floats:
        """A column of numbers, with the field's default, or else NaN, where a report has none."""
        if name in self.numbers and name not in DEFAULTS:
            return self.numbers[name]
        return self.filled(name, DEFAULTS.get(name, np.nan))

    def filled(self, name: str, absent: Floats | float) -> Floats:
        """A column of numbers, with `absent` where a report has none."""
        if (values := self.numbers.get(name)) is not None:
            return np.where(np.isnan(values), absent, values)
        values = np.empty((len(self.ids), *NUMBER_FIELDS[name]))
        values[:] = absent
        return values

    @cached_property
    def row_of(self) -> dict[str, int]:
        """Each vehicle's last row."""
        return dict(zip(self.ids, range(len(self.ids)), strict=True))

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

    def take(self, rows: Ints, ids: list[str] | None = None) -> "Columns":
        """A caller that has their `ids` saves looking them up."""
        listed = rows.tolist() if self.names or not ids else []
        return Columns(
            ids or [self.ids[row] for row in listed],
            {name: [values[row] for row in listed] for name, values in self.names.items()},
            {name: values.take(rows, axis=0) for name, values in self.numbers.items()},
            {name: tables.take(rows) for name, tables in self.tables.items()},
        )

    def lasts(self) -> "Columns":
        """Each vehicle's last report."""
        if len(row_of := self.row_of) == len(self.ids):
            return self
        return self.take(np.fromiter(row_of.values(), np.intp), list(row_of))

    def has(self, name: str) -> Bools:
        """Which reports give a field. Its default counts as not given."""
        if name in self.numbers:
            values = self.numbers[name][:, 0] if NUMBER_FIELDS[name] else self.numbers[name]
            return ~np.isnan(values) & (values != DEFAULTS[name]) if name in DEFAULTS else ~np.isnan(values)
        if None not in self.names.get(name, [None]):
            return np.ones(len(self), bool)
        if name in self.names:
            return np.array([entry is not None for entry in self.names[name]])
        return self.tables[name].given() if name in self.tables else np.zeros(len(self.ids), bool)

    def kinds(self) -> list[set[str]]:
        """Each different set of fields that the reports give."""
        given = {name: self.has(name) for name in (*self.names, *self.numbers, *self.tables)}
        counts = {name: np.count_nonzero(rows) for name, rows in given.items()}
        always = {name for name, count in counts.items() if count == len(self.ids)}
        if not (varying := [name for name, count in counts.items() if count and name not in always]):
            return [always] if self.ids else []
        codes = set(((1 << np.arange(len(varying))) @ np.array([given[name] for name in varying])).tolist())
        return [always | {name for i, name in enumerate(varying) if code >> i & 1} for code in codes]

    @cached_property
    def timed(self) -> Bools:
        """Which reports speak of flows: by a field of theirs, or by ending one."""
        sizes = self.numbers.get("packet_bytes")
        timed: Bools = np.zeros(len(self.ids), bool) if sizes is None else sizes == 0
        for name in (self.numbers.keys() | self.names.keys()).intersection(FLOW_FIELDS):
            timed |= self.has(name)
        return timed

    def listening(self, chosen: Bools) -> "Columns":
        """The same reports, of which the chosen say nothing of what they send."""
        if not (count := np.count_nonzero(chosen)):
            return self
        numbers = {name: values for name, values in self.numbers.items() if name not in FLOW_FIELDS}
        numbers["packet_bytes"] = np.where(chosen, 0, self["packet_bytes"])
        for name in numbers.keys() & {"mcs", "priority", "max_interval_ms", "rate_mbps", "tolerance_mbps"}:
            if count < len(chosen):
                numbers[name] = np.where(chosen, np.nan, numbers[name])
            else:
                del numbers[name]
        names = {name: values for name, values in self.names.items() if name not in FLOW_FIELDS}
        return Columns(self.ids, names, numbers, self.tables)

    def misfits(self, settings: Settings) -> dict[int, tuple[str, str]]:
        """The rows that do not fit the settings, each with the field and the reason."""
        found: dict[int, tuple[str, str]] = {}
        for name, tables in self.tables.items():
            for rows, stack in tables.stacks:
                if message := misfit(stack.shape[1:], settings.pool):
                    found |= dict.fromkeys(rows.tolist(), (name, message))
        if refusal := settings.refusal_of_positions():
            found |= dict.fromkeys(self.has(refusal[0]).nonzero()[0].tolist(), refusal)
        found |= self._unserved(settings)
        if "mcs" in self.numbers:
            highest = settings.pool.phy.max_mcs
            fault = "mcs", f"should be less than or equal to {highest}, the highest that this pool has"
            found |= dict.fromkeys((self["mcs"] > highest).nonzero()[0].tolist(), fault)
        if "packet_bytes" in self.numbers and (message := settings.refusal_of_packets()):
            # The paper's printed models have no listeners either.
            packets = (self["packet_bytes"] >= (settings.solver.formulation == "relaxed")).nonzero()[0]
            found |= dict.fromkeys(packets.tolist(), ("packet_bytes", message))
        return found

    def _unserved(self, settings: Settings) -> dict[int, tuple[str, str]]:
        found: dict[int, tuple[str, str]] = {}
        if named := self.names.get("site_id"):
            unknown = unknown_sites(settings.sites, set(named) - {None})
            found = {row: ("site_id", unknown[name]) for row, name in enumerate(named) if name in unknown}
        if settings.sites:
            placed = self.has("position_m") | self.has("latitude_deg") | self.has("site_id")
            fault = "site_id", "is required where there are sites, unless the report gives a position"
            found |= dict.fromkeys(np.flatnonzero(~placed).tolist(), fault)
        return found

    def check(self, settings: Settings, field: str) -> None:
        """Raise InputError unless every report fits the settings and nothing is asked for twice."""
        misfits = self.misfits(settings)
        if not misfits and len(self.row_of) == len(self):
            return
        faults = [(row, *misfit) for row, misfit in misfits.items()] + list(self._doubles())
        if faults:
            raise InputError([self.fault(row, field, name, message) for row, name, message in sorted(faults)])

    def fault(self, row: int, field: str, name: str, message: str) -> ErrorDetail:
        """What is wrong with one field of one report, in a list that stands in `field`."""
        place = f"{field}[{row}]." if field or len(self) > 1 else ""
        return ErrorDetail(field=place + name, vehicle_id=self.ids[row], message=message)

    def _doubles(self) -> Iterator[tuple[int, str, str]]:
        """The reports that would replace an earlier one of the same list unnoticed."""
        rows, first = (self["packet_bytes"] != 0).nonzero()[0].tolist(), dict[Any, int]()
        flows, sizes = self.entries("flow_id"), self["packet_bytes"]
        for row, arrival_ms in zip(rows, self.filled("arrival_ms", np.inf)[rows].tolist(), strict=True):
            earlier = first.setdefault((self.ids[row], flows[row] or DEFAULT_FLOW, arrival_ms), row)
            if earlier == row:
                continue
            if not (self.timed[row] and self.timed[earlier]):
                cure = "give each vehicle its own id, once, or each of its messages a flow_id"
                yield row, "vehicle_id", f"appears twice (first at index {earlier}); {cure}"
            elif sizes[row] != sizes[earlier]:
                cure = "give each packet its own arrival_ms or flow_id"
                yield row, "arrival_ms", f"is that of the packet at index {earlier}, of the same flow; {cure}"

    def document(self) -> dict[str, Any]:
        """As JSON holds them, less the columns that nobody reports."""
        columns: dict[str, Any] = {"vehicle_id": self.ids}
        columns |= {name: values for name, values in self.names.items() if values.count(None) < len(self)}
        if LINKS in columns:
            columns[LINKS] = column_document(columns[LINKS])
        columns |= {name: self.entries(name) for name in self.numbers if self.has(name).any()}
        columns |= {name: tables.document() for name, tables in self.tables.items() if tables.stacks}
        return {"columns": columns}

    def to_save(self) -> "Columns":
        """For a snapshot, in which the links are one document."""
        if LINKS not in self.names:
            return self
        return replace(self, names=self.names | {LINKS: [column_document(self.names[LINKS])]})

    def from_saved(self) -> "Columns":
        if LINKS in self.names:
            (document,) = self.names[LINKS]
            entries = read_column(document, self.ids)
            self.names[LINKS] = [None if entry is None else PathLosses.read(entry) for entry in entries]
        return self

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
        return self.filled(name, DEFAULTS.get(name, absent)).astype(np.int64)

    def reports(self) -> list[Report]:
        """An object for each vehicle, for those who ask for one."""
        columns = {name: self.entries(name) for name in (*self.names, *self.numbers, *self.tables)}
        columns["vehicle_id"] = self.ids
        return [
            Report(**{name: value for name, value in zip(columns, row, strict=True) if value is not None})
            for row in zip(*columns.values(), strict=True)
        ]
