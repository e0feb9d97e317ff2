"""What one vehicle tells the eNodeB. A field is declared here alone: its column follows from its type."""

import re
from collections.abc import Mapping, Set
from types import NoneType
from typing import Annotated, Any, Self, get_args, get_type_hints

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema, model_validator

from mode3.phy.standard import MAX_MCS
from mode3.schema.errors import ErrorDetail, InputError
from mode3.schema.fields import ID_SCHEMA, NUMBER, Id, Input, absent, as_list, optional
from mode3.schema.hints import meant_field
from mode3.schema.own_radio import PathLossTable, PowerDbm
from mode3.schema.packed import WORTH_PACKING, pack
from mode3.schema.place import Latitude, Longitude, Position
from mode3.schema.settings import LATEST_MS, CellSettings, Pool, Tolerance
from mode3.schema.table import CQI, SINR, CqiTable, SinrTable, Table, misfit

TABLE_FIELDS = {"sinr_db": SINR, "cqi": CQI}
DEFAULT_PRIORITY, LOWEST_PRIORITY = 5, 8
URGENT_PRIORITY = 2  # congestion control never thins this one, or a higher
DEFAULT_FLOW = "default"
FLOW_FIELDS = ("flow_id", "arrival_ms", "interval_ms", "delay_budget_ms")
SHORTEST_INTERVAL_MS, LONGEST_INTERVAL_MS = 10, 10_000
USUAL_BUDGET_MS, LONGEST_BUDGET_MS = 100, 1000
USUAL_MAX_INTERVAL_MS = 1000

_MOTION = re.compile(r"speed|velocity|heading|bearing|direction|accel", re.I)

Priority = Annotated[
    int,
    Field(ge=1, le=LOWEST_PRIORITY),
    NUMBER,
    BeforeValidator(lambda value: DEFAULT_PRIORITY if value is None else value),
]
ClusterIds = Annotated[
    tuple[Id, ...],
    Field(fail_fast=True),
    BeforeValidator(as_list),
    WithJsonSchema({"anyOf": [{"type": "array", "items": ID_SCHEMA}, *ID_SCHEMA["anyOf"]]}),
]


def _once_or_spaced(interval_ms: float) -> float:
    if 0 < interval_ms < SHORTEST_INTERVAL_MS:
        allowed = f"{SHORTEST_INTERVAL_MS} to {LONGEST_INTERVAL_MS} ms, or 0 for one packet only"
        raise ValueError(f"expected {allowed}; got {interval_ms:g}")
    return interval_ms


Arrival = Annotated[float, Field(ge=-LATEST_MS, le=LATEST_MS), NUMBER]
Interval = Annotated[float, Field(ge=0, le=LONGEST_INTERVAL_MS), NUMBER, AfterValidator(_once_or_spaced)]
MaxInterval = Annotated[float, Field(ge=SHORTEST_INTERVAL_MS, le=LONGEST_INTERVAL_MS), NUMBER]
DelayBudget = Annotated[float, Field(ge=1, le=LONGEST_BUDGET_MS), NUMBER]


def lone_table(fields: Mapping[str, Any]) -> str | None:
    """The name of the one table field that is there, null or not."""
    names = [name for name in TABLE_FIELDS if name in fields]
    return names[0] if len(names) == 1 else None


def require_complete(given: Set[str], vehicle_id: str | None = None) -> None:
    """The rules across fields, for one report or for all that give the same fields. Raises ValueError."""
    packet, tables = "packet_bytes" in given, len(given & TABLE_FIELDS.keys())
    if not packet and "rate_mbps" not in given:
        message = "is required, or else packet_bytes; add one of them"
        raise InputError([ErrorDetail(field="rate_mbps", vehicle_id=vehicle_id, message=message)])
    if packet and "rate_mbps" in given:
        raise ValueError("give exactly one of rate_mbps and packet_bytes (one packet in each window)")
    if packet and "tolerance_mbps" in given:
        raise ValueError("a packet is sent whole, so it has no tolerance_mbps; leave that out")
    if not packet and "mcs" in given:
        raise ValueError("only a packet has an mcs; leave it out, or give packet_bytes for rate_mbps")
    if not packet and (timed := [name for name in FLOW_FIELDS if name in given]):
        message = "only packets have flows and times; leave it out, or give packet_bytes for rate_mbps"
        raise InputError([ErrorDetail(field=timed[0], vehicle_id=vehicle_id, message=message)])
    if tables > 1 or not (tables or packet):
        raise ValueError("give exactly one of sinr_db and cqi: a table, a list or one number")
    if ("latitude_deg" in given) != ("longitude_deg" in given):
        raise ValueError("give both latitude_deg and longitude_deg")
    if given >= {"position_m", "latitude_deg"}:
        raise ValueError("give position_m, or latitude_deg and longitude_deg, but not both")
    if not given & {"clusters", "position_m", "latitude_deg"}:
        raise ValueError(
            "give clusters (a list of ids), or position_m ([x, y]) to derive them from, "
            "or latitude_deg and longitude_deg"
        )


