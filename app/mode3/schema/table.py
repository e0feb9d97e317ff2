"""A vehicle's channel table: the shapes in which it is written, and the values that it may hold."""

from dataclasses import dataclass
from math import prod
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

from mode3.arrays import Floats
from mode3.schema.fields import counted
from mode3.schema.packed import PACKINGS, Stored, as_lists, compact, expand, numbers, unpack
from mode3.schema.settings import Pool


@dataclass(frozen=True, eq=False)
class Table:
    """SINR or CQI values in the shape in which they were reported."""

    stored: Stored

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and np.array_equal(self.values, other.values, equal_nan=True)

    @property
    def values(self) -> Floats:
        """NaN stands for `null`."""
        return expand(self.stored)

    def tolist(self) -> Any:
        """The table as JSON holds it."""
        return as_lists(self.stored)


def misfit(shape: tuple[int, ...], pool: Pool) -> str | None:
    """Why a table of this shape does not fit the pool, or None if it does."""
    subframes, subchannels = pool.subframes, pool.subchannels
    cells = subframes * subchannels
    if prod(shape) == 1 or shape in ((subframes, subchannels), (cells,), (subchannels,), (1, subchannels)):
        return None
    found = f"a {shape[0]}×{shape[1]} table" if len(shape) == 2 else f"a list of {shape[0]}"
    if shape == (subchannels, subframes):
        found += ", which looks transposed"
    return (
        f"expected a {subframes}×{subchannels} table ({counted(subframes, 'subframe')} as rows, "
        f"{counted(subchannels, 'subchannel')} in each), a flat list of {cells}, a list of {subchannels} "
        f"for every subframe, or one number; got {found}"
    )


def packed_schema(title: str, order: str, axes: int) -> dict[str, Any]:
    return {
        "type": "object",
        "title": title,
        "description": f"Little-endian values, {order}. `centi16` is int16 hundredths with -32768 "
        "for null; in the float forms NaN is null.",
        "properties": {
            "packed": {"enum": list(PACKINGS)},
            "base64": {"type": "string"},
            "shape": {"type": "array", "items": {"type": "integer", "minimum": 1}, "maxItems": axes},
        },
        "required": ["packed", "base64"],
        "additionalProperties": False,
    }


@dataclass(frozen=True)
class Scale:
    """The values that one kind of table may hold."""

    low: int
    high: int
    whole: bool
    expected: str

    def checked(self, stored: Stored) -> Stored:
        """One table or a stack of them, in its smallest form. Raises ValueError for a value off the scale."""
        if stored.size == 0:
            raise ValueError(f"is empty; expected {self.expected}, as a table, a list or one number")
        unit = 100 if stored.dtype == np.int16 else 1
        plain = self.low * unit <= stored.min() and stored.max() <= self.high * unit  # not so with a null
        if not plain or (self.whole and np.count_nonzero(stored % unit)):
            values = expand(stored)
            wrong = (values < self.low) | (values > self.high)
            if self.whole:
                wrong |= values > np.floor(values)
            if np.count_nonzero(wrong):
                at = np.unravel_index(wrong.argmax(), values.shape)
                found = f"{values[at]:.10g}" if np.isfinite(values[at]) else "NaN or Infinity"
                place = " at " + "".join(f"[{i}]" for i in at) if at else ""
                raise ValueError(
                    f"expected {self.expected}, or null for an unusable subchannel; got {found}{place}"
                )
        return stored if unit == 100 else compact(stored)

    def read(self, value: object) -> Table:
        if isinstance(value, Table):
            return Table(self.checked(value.stored))
        return Table(self.checked(unpack(value) if isinstance(value, dict) else numbers(value)))

    def write(self, table: Table) -> Any:
        return np.nan_to_num(table.values).astype(int).tolist() if self.whole else table.tolist()

    def schema(self) -> dict[str, Any]:
        number = {"type": "integer" if self.whole else "number", "minimum": self.low, "maximum": self.high}
        row = {"type": "array", "minItems": 1, "items": {"anyOf": [number, {"type": "null"}]}}
        packed = packed_schema("Packed table", "row by row", 2)
        return {"anyOf": [{"type": "array", "minItems": 1, "items": row}, row, number, packed]}


SINR = Scale(-300, 300, False, "a SINR in dB between -300 and 300")
CQI = Scale(0, 15, True, "a whole CQI from 0 to 15")
SinrTable = Annotated[
    Table, PlainValidator(SINR.read), PlainSerializer(SINR.write), WithJsonSchema(SINR.schema())
]
CqiTable = Annotated[
    Table, PlainValidator(CQI.read), PlainSerializer(CQI.write), WithJsonSchema(CQI.schema())
]
