"""A result whose grants are columns: lists on the wire, and numpy arrays in Python."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, GetPydanticSchema, create_model
from pydantic.fields import FieldInfo
from pydantic_core import core_schema

from mode3.arrays import Floats, Ints
from mode3.phy.resources import subchannels_of
from mode3.schema.fields import read_id
from mode3.schema.result import Grant, GrantStatus, Reason, Result, SlotMs, Transmission

REPEATS = ("repeat", "repeat2")  # how the names of each later copy's columns begin


def _array(item: core_schema.CoreSchema, kind: type | None, null: float | None = None) -> GetPydanticSchema:
    def read(values: list[Any]) -> NDArray[Any]:
        filled = [null if value is None else value for value in values] if null else values
        return np.array(filled, kind or (None if values else np.int64))

    def write(array: NDArray[Any]) -> list[Any]:
        return [None if value == null or value != value else value for value in array.tolist()]

    schema = core_schema.no_info_after_validator_function(
        read,
        core_schema.list_schema(core_schema.nullable_schema(item) if null else item),
        serialization=core_schema.plain_serializer_function_ser_schema(write),
    )
    return GetPydanticSchema(lambda *_: schema)


Texts = Annotated[NDArray[np.str_], _array(core_schema.str_schema(), np.str_)]
Counts = Annotated[Ints, _array(core_schema.int_schema(ge=0, lt=2**62), np.int64)]
Indices = Annotated[Ints, _array(core_schema.int_schema(ge=0, lt=2**62), np.int64, null=-1)]
_INSTANT = core_schema.union_schema(
    [core_schema.int_schema(ge=0, lt=2**62, strict=True), core_schema.float_schema(ge=0, lt=2**62)],
    metadata={"pydantic_js_functions": [lambda *_: {"type": "number", "minimum": 0}]},
)
Instants = Annotated[NDArray[Any], _array(_INSTANT, None, null=-1)]  # whole numbers in LTE, and floats in NR
Rates = Annotated[Floats, _array(core_schema.float_schema(), np.float64)]
Times = Annotated[Floats, _array(core_schema.float_schema(), np.float64, null=np.nan)]
_COLUMNS: dict[Any, Any] = {str: Texts, GrantStatus: Texts, Reason | str | None: Texts, str | None: Texts}
_COLUMNS |= {int | None: Indices, float: Rates, float | None: Times, SlotMs | None: Instants}


def _occasional(null: object, description: str | None) -> Any:
    """A column that is on the wire only where it applies. In Python it is always there."""
    return Field(
        default_factory=lambda given: np.full(len(given.get("vehicle_id", ())), null),
        exclude_if=lambda column: not np.count_nonzero((column != null) & (column == column)),
        description=description,
    )


def _column(name: str, field: FieldInfo) -> tuple[Any, Any]:
    kind = _COLUMNS[field.annotation]
    if name == "vehicle_id" or (name in Transmission.model_fields and name != "slot_number"):
        return kind, Field(description=field.description)
    return kind, _occasional("" if kind is Texts else np.nan if kind is Times else -1, field.description)


_FIELDS: dict[str, Any] = {
    name: _column(name, field)
    for name, field in Grant.model_fields.items()
    if field.annotation in _COLUMNS and name != "window"  # which the result has
}
_OfGrant: Any = create_model("_OfGrant", **_FIELDS)


class GrantColumns(_OfGrant):
    """A row for each grant, or for each packet answered.

    A number that does not apply is null (in Python -1, or NaN for `arrival_ms`), and such a text is empty.
    """

    first_subchannel: Indices
    width: Counts = Field(description="How many subchannels; they are adjacent in a contiguous pool.")
    subchannel_mask: Counts = Field(description="The sum of 2^k over its subchannels k.")
    riv: Indices = Field(description="Of DCI format 5A, whose lowest subchannel is `first_subchannel`.")
    time_gap: Indices = _occasional(-1, "With `solver.repeats`: of DCI format 5A; 0 without a repeat.")
    repeat_send_ms: Instants = _occasional(-1, "With `solver.repeats`.")
    repeat_subframe: Indices = _occasional(-1, "With `solver.repeats`.")
    repeat_first_subchannel: Indices = _occasional(-1, "With `solver.repeats`.")
    friv: Indices = _occasional(
        -1, "In NR: of DCI format 3_0, whose lowest subchannel is `first_subchannel`."
    )
    triv: Indices = _occasional(-1, "In NR: of DCI format 3_0; 0 without a repeat.")
    repeat2_send_ms: Instants = _occasional(-1, "In NR, with `solver.repeats`: of the third copy.")
    repeat2_subframe: Indices = _occasional(-1, "Likewise.")
    repeat2_first_subchannel: Indices = _occasional(-1, "Likewise.")

    if TYPE_CHECKING:

        def __getattr__(self, column: str) -> NDArray[Any]: ...

    def __len__(self) -> int:
        return len(self.vehicle_id)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GrantColumns) and self.model_dump() == other.model_dump()

    def rows(self, vehicle_ids: Iterable[object]) -> Ints:
        """Where these vehicles are in each column. Raises KeyError for one that has no row, or several."""
        ids, wanted = self.vehicle_id.tolist(), list(map(read_id, vehicle_ids))
        row = {name: index for index, name in enumerate(ids)}
        several = (
            {name for index, name in enumerate(ids) if row[name] != index} if len(row) < len(ids) else ()
        )
        for name in wanted:
            if name not in row or name in several:
                raise KeyError(f"vehicle {name!r} has {ids.count(name)} rows; with flows, use owners(ids)")
        return np.array([row[name] for name in wanted], np.intp)

    def owners(self, vehicle_ids: Iterable[object]) -> Ints:
        """For each row, where its vehicle first is among these; -1 if it is not, as when it has left."""
        index = {name: i for i, name in reversed(list(enumerate(map(read_id, vehicle_ids))))}
        return np.array([index.get(name, -1) for name in self.vehicle_id.tolist()], np.intp)

    def claims(self) -> list[dict[str, Any]]:
        """The grants as the verifier takes them."""
        columns = self.model_dump()
        if len(set(map(len, columns.values()))) > 1:
            raise ValueError("the columns differ in length; give each an entry for each vehicle")
        claims = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        for claim in claims:
            claim["subchannels"] = subchannels_of(claim["subchannel_mask"])
            claim["flow_id"] = claim.get("flow_id") or None
            if claim["riv"] is not None:
                fields = {"riv": claim["riv"], "time_gap": claim.get("time_gap")}
                claim["dci_5a"] = fields | {"lowest_subchannel": claim["first_subchannel"]}
            if claim.get("friv") is not None:
                fields = {"friv": claim["friv"], "triv": claim.get("triv")}
                claim["dci_3_0"] = fields | {"lowest_subchannel": claim["first_subchannel"]}
            for name in REPEATS:
                if (subframe := claim.get(f"{name}_subframe")) is not None:
                    first = claim.get(f"{name}_first_subchannel") or 0
                    run = list(range(first, first + len(claim["subchannels"])))
                    again = {
                        "subframe": subframe,
                        "subchannels": run,
                        "send_ms": claim.get(f"{name}_send_ms"),
                    }
                    claim.setdefault("repeats", []).append(again)
                    claim.setdefault("repeat", again)
        return claims


class ColumnResult(Result):
    """A result with its grants as columns."""

    grants: GrantColumns  # type: ignore[assignment]
