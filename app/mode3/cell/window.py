"""A published window, and the documents that are made from it."""

from dataclasses import dataclass
from functools import cached_property

from pydantic_core import to_json

from mode3.cell.jobs import Solved
from mode3.model.problem import Report
from mode3.model.settings import CellSettings, Settings
from mode3.model.state import CellInfo

_REPORT_OVERHEAD_BYTES = 1500


@dataclass
class Window:
    """What went into a window, and what came out."""

    number: int
    settings: CellSettings
    reports: list[Report]
    summary_json: bytes
    grants_json: dict[str, bytes]

    @classmethod
    def of(cls, number: int, settings: CellSettings, reports: list[Report], solved: Solved) -> "Window":
        summary = solved.summary.model_dump_json(exclude={"grants"}).encode()
        return cls(number, settings, reports, summary, solved.grants_json)

    @cached_property
    def size_bytes(self) -> int:
        """About how much memory it holds."""
        return sum(report.table.values.nbytes + _REPORT_OVERHEAD_BYTES for report in self.reports)

    def result_json(self) -> bytes:
        return b'%b,"grants":[%b]}' % (self.summary_json[:-1], b",".join(self.grants_json.values()))

    def problem_json(self, packed: bool = False) -> bytes:
        """The problem that it solved, with the cell's time limit written out."""
        settings = self.settings.model_dump(include=set(Settings.model_fields))
        settings["solver"]["time_limit_ms"] = self.settings.time_limit_ms
        # Encoded one by one, so that another thread can run in between.
        vehicles = b",".join(to_json(report.document(packed)) for report in self.reports)
        return b'%b,"vehicles":[%b]}' % (to_json(settings)[:-1], vehicles)

    def view_json(self, cell: CellInfo) -> bytes:
        default_mbps = self.settings.tolerance_mbps
        vehicles = [
            {
                "vehicle_id": report.vehicle_id,
                "rate_mbps": report.rate_mbps,
                "tolerance_mbps": default_mbps if report.tolerance_mbps is None else report.tolerance_mbps,
                "clusters": report.clusters or (),
                "position_m": report.position_m,
            }
            for report in self.reports
        ]
        info = cell.model_copy(update=dict(self.settings))
        return b'{"cell":%b,"vehicles":%b,"result":%b}' % (
            to_json(info),
            to_json(vehicles),
            self.result_json(),
        )