class Report(Input):
    """What a vehicle tells the eNodeB: its demand, its channel, and whom it can hear."""

    vehicle_id: Id
    rate_mbps: Annotated[float, Field(gt=0, le=10_000), NUMBER] | None = Field(
        None, description="q, the rate asked for. Give this or `packet_bytes`."
    )
    packet_bytes: Annotated[int, Field(ge=0, le=10**12), NUMBER] | None = Field(
        None,
        exclude_if=absent,
        description="A packet's size, headers included; it needs no channel report. 0 ends the flow, and "
        "the vehicle listens.",
    )
    mcs: Annotated[int, Field(ge=0, le=MAX_MCS), NUMBER] | None = Field(
        None, exclude_if=absent, description="Fixes the packet's MCS. Default: the lowest that holds it."
    )
    priority: Priority = Field(
        DEFAULT_PRIORITY, exclude_if=DEFAULT_PRIORITY.__eq__, description="The PPPP: 1 is the highest."
    )
    flow_id: Id | None = optional("One of the vehicle's flows, of which it may have 8. Default: `default`.")
    arrival_ms: Arrival | None = optional(
        "When the packet is ready, on the cell's clock. Default: the start of the window that takes it."
    )
    interval_ms: Interval | None = optional(
        "The next ones arrive this far apart: 10 or more, or 0 for one packet only. Default: the period."
    )
    delay_budget_ms: DelayBudget | None = optional(
        "It goes on air before this has passed. Default: the interval, at most 100; 100 for one packet."
    )
    max_interval_ms: MaxInterval | None = optional(
        "With `solver.congestion_control`: the longest silence that thinning may cause it. Default: 1000."
    )
    site_id: Id | None = optional("With `sites`: the one that serves it. Default: the nearest.")
    clusters: ClusterIds | None = Field(None, description="Without them, a position is needed.")
    sinr_db: SinrTable | None = Field(
        None,
        description="An L×K table, a flat list of L·K, K values for every subframe, one wideband number, "
        "or any of these packed. `null` marks an unusable subchannel.",
    )
    cqi: CqiTable | None = Field(None, description="Instead of `sinr_db`, in the same forms. 0 is unusable.")
    tolerance_mbps: Tolerance | None = Field(None, description="Its own ε, in place of the cell's.")
    position_m: Position | None = Field(
        None, description="[x, y] on a plane. A third value, the height, is ignored."
    )
    latitude_deg: Latitude | None = optional(
        "With `longitude_deg`, instead of `position_m`. North is positive."
    )
    longitude_deg: Longitude | None = optional("East is positive. Both are on WGS 84, as GPS gives them.")
    power_dbm: PowerDbm | None = optional("Its own, in place of the cell's `radio.power_dbm`.")
    path_loss_db: PathLossTable | None = optional(
        "The mean loss to other vehicles, by id. It holds both ways, unless the other end gives its own."
    )

    @model_validator(mode="before")
    @classmethod
    def _lone_null_is_unusable(cls, data: Any) -> Any:
        """Only for a rate. A packet needs no channel report, so there null stands for none."""
        name = lone_table(data) if isinstance(data, dict) and data.get("packet_bytes") is None else None
        return data | {name: [None]} if name and data[name] is None else data

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        require_complete({name for name, value in vars(self).items() if value is not None}, self.vehicle_id)
        return self

    @classmethod
    def advise(cls, name: str) -> str:
        if _MOTION.search(name):
            return "leave it out, since a cell works out motion from the positions"
        settings = {field: field for field in CellSettings.model_fields}
        settings |= {field: f"{section}.{field}" for field, section in CellSettings.sections().items()}
        field, setting = meant_field(name, cls.model_fields), meant_field(name, settings)
        if setting and not field:
            return f"a report has no such field; did you mean the setting {settings[setting]!r}?"
        also = f" For the whole cell, there is the setting {settings[name]!r}." if name in settings else ""
        return super().advise(name) + also

    @property
    def table(self) -> Table | None:
        """Whichever of the two tables it holds. A packet may have neither."""
        return self.sinr_db or self.cqi

    def document(self, packed: bool = False) -> dict[str, Any]:
        """The report as JSON holds it. With `packed`, a table is packed if that makes it smaller."""
        if not packed or not self.table or self.table.stored.size < WORTH_PACKING:
            return self.model_dump(exclude_none=True)
        fields = self.model_dump(exclude_none=True, exclude=set(TABLE_FIELDS))
        return fields | {"cqi" if self.cqi else "sinr_db": pack(self.table.stored)}

    def misfit(self, pool: Pool) -> str | None:
        """Why its table does not fit the pool, or None if it does."""
        return misfit(self.table.stored.shape, pool) if self.table else None


_TYPES = {
    name: get_args(hint)[0] if NoneType in get_args(hint) else hint
    for name, hint in get_type_hints(Report).items()
    if name in Report.model_fields and name != "vehicle_id"
}
_SHAPES: dict[Any, tuple[int, ...]] = {int: (), float: (), tuple[float, float]: (2,)}
NUMBER_FIELDS = {name: _SHAPES[kind] for name, kind in _TYPES.items() if kind in _SHAPES}  # with their shapes
WHOLE_FIELDS = {name for name, kind in _TYPES.items() if kind is int}
ID_FIELDS = {name for name, kind in _TYPES.items() if kind is str}
DEFAULTS = {name: default for name in _TYPES if (default := Report.model_fields[name].default) is not None}
