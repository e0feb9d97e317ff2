"""A vehicle's channel table: the forms in which it is written, and its packed form."""

import base64
import binascii
from dataclasses import dataclass
from itertools import chain
from math import prod
from numbers import Real
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

from mode3.model.arrays import Floats
from mode3.model.fields import show

_PACKINGS = {"centi16": "<i2", "float32": "<f4", "float64": "<f8"}
_CENTI_NULL = -32768
_PLAIN_TYPES = {float, int, type(None)}


@dataclass(frozen=True, eq=False)
class Table:
    """SINR or CQI values in the shape in which they were reported. NaN stands for `null`."""

    values: Floats

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and np.array_equal(self.values, other.values, equal_nan=True)

    def tolist(self) -> Any:
        """The table as JSON holds it."""
        missing = np.isnan(self.values)
        if not missing.any():
            return self.values.tolist()
        return np.where(missing, None, self.values.astype(object)).tolist()  # type: ignore[call-overload]

    def pack(self) -> dict[str, Any]:
        """The smallest packed form that loses nothing."""
        values = self.values
        centi = np.rint(values * 100)
        if not np.count_nonzero(centi / 100 != values):  # the usual case, in a third of the time
            packing, data = "centi16", centi
        elif np.array_equal(centi / 100, values, equal_nan=True):
            packing, data = "centi16", np.where(np.isnan(values), _CENTI_NULL, centi)
        elif np.array_equal(values.astype(np.float32), values, equal_nan=True):
            packing, data = "float32", values
        else:
            packing, data = "float64", values
        text = base64.b64encode(data.astype(_PACKINGS[packing]).tobytes()).decode()
        return {"packed": packing, "shape": list(values.shape), "base64": text}

    def misfit(self, subframes: int, subchannels: int) -> str | None:
        """Why the table does not fit this pool, or None if it does."""
        shape, cells = self.values.shape, subframes * subchannels
        if self.values.size == 1 or shape in (
            (subframes, subchannels),
            (cells,),
            (subchannels,),
            (1, subchannels),
        ):
            return None
        found = f"a {shape[0]}×{shape[1]} table" if len(shape) == 2 else f"a list of {shape[0]}"
        if shape == (subchannels, subframes):
            found += ", which looks transposed"
        return (
            f"expected a {subframes}×{subchannels} table ({subframes} subframes as rows, {subchannels} "
            f"subchannels in each), a flat list of {cells}, a list of {subchannels} for every subframe, "
            f"or one number; got {found}"
        )


def _unpack(form: dict[Any, Any]) -> Floats:
    packing, text, shape = form.get("packed"), form.get("base64"), form.get("shape")
    known = isinstance(packing, str) and packing in _PACKINGS
    if not known or not isinstance(text, str) or form.keys() - {"packed", "base64", "shape"}:
        raise ValueError(f"a packed table has 'packed' ({', '.join(_PACKINGS)}), 'base64' and maybe 'shape'")
    try:
        data = np.frombuffer(binascii.a2b_base64(text, strict_mode=True), _PACKINGS[str(packing)])
    except ValueError as error:
        raise ValueError(f"'base64' must be standard base64 of whole {packing} values ({error})") from None
    if shape is not None:
        sizes = isinstance(shape, list) and len(shape) <= 2 and all(type(n) is int and n > 0 for n in shape)
        if not sizes or prod(shape) != data.size:
            raise ValueError(f"'shape' must be [rows, columns] of the {data.size} values, not {show(shape)}")
        data = data.reshape(shape)
    if packing == "centi16":
        values: Floats = data / 100
        values[data == _CENTI_NULL] = np.nan
        return values
    with np.errstate(invalid="ignore"):  # a signalling NaN is a null like any other
        return data.astype(np.float64)


