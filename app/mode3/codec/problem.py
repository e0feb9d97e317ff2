"""The documents that hold reports: a problem, an allocation to verify, and a step of a cell."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from mode3.codec.intake import is_columns, read_reports
from mode3.codec.limits import Limits
from mode3.model.columns import Columns
from mode3.model.fleet import Fleet
from mode3.model.latest import LatestReports
from mode3.model.link_column import LINKS
from mode3.model.packets import keys_of
from mode3.model.period import Period
from mode3.model.positions import first_origin, require_one_kind
from mode3.schema.errors import ErrorDetail, InputError
from mode3.schema.fields import ID_SCHEMA, NUMBER, Input, as_documents, counted, optional, whole_number_in
from mode3.schema.own_radio import LOSS_SCHEMA
from mode3.schema.parse import read
from mode3.schema.report import NUMBER_FIELDS, TABLE_FIELDS, Report
from mode3.schema.settings import CellSettings, ClockMs, PeriodMs, Pool, Settings
from mode3.schema.table import packed_schema
from mode3.schema.verdict import Claim, Claims
from mode3.traffic.doubts import Doubts
from mode3.traffic.flows import Flows


def _describe_columns(schema: dict[str, Any]) -> None:
    columns = {}
    for name, field in Report.model_json_schema()["properties"].items():
        entry = {key: value for key, value in field.items() if key not in ("title", "description", "default")}
        forms = [{"type": "array", "items": entry}, entry]
        if name in NUMBER_FIELDS or name in TABLE_FIELDS:
            forms.append(packed_schema("Packed column", "vehicle by vehicle", 3))
        if name == LINKS:
            rows = {"type": "array", "items": {"type": "array", "items": LOSS_SCHEMA}}
            matrix = [rows, packed_schema("Packed matrix", "sender by sender", 2)]
            named = {"to": {"type": "array", "items": ID_SCHEMA}, "db": {"anyOf": matrix}}
            table = {"type": "object", "title": "Named matrix", "properties": named, "required": [*named]}
            forms += [*matrix, table]
        columns[name] = {"anyOf": forms}
    schema["properties"]["columns"] |= {
        "properties": columns,
        "required": ["vehicle_id"],
        "additionalProperties": False,
    }


class ReportColumns(BaseModel):
    """Many reports, as a column for each field of a report."""

    model_config = ConfigDict(extra="forbid", json_schema_extra=_describe_columns)

    columns: dict[str, Any] = Field(
        description="A column's first axis is the vehicle, with null where a vehicle has no value. "
        "One number or id stands for all. With a single vehicle, the first axis may be left out."
    )


def _as_reports(value: object) -> object:
    return read_reports(value).reports() if is_columns(value) else as_documents(value, "reports")


_ANY_FORM = list[Report] | Report | ReportColumns


class Problem(Settings):
    """One allocation window to solve."""

    period_ms: PeriodMs | None = optional(
        "The length of the window, over which its subframes lie. Default: 100."
    )
    start_ms: ClockMs | None = optional(
        "Makes it a cell's window that begins then, in which a packet that can still wait may go unanswered."
    )
    announced: list[Annotated[int, Field(ge=0), NUMBER]] | None = optional(
        "With `notice_ms`: the reports, by index, whose packets were heard of before this window."
    )
    vehicles: Annotated[list[Report], BeforeValidator(_as_reports, json_schema_input_type=_ANY_FORM)] = Field(
        []
    )

    @model_validator(mode="after")
    def _reports_fit(self) -> Self:
        if self.vehicles:
            _check(read_reports(self.vehicles), self)
        return self

    @classmethod
    def advise(cls, name: str) -> str:
        if name in CellSettings.model_fields:
            return "only a cell has it, so leave it out of a problem"
        if name in Report.model_fields:
            return "it belongs in each report, inside 'vehicles'"
        advice = {"columns": "it belongs inside 'vehicles'", "reports": "did you mean 'vehicles'?"}
        return advice.get(name) or super().advise(name)


def _check(reports: Columns, settings: Settings) -> None:
    reports.check(settings, "vehicles")
    require_one_kind(reports, reports, "vehicles")
    if (last := max(vars(settings).get("announced") or [-1])) >= len(reports):
        message = f"has the index {last}, but the problem has {counted(len(reports), 'report')}; count from 0"
        raise InputError([ErrorDetail(field="announced", message=message)])


def read_problem(data: object, field: str = "") -> tuple[Problem, Columns]:
    """A problem's settings and its reports, without making a `Report` of each."""
    try:
        settings, reports = _read_parts(data)
        _check(reports, settings)
        return settings, reports
    except InputError as error:
        raise error.within(field) from None


