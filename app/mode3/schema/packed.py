"""Arrays of numbers and nulls: as people write them, as they are stored, and packed as base64.

A stored array is int16 hundredths with CENTI_NULL for null, or else floats with NaN for null.
"""

from itertools import chain
from math import prod
from numbers import Real
from typing import Any

import numpy as np
import pybase64
from numpy.typing import NDArray

from mode3.arrays import Floats
from mode3.schema.fields import counted, show

Stored = NDArray[Any]
CENTI_NULL = -32768
PACKINGS = {"centi16": "<i2", "float32": "<f4", "float64": "<f8"}
_PLAIN_TYPES = {float, int, type(None)}
WORTH_PACKING = 32  # values
_CHUNK = 16_384  # values that stay in the processor's cache from one operation to the next


def compact(values: Floats) -> Stored:
    """A copy in the smallest stored form that loses nothing. The values must lie within ±327."""
    flat = values.reshape(-1)
    centi = np.empty(flat.size, np.int16)
    for start in range(0, flat.size, _CHUNK):
        part = flat[start : start + _CHUNK].astype(np.float64, copy=False)
        rounded = np.rint(part * 100)
        if np.count_nonzero(differs := rounded / 100 != part):
            if not np.isnan(part[differs]).all():
                narrow = values.astype(np.float32)
                same = not np.count_nonzero((narrow < values) | (narrow > values))
                return narrow if same else values.astype(np.float64)
            rounded[differs] = CENTI_NULL
        centi[start : start + _CHUNK] = rounded
    return centi.reshape(values.shape)


def expand(stored: Stored) -> Floats:
    """As float64, with NaN for null."""
    if stored.dtype == np.int16:
        return np.where(stored == CENTI_NULL, np.nan, stored / 100)
    return stored.astype(np.float64, copy=False)


def as_lists(stored: Stored) -> Any:
    """As JSON holds it."""
    values = expand(stored)
    missing = np.isnan(values)
    if not np.count_nonzero(missing):
        return values.tolist()
    return np.where(missing, None, values.astype(object)).tolist()  # type: ignore[call-overload]


def pack(stored: Stored) -> dict[str, Any]:
    packing = "centi16" if stored.dtype == np.int16 else f"float{8 * stored.itemsize}"
    text = pybase64.b64encode_as_string(np.ascontiguousarray(stored, PACKINGS[packing]).data)
    return {"packed": packing, "shape": list(stored.shape), "base64": text}


def unpack(form: dict[Any, Any], axes: int = 2) -> Stored:
    packing, text, shape = form.get("packed"), form.get("base64"), form.get("shape")
    known = isinstance(packing, str) and packing in PACKINGS
    if not known or not isinstance(text, str) or form.keys() - {"packed", "base64", "shape"}:
        raise ValueError(f"a packed table has 'packed' ({', '.join(PACKINGS)}), 'base64' and maybe 'shape'")
    try:
        data = np.frombuffer(pybase64.b64decode(text, validate=True), PACKINGS[str(packing)])
    except ValueError as error:
        raise ValueError(f"'base64' must be standard base64 of whole {packing} values ({error})") from None
    if shape is not None:
        sizes = [shape] if type(shape) is int else shape
        sound = (
            isinstance(sizes, list) and len(sizes) <= axes and all(type(n) is int and n > 0 for n in sizes)
        )
        if not sound or prod(sizes) != data.size:
            expected = "[rows, columns]" if axes == 2 else "[vehicles, rows, columns]"
            raise ValueError(
                f"'shape' must be {expected} of the {counted(data.size, 'value')}, not {show(shape)}"
            )
        data = data.reshape(sizes)
    if packing == "centi16":
        return data
    return np.where(np.isnan(data), np.nan, data)  # a signalling NaN is a null like any other


def numbers(value: object, axes: int = 2) -> Floats:
    """Nested lists or an array as floats, with NaN for null and infinity for a NaN that was sent as such."""
    if isinstance(value, np.ndarray):
        if value.dtype.kind in "fiu" and value.ndim <= axes:
            values: Stored = np.asarray(value, np.float32 if value.dtype == np.float32 else np.float64)
            if values.size and np.isnan(values.max()):
                values = np.asarray(np.fmin(values, np.inf))
            return values if type(value) is np.ndarray else np.where(np.ma.getmask(value), np.nan, values)
        value = value.tolist()
    flat, shape = _flatten(value, axes)
    if not set(map(type, flat)) <= _PLAIN_TYPES:
        for item in flat:
            if item is not None and (isinstance(item, bool) or not isinstance(item, Real)):
                raise ValueError(f"expected numbers or null, at most two lists deep; found {show(item)}")
    try:
        values = np.array(flat, dtype=np.float64)
    except OverflowError:
        raise ValueError("holds a number with hundreds of digits; check the units") from None
    if np.count_nonzero(missing := np.isnan(values)):
        values[missing & np.array([item is not None for item in flat])] = np.inf
    return values.reshape(shape)


def _flatten(value: object, axes: int) -> tuple[list[Any], list[int]]:
    level: list[Any] = [value]
    shape: list[int] = []
    while level and len(shape) < axes and _length(level[0]) is not None:
        regular = set(map(type, level)) <= {list, tuple} and len(set(map(len, level))) == 1
        if not regular and len(set(lengths := list(map(_length, level)))) > 1:
            row = next(i for i, length in enumerate(lengths) if length != lengths[0])
            found = "is not a list" if lengths[row] is None else f"has {lengths[row]}"
            raise ValueError(
                f"the table is ragged: row 0 has {counted(lengths[0] or 0, 'value')}, row {row} {found}; "
                "expected a row for each subframe with a value for each subchannel (null if unusable)"
            )
        shape.append(len(level[0]))
        level = list(chain.from_iterable(level))
    return level, shape


def _length(row: object) -> int | None:
    return len(row) if isinstance(row, list | tuple) or (isinstance(row, np.ndarray) and row.ndim) else None