def _flatten(value: object) -> tuple[list[Any], tuple[int, ...]]:
    if not isinstance(value, list | tuple):
        return [value], ()
    if not value or not isinstance(value[0], list | tuple | np.ndarray):
        return list(value), (len(value),)
    if not set(map(type, value)) <= {list, tuple, np.ndarray} or len(set(map(len, value))) > 1:
        lengths = [len(row) if isinstance(row, list | tuple | np.ndarray) else None for row in value]
        row = next(i for i, length in enumerate(lengths) if length != lengths[0])
        found = "is not a list" if lengths[row] is None else f"has {lengths[row]}"
        raise ValueError(
            f"the table is ragged: row 0 has {lengths[0]} values, row {row} {found}; expected a row "
            "for each subframe with a value for each subchannel (null if unusable)"
        )
    return list(chain.from_iterable(value)), (len(value), len(value[0]))


def _numbers(value: object) -> Floats:
    """The values as an array, with NaN for null and infinity for a NaN that was sent as such."""
    if isinstance(value, Table):
        return value.values
    if isinstance(value, dict):
        return _unpack(value)
    if isinstance(value, np.ndarray):
        if value.dtype.kind in "fiu" and value.ndim <= 2:
            return np.asarray(np.fmin(value, np.inf, dtype=np.float64))
        value = value.tolist()
    flat, shape = _flatten(value)
    if not set(map(type, flat)) <= _PLAIN_TYPES:
        for item in flat:
            if item is not None and (isinstance(item, bool) or not isinstance(item, Real)):
                raise ValueError(f"expected numbers or null, at most two lists deep; found {show(item)}")
    try:
        values = np.array(flat, dtype=np.float64)
    except OverflowError:
        raise ValueError("holds a number with hundreds of digits; check the units") from None
    missing = np.isnan(values)
    if missing.any():
        values[missing & np.array([item is not None for item in flat])] = np.inf
    return values.reshape(shape)


def _table_type(low: float, high: float, whole: bool, expected: str) -> tuple[Any, ...]:
    def read(value: object) -> Table:
        if (type(value) is int or (type(value) is float and not whole)) and low <= value <= high:
            return Table(np.array(value, np.float64))  # one wideband number needs none of the array checks
        values = _numbers(value)
        if values.size == 0:
            raise ValueError(f"is empty; expected {expected}, as a table, a list or one number")
        wrong = (values < low) | (values > high)
        if whole:
            wrong |= values > np.floor(values)
        if np.count_nonzero(wrong):
            at = np.unravel_index(wrong.argmax(), values.shape)
            found = f"{values[at]:.10g}" if np.isfinite(values[at]) else "NaN or Infinity"
            place = " at " + "".join(f"[{i}]" for i in at) if at else ""
            raise ValueError(f"expected {expected}, or null for an unusable subchannel; got {found}{place}")
        return Table(values)

    def write(table: Table) -> Any:
        return np.nan_to_num(table.values).astype(int).tolist() if whole else table.tolist()

    number = {"type": "integer" if whole else "number", "minimum": low, "maximum": high}
    row = {"type": "array", "minItems": 1, "items": {"anyOf": [number, {"type": "null"}]}}
    packed = {
        "type": "object",
        "title": "Packed table",
        "description": "Little-endian values, row by row. `centi16` is int16 hundredths with -32768 "
        "for null; in the float forms NaN is null.",
        "properties": {
            "packed": {"enum": list(_PACKINGS)},
            "base64": {"type": "string"},
            "shape": {"type": "array", "items": {"type": "integer", "minimum": 1}, "maxItems": 2},
        },
        "required": ["packed", "base64"],
        "additionalProperties": False,
    }
    schema = {"anyOf": [{"type": "array", "minItems": 1, "items": row}, row, number, packed]}
    return PlainValidator(read), PlainSerializer(write), WithJsonSchema(schema)


_SINR = _table_type(-300, 300, False, "a SINR in dB between -300 and 300")
_CQI = _table_type(0, 15, True, "a whole CQI from 0 to 15")
SinrTable = Annotated[Table, _SINR[0], _SINR[1], _SINR[2]]
CqiTable = Annotated[Table, _CQI[0], _CQI[1], _CQI[2]]
