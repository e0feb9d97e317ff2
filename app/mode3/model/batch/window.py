"""A published window, and the documents that are made from it."""

from dataclasses import dataclass
from functools import cached_property
from math import isnan

import numpy as np
from pydantic_core import to_json

from mode3.model.batch.columns import Columns
from mode3.model.batch.encoding import Encoded
from mode3.model.batch.flows import Flows
from mode3.model.batch.packets import as_reports
from mode3.model.batch.period import Period
from mode3.model.batch.positions import positions_m
from mode3.model.batch.rows import Rows
from mode3.model.schema.settings import CellSettings, Settings
from mode3.model.schema.state import CellInfo, VehicleView

_BYTES_PER_VEHICLE = 1000  # its id, its numbers, and its grant in every form


@dataclass
class Window:
    """What went into a window, and what came out."""

    number: int
    settings: CellSettings
    period: Period
    reports: Columns  # one for each vehicle
    packets: Columns  # of the timed vehicles: those that were due, whether or not they were answered
    encoded: Encoded
    step_key: str | None = None  # of the step that asked for it by number

    @cached_property
    def size_bytes(self) -> int:
        """About how much memory it holds."""
        stacks = (stack for tables in self.reports.tables.values() for _, stack in tables.stacks)
        return sum(stack.nbytes for stack in stacks) + _BYTES_PER_VEHICLE * (
            len(self.reports) + len(self.packets)
        )

    def problem_json(self, as_columns: bool = False) -> bytes:
        """The problem that it solved, with the cell's time limit written out."""
        settings = self.settings.model_dump(include=set(Settings.model_fields))
        settings["solver"]["time_limit_ms"] = self.settings.time_limit_ms
        reports = as_reports(self.reports, self.packets)
        if self.settings.solver.repeats or self.reports.timed.any():
            settings |= {"period_ms": self.period.length_ms, "start_ms": self.period.start_ms}
        if as_columns:
            vehicles = to_json(reports.document())
        else:  # one by one, so that another thread can run in between
            vehicles = b"[%b]" % b",".join(to_json(report.document()) for report in reports.reports())
        return b'%b,"vehicles":%b}' % (to_json(settings)[:-1], vehicles)

    def view_json(self, cell: CellInfo, flows: Flows) -> bytes:
        reports = self.reports
        rows = Rows.of(reports, np.arange(len(reports)), self.settings.tolerance_mbps, self.period)
        columns = {
            "vehicle_id": reports.ids,
            "rate_mbps": rows.demand_mbps.tolist(),
            "tolerance_mbps": rows.tolerance_mbps.tolist(),
            "priority": rows.priority.tolist(),
            "clusters": [names or () for names in reports.entries("clusters")],
            "position_m": [
                None if isnan(x) else (x, y) for x, y in positions_m(reports, self.settings).tolist()
            ],
        }
        vehicles = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        for name in VehicleView.model_fields.keys() - columns.keys():
            for vehicle, value in zip(vehicles, reports.entries(name), strict=True):
                if value is not None:
                    vehicle[name] = value
        for row in reports.timed.nonzero()[0].tolist():
            vehicles[row]["flows"] = flows.view(reports.ids[row])
        info = cell.model_copy(update=dict(self.settings))
        return b'{"cell":%b,"vehicles":%b,"result":%b}' % (
            to_json(info),
            to_json(vehicles),
            self.encoded.result_json(),
        )
