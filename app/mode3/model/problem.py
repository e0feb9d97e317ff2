"""A vehicle's report, and the problem that a fleet of them makes."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from mode3.model.errors import ErrorDetail, InputError
from mode3.model.fields import ID_SCHEMA, NUMBER, Id, Input, as_list
from mode3.model.settings import CellSettings, Pool, Settings, Tolerance
from mode3.model.table import CqiTable, SinrTable, Table

_WORTH_PACKING = 32

Coordinate = Annotated[float, Field(ge=-1e9, le=1e9), NUMBER]
ClusterIds = Annotated[
    tuple[Id, ...],
    Field(fail_fast=True),
    BeforeValidator(as_list),
    WithJsonSchema({"anyOf": [{"type": "array", "items": ID_SCHEMA}, *ID_SCHEMA["anyOf"]]}),
]


class Report(Input):
    """What a vehicle tells the eNodeB: its demand, its channel, and whom it can hear."""

    vehicle_id: Id
    rate_mbps: Annotated[float, Field(gt=0, le=10_000, description="q, the rate asked for."), NUMBER]
    clusters: ClusterIds | None = Field(None, description="Without them, `position_m` is needed.")
    sinr_db: SinrTable | None = Field(
        None,
        description="An L×K table, a flat list of L·K, K values for every subframe, one wideband number, "
        "or any of these packed. `null` marks an unusable subchannel.",
    )
    cqi: CqiTable | None = Field(None, description="Instead of `sinr_db`, in the same forms. 0 is unusable.")
    tolerance_mbps: Tolerance | None = Field(None, description="Its own ε, in place of the cell's.")
    position_m: tuple[Coordinate, Coordinate] | None = Field(None, description="[x, y] on a plane.")

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.sinr_db is None) == (self.cqi is None):
            raise ValueError("give exactly one of sinr_db and cqi: a table, a list or one number")
        if self.clusters is None and self.position_m is None:
            raise ValueError("give clusters (a list of ids), or position_m ([x, y]) to derive them from")
        return self

    @property
    def table(self) -> Table:
        """Whichever of the two tables it holds."""
        table = self.sinr_db or self.cqi
        assert table is not None
        return table

    def document(self, packed: bool = False) -> dict[str, Any]:
        """The report as JSON holds it. With `packed`, a table is packed if that makes it smaller."""
        if not packed or self.table.values.size < _WORTH_PACKING:
            return self.model_dump(exclude_none=True)
        fields = {name: value for name, value in vars(self).items() if value is not None}
        return fields | {"cqi" if self.cqi else "sinr_db": self.table.pack()}

    def misfit(self, pool: Pool) -> str | None:
        """Why its table does not fit the pool, or None if it does."""
        return self.table.misfit(pool.subframes, pool.subchannels)


def check_reports(reports: Sequence[Report], pool: Pool, field: str) -> None:
    """Raise InputError unless every table fits the pool and no vehicle appears twice."""
    faults = []
    first: dict[str, int] = {}
    for index, report in enumerate(reports):
        name = report.vehicle_id
        place = f"{field}[{index}]." if field or len(reports) > 1 else ""
        if message := report.misfit(pool):
            table = "cqi" if report.cqi else "sinr_db"
            faults.append(ErrorDetail(field=place + table, vehicle_id=name, message=message))
        if first.setdefault(name, index) != index:
            message = f"appears twice (first at index {first[name]}); give each vehicle its own id, once"
            faults.append(ErrorDetail(field=place + "vehicle_id", vehicle_id=name, message=message))
    if faults:
        raise InputError(faults)


Reports = Annotated[list[Report], BeforeValidator(as_list, json_schema_input_type=list[Report] | Report)]


class Problem(Settings):
    """One allocation window to solve."""

    vehicles: Reports = Field([])

    @model_validator(mode="after")
    def _reports_fit(self) -> Self:
        check_reports(self.vehicles, self.pool, "vehicles")
        return self

    @classmethod
    def _advise(cls, name: str) -> str:
        if name in CellSettings.model_fields:
            return "only a cell has it, so leave it out of a problem"
        return super()._advise(name)


class Step(Input):
    """The reports that arrive before one window of a stepped cell."""

    reports: Reports = Field([])

    @model_validator(mode="before")
    @classmethod
    def _is_wrapped(cls, data: Any) -> Any:
        if isinstance(data, list) or (isinstance(data, dict) and "vehicle_id" in data):
            raise ValueError('the reports go inside an object; send {"reports": [...]}')
        return data
