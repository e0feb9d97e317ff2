"""A result whose grants are columns: lists on the wire, and numpy arrays in Python."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, GetPydanticSchema, create_model
from pydantic_core import core_schema

from mode3.arrays import Floats, Ints
from mode3.model.phy.resources import subchannels_of
from mode3.model.schema.fields import read_id
from mode3.model.schema.result import Grant, GrantStatus, Reason, Result


def _array(item: core_schema.CoreSchema, kind: type, null: int | None = None) -> GetPydanticSchema:
    def read(values: list[Any]) -> NDArray[Any]:
        return np.array([null if value is None else value for value in values] if null else values, kind)

    def write(array: NDArray[Any]) -> list[Any]:
        return [None if value == null else value for value in array.tolist()]

    schema = core_schema.no_info_after_validator_function(
        read,
        core_schema.list_schema(core_schema.nullable_schema(item) if null else item),
        serialization=core_schema.plain_serializer_function_ser_schema(write),
    )
    return GetPydanticSchema(lambda *_: schema)


Texts = Annotated[NDArray[np.str_], _array(core_schema.str_schema(), np.str_)]
Counts = Annotated[Ints, _array(core_schema.int_schema(ge=0, lt=2**62), np.int64)]
Indices = Annotated[Ints, _array(core_schema.int_schema(ge=0, lt=2**62), np.int64, null=-1)]
Rates = Annotated[Floats, _array(core_schema.float_schema(), np.float64)]


_COLUMNS: dict[Any, Any] = {str: Texts, GrantStatus: Texts, Reason | str | None: Texts, str | None: Texts}
_COLUMNS |= {int | None: Indices, float: Rates}
_FIELDS: dict[str, Any] = {
    name: (_COLUMNS[field.annotation], Field(description=field.description))
    for name, field in Grant.model_fields.items()
    if field.annotation in _COLUMNS and name != "window"  # which the result has
}
_OfGrant: Any = create_model("_OfGrant", **_FIELDS)


class GrantColumns(_OfGrant):  # type: ignore[misc]
    """Every grant of a window. A number that does not apply is null (-1 in Python), and such a text empty."""

    first_subchannel: Indices
    width: Counts = Field(description="How many subchannels; they are adjacent in a contiguous pool.")
    subchannel_mask: Counts = Field(description="The sum of 2^k over its subchannels k.")
    riv: Indices = Field(description="Of DCI format 5A, whose lowest subchannel is `first_subchannel`.")

    if TYPE_CHECKING:

        def __getattr__(self, column: str) -> NDArray[Any]: ...

    def __len__(self) -> int:
        return len(self.vehicle_id)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GrantColumns) and self.model_dump() == other.model_dump()

    def rows(self, vehicle_ids: Iterable[object]) -> Ints:
        """Where these vehicles are in each column. Raises KeyError for one that has no grant."""
        row = {name: index for index, name in enumerate(self.vehicle_id.tolist())}
        return np.array([row[read_id(name)] for name in vehicle_ids], np.intp)

    def claims(self) -> list[dict[str, Any]]:
        """The grants as the verifier takes them."""
        checked = {"vehicle_id", "status", "subframe", "rate_mbps", "mcs", "transport_block_bytes"}
        columns = self.model_dump(include=checked)
        columns["subchannels"] = list(map(subchannels_of, self.subchannel_mask.tolist()))
        if len(set(map(len, columns.values()))) > 1:
            raise ValueError("the columns differ in length; give each an entry for each vehicle")
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


class ColumnResult(Result):
    """A result with its grants as columns."""

    grants: GrantColumns  # type: ignore[assignment]
