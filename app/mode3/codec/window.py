"""A published window, and the documents that are made from it."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import isnan
from typing import Any

import numpy as np
from pydantic_core import to_json

from mode3.arrays import Floats, Ints
from mode3.codec.encoding import Encoded
from mode3.model.columns import Columns
from mode3.model.fleet import Pacing
from mode3.model.layout import layout_of
from mode3.model.link_column import LINKS, count_links
from mode3.model.packets import as_reports, keys_of
from mode3.model.period import Period
from mode3.model.positions import positions_m
from mode3.model.rows import Rows
from mode3.schema.report import Report
from mode3.schema.settings import CellSettings, Settings
from mode3.schema.state import CellInfo, VehicleView
from mode3.traffic.flows import Flows

_BYTES_PER_VEHICLE = 1000  # its id, its numbers, and its grant in every form
_BYTES_PER_LINK = 10  # its loss, and at worst a reference to its receiver


@dataclass
class Window:
    """What went into a window, and what came out."""

    number: int
    settings: CellSettings
    period: Period
    limit_ms: float
    reports: Columns  # one for each vehicle
    packets: Columns  # of the timed vehicles: those that were due, whether or not they were answered
    pacing: Pacing
    unseen: Columns  # the packets that the solver never saw: thinned ones, and those of vehicles that left
    encoded: Encoded
    site_ids: Sequence[str]  # the sites that served anyone
    site: Ints  # with sites: each vehicle's, as an index into those
    busy: Floats  # (P, 3): a position, and the busy ratio there
    step_key: str | None = None  # of the step that asked for it by number
    announced: Container[str] = ()  # the keys of the packets that need no notice

    @cached_property
    def size_bytes(self) -> int:
        """About how much memory it holds."""
        stacks = (stack for tables in self.reports.tables.values() for _, stack in tables.stacks)
        links_bytes = _BYTES_PER_LINK * count_links(self.reports.names.get(LINKS, ()))
        return (
            links_bytes
            + sum(stack.nbytes for stack in stacks)
            + _BYTES_PER_VEHICLE * (len(self.reports) + len(self.packets))
        )

    def problem_json(self, as_columns: bool = False) -> bytes:
        """The problem that it solved, with the cell's time limit written out."""
        settings = self.settings.model_dump(include=set(Settings.model_fields))
        settings["solver"]["time_limit_ms"] = self.limit_ms
        thinned = np.isin(np.arange(len(self.reports)), self.pacing.thinned)
        vehicles_asking = self.reports.listening(thinned)
        reports = as_reports(vehicles_asking, self.packets, self.period)
        if self.settings.solver.repeats or vehicles_asking.timed.any():
            settings |= {"period_ms": self.period.length_ms, "start_ms": self.period.start_ms}
        if self.period.notice_ms:
            keys = keys_of(reports, self.period.start_ms)
            settings["announced"] = [row for row, key in enumerate(keys) if key in self.announced]
        else:
            settings.pop("notice_ms", None)
        if as_columns:
            vehicles = to_json(reports.document())
        else:  # one by one, so that another thread can run in between
            vehicles = b"[%b]" % b",".join(map(to_json, _documents(reports)))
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
        for vehicle, site in zip(vehicles, self.site.tolist() if self.settings.sites else (), strict=False):
            vehicle["site_id"] = self.site_ids[site]
        busy = [{"position_m": (x, y), "busy_ratio": round(ratio, 3)} for x, y, ratio in self.busy.tolist()]
        info = cell.model_copy(update=dict(self.settings))
        return b'{"cell":%b,"vehicles":%b,"packets":%b,"result":%b%b%b}' % (
            to_json(info),
            to_json(vehicles),
            to_json([*_packet_views(self.packets), *_packet_views(self.unseen)]),
            self.encoded.result_json(),
            b',"sites":%b' % to_json(self._sites()) if self.settings.sites else b"",
            b',"busy":%b' % to_json(busy) if busy else b"",
        )

    def _sites(self) -> list[dict[str, Any]]:
        sites, layout = self.settings.sites, layout_of(self.settings)
        ids = [site.site_id for site in sites] if isinstance(sites, tuple) else self.site_ids
        places = zip(ids, layout.position_m(layout.codes(ids)).tolist(), strict=True)
        return [{"site_id": name, "position_m": position_m} for name, position_m in places]


def _documents(reports: Columns) -> Iterator[dict[str, Any]]:
    """Each report as JSON holds it. Only tables and links need a `Report`, which takes far longer."""
    if LINKS in reports.names or any(tables.stacks for tables in reports.tables.values()):
        return (report.document() for report in reports.reports())
    columns = reports.document()["columns"]
    names = [name for name in Report.model_fields if name in columns]
    rows = zip(*(columns[name] for name in names), strict=True)
    return (
        {name: value for name, value in zip(names, row, strict=True) if value is not None} for row in rows
    )


def _packet_views(packets: Columns) -> list[dict[str, Any]]:
    if not packets:
        return []
    whole = (packets[name].astype(int).tolist() for name in ("packet_bytes", "priority"))
    rows = zip(packets.ids, packets.names["flow_id"], packets["arrival_ms"].tolist(), *whole, strict=True)
    return [
        {"vehicle_id": name, "flow_id": flow, "arrival_ms": ms, "packet_bytes": size, "priority": priority}
        for name, flow, ms, size, priority in rows
    ]