def _read_parts(data: object) -> tuple[Problem, Columns]:
    if isinstance(data, Mapping):
        settings = read(Problem, {key: value for key, value in data.items() if key != "vehicles"})
        return settings, read_reports(data.get("vehicles", []), "vehicles")
    settings = data if isinstance(data, Problem) else read(Problem, data)
    return settings, read_reports(settings.vehicles)


def fleet_of(settings: Settings, reports: Columns | Sequence[Report], limits: Limits | None = None) -> Fleet:
    """The fleet of a problem, whose reports must fit the pool."""
    vehicles, period = read_reports(reports), Period.of(settings, vars(settings).get("start_ms"))
    settings = settings.around(first_origin(vehicles, settings))
    announced = set[str]()
    if rows := vars(settings).get("announced"):
        announced.update(keys_of(vehicles.take(np.array(rows)), period.start_ms))
    if not vehicles.timed.any():
        return Fleet.in_window(settings, period, vehicles, None, announced)
    flows = Flows(limits, doubts := Doubts())
    doubts.on_places(vehicles, period)
    vehicles = flows.accept(vehicles, LatestReports(), period, period.start_ms, "vehicles")
    packets = flows.due(period, vehicles, lambda backlog: backlog.too_early(period))[0]
    if later := flows.count_pending() - len(packets) + flows.count_unbegun(period):
        doubts.say(
            "later",
            f"No answer is given to {counted(later, 'packet')} that this window is too early for: it runs "
            f"from {period.start_ms} to {period.end_ms} ms. Use a stepped cell, or a longer period_ms.",
        )
    return replace(Fleet.in_window(settings, period, vehicles, packets, announced), doubts=doubts.take())


def overridden(data: object, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The problem with some settings changed, each named by its path, such as `solver.admission`."""
    settings, reports = _read_parts(data)  # the reports need only fit the changed settings
    document = settings.model_dump(exclude={"vehicles"}, exclude_unset=True)
    for path, value in sorted(changes.items(), key=lambda change: "." in change[0]):
        section, _, name = path.rpartition(".")
        if section == "pool" and isinstance(document.get("pool"), str):
            document["pool"] = read(Pool, document["pool"]).model_dump(exclude_unset=True)
        inner = document.setdefault(section, {}) if section else document
        if not isinstance(inner, dict):
            raise InputError(f"there is no setting {path!r}; the sections are pool, solver and radio")
        inner[name] = value
    return document | {"vehicles": reports}


class Step(Input):
    """The reports that arrive before one window of a stepped cell."""

    reports: Annotated[Any, BeforeValidator(lambda value: value, json_schema_input_type=_ANY_FORM)] = ()
    start_ms: Annotated[float, NUMBER] | None = optional(
        "When the simulator expects the window to begin. If it begins at another time, the step is refused. "
        "It may also stand beside `columns`."
    )

    @model_validator(mode="before")
    @classmethod
    def _is_wrapped(cls, data: Any) -> Any:
        if isinstance(data, list) or (isinstance(data, dict) and "vehicle_id" in data):
            raise ValueError('the reports go inside an object; send {"reports": [...]} or {"columns": {...}}')
        return data


def read_step(data: Any) -> tuple[Columns, float | None]:
    """The reports in a step's body, which may also be just their columns, and its `start_ms`."""
    if is_columns(data):
        if "start_ms" not in data:
            return read_reports(data, "reports"), None
        data = {"reports": (columns := dict(data)), "start_ms": columns.pop("start_ms")}
    step = read(Step, data)
    return read_reports(step.reports, "reports"), step.start_ms


class Allocation(Input):
    """A problem, and grants from any scheduler."""

    problem: Problem
    grants: Claims


def read_allocation(data: object) -> tuple[Problem, Columns, list[Claim]]:
    """The settings, the reports and the grants."""
    if isinstance(data, dict) and "problem" in data:
        settings, reports = read_problem(data["problem"], "problem")
        claims = read(Allocation, data | {"problem": {}}).grants
    else:
        allocation = read(Allocation, data)
        (settings, reports), claims = read_problem(allocation.problem), allocation.grants
    ids, claimed = set(reports.ids), {claim.vehicle_id for claim in claims}
    for index, claim in enumerate(claims):
        # A result of mode3 0.1 calls the problem's vehicle 1.0 "1.0".
        whole = None if claim.vehicle_id in ids else whole_number_in(claim.vehicle_id)
        if whole in ids and whole not in claimed:
            claims[index] = claim.model_copy(update={"vehicle_id": whole})
    return settings, reports, claims
