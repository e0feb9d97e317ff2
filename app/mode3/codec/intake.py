"""Reads reports, as a list or as columns, in bulk.

The bulk readers take only what is plainly valid. Anything else goes through the `Report` model, row by row,
which either words the error or gives the values in a plain form.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import chain, repeat
from math import isnan
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from mode3.arrays import Floats
from mode3.model.columns import Columns
from mode3.model.link_column import LINKS, read_column
from mode3.model.tables import Tables
from mode3.schema import report
from mode3.schema.errors import ErrorDetail, InputError
from mode3.schema.fields import as_documents, as_list, counted, read_ids, show
from mode3.schema.own_radio import PathLosses
from mode3.schema.packed import numbers, unpack
from mode3.schema.parse import describe, read
from mode3.schema.report import NUMBER_FIELDS, TABLE_FIELDS, Report, lone_table
from mode3.schema.table import Table

_FIELDS = Report.model_fields
_REPORTS = TypeAdapter(list[Report])
_BOUNDS: dict[str, TypeAdapter[Any]] = {
    name: TypeAdapter(_FIELDS[name].rebuild_annotation()) for name in NUMBER_FIELDS
}


def is_columns(data: object) -> bool:
    return isinstance(data, Mapping) and "columns" in data


def read_reports(data: Any, field: str = "") -> Columns:
    """One report, a list of them, or `{"columns": ...}`. An error's place begins with `field`."""
    if isinstance(data, Columns):
        return data
    try:
        if is_columns(data):
            columns = _aligned(data)
            try:
                return _in_bulk(columns)
            except ValueError:
                rows: Any = _rows(columns)
        else:
            rows = _listed(data)
            try:
                return _in_bulk(_transposed(rows))
            except ValueError:
                if rows and rows[0] is data and not field:
                    rows = [read(Report, data)]  # a lone report's errors have no index
        try:
            return _in_bulk(_transposed(_REPORTS.validate_python(rows)))
        except ValidationError as error:
            raise describe(error, rows) from None
    except InputError as error:
        raise error.within(field) from None


def _listed(data: object) -> Any:
    try:
        return as_documents(data, "reports")
    except ValueError as error:
        raise InputError([ErrorDetail(message=str(error))]) from None


def _transposed(rows: Sequence[Any]) -> dict[str, Any]:
    if kinds := set(map(type, rows)) - {dict}:
        if not all(issubclass(kind, Report) for kind in kinds):
            raise ValueError("not reports")
        rows = [row if type(row) is dict else row.__dict__ for row in rows]
    names = {"vehicle_id"}.union(*rows)
    if not names <= _FIELDS.keys():
        raise ValueError("unknown fields")
    reported = (
        name for name in names if name == "vehicle_id" or any(row.get(name) is not None for row in rows)
    )
    return {name: list(map(dict.get, rows, repeat(name))) for name in reported}


def _in_bulk(columns: dict[str, Any]) -> Columns:
    ids = read_ids(columns["vehicle_id"])
    found = Columns(ids, {}, {}, {})
    for name, column in columns.items():
        if name in TABLE_FIELDS:
            found.tables[name] = Tables.read(column, TABLE_FIELDS[name])
        elif name in NUMBER_FIELDS:
            found.numbers[name] = _numbers(name, column)
        elif name == LINKS:
            found.names[name] = [None if entry is None else PathLosses.read(entry) for entry in column]
        elif name != "vehicle_id":
            found.names[name] = _ids(column) if name in report.ID_FIELDS else _clusters(column)
    for given in found.kinds():
        report.require_complete(given)
    return found


def _numbers(name: str, column: Any) -> Floats:
    shape = NUMBER_FIELDS[name]
    if not isinstance(column, np.ndarray) and (not column or type(None) in set(map(type, column))):
        found = np.full((len(column), *shape), np.nan)
        if rows := [row for row, entry in enumerate(column) if entry is not None]:
            found[rows] = _numbers(name, [column[row] for row in rows])
        return found
    kind = column.dtype.kind if isinstance(column, np.ndarray) else "O"
    values: Floats = column.astype(float, order="C") if kind in "fiu" else numbers(column)
    if shape and values.shape[1:] == (3,) and np.isfinite(values).all():
        values = values[:, :2].copy()  # a position's height
    if values.shape[1:] != shape:
        raise ValueError("misshapen")
    if name in report.WHOLE_FIELDS and kind not in "iu" and np.count_nonzero(values != np.floor(values)):
        raise ValueError("not whole")
    least, most = values.item(values.argmin()), values.item(values.argmax())
    if isnan(least):
        raise ValueError("not a number")
    # Where 0 has a meaning of its own, the range may begin well above it.
    above_0 = float(values.min(where=values > 0, initial=most)) if least <= 0 < most else most
    for extreme in {least, most, above_0}:
        _require_in_bounds(name, extreme)
    if name in report.DEFAULTS:
        values[values == report.DEFAULTS[name]] = np.nan  # so that no document spells the default out
    return values


@lru_cache(maxsize=256)  # sizes, intervals and budgets are the same in report after report
def _require_in_bounds(name: str, value: float) -> None:
    _BOUNDS[name].validate_python([value] * NUMBER_FIELDS[name][0] if NUMBER_FIELDS[name] else value)


def _ids(column: Sequence[Any]) -> list[Any]:
    ids = read_ids([entry for entry in column if entry is not None])
    given = iter(ids)
    return ids if len(ids) == len(column) else [None if entry is None else next(given) for entry in column]


def _clusters(column: Sequence[Any]) -> list[tuple[str, ...] | None]:
    listed = [
        None if entry is None else tuple(entry) if type(entry) in (list, tuple) else (entry,)
        for entry in column
    ]
    if not set(map(type, chain.from_iterable(filter(None, listed)))) <= {str, int, float}:
        raise ValueError("not plain ids")
    # Vehicles with the same clusters share one tuple.
    shared = {names: names and tuple(read_ids(names)) for names in set(listed)}
    return [shared[names] for names in listed]


def _aligned(data: Mapping[str, Any]) -> dict[str, Any]:
    """Each column with an entry for each vehicle: as a list, an array, or an unpacked Table."""
    given = data["columns"]
    if len(data) > 1:
        other = next(key for key in data if key != "columns")
        raise _fault("", f"{show(other)} stands beside it; put every field of the reports inside")
    if not isinstance(given, Mapping):
        raise _fault("", f"expected an object with a column for each field, not {show(given)}")
    for name in given:
        if name not in _FIELDS:
            raise _fault("", f"unknown field {show(name)}; {Report.advise(str(name))}")
    if given.get("vehicle_id") is None:
        raise _fault(".vehicle_id", "is required; add it, with an id for each vehicle")
    ids: Any = as_list(_ordered("vehicle_id", given["vehicle_id"]))
    columns = {"vehicle_id": ids}
    for name, value in given.items():
        if name == LINKS and value is not None:
            columns[name] = _links(_ordered(name, value), ids)
        elif name != "vehicle_id" and (value is not None or name == lone_table(given)):
            columns[name] = _column(name, _ordered(name, value), len(ids))
    if isinstance(columns.get("position_m"), list | tuple):
        nulls = [None] * 2, [None] * 3  # how a matrix leaves a row out
        columns["position_m"] = [
            None if type(entry) is list and entry and entry[0] is None and entry in nulls else entry
            for entry in columns["position_m"]
        ]
    if columns.keys() >= TABLE_FIELDS.keys():
        sinr_db, cqi = columns["sinr_db"], columns["cqi"] = [_entries(columns[name]) for name in TABLE_FIELDS]
        for row in range(len(ids)):
            if sinr_db[row] is not None and cqi[row] is not None:
                if _all_null(cqi[row]):
                    cqi[row] = None
                elif _all_null(sinr_db[row]):
                    sinr_db[row] = None
    return columns


def _ordered(name: str, value: Any) -> Any:
    """Ranges, data frame columns and the like, as lists or arrays."""
    if isinstance(value, set | frozenset):
        raise _fault(f".{name}", "a set has no order; give a list, with an entry for each vehicle")
    if isinstance(value, range):
        return list(value)
    if hasattr(value, "__array__"):
        value = np.asanyarray(value)
        return value if value.ndim else value.tolist()
    return value


def _links(value: Any, ids: Sequence[Any]) -> list[Any]:
    try:
        return read_column(value, ids)
    except ValueError as error:
        raise _fault(f".{LINKS}", str(error)) from None


def _column(name: str, value: Any, count: int) -> Any:
    packed = isinstance(value, dict)
    if packed:
        try:
            value = unpack(value, 3)
        except ValueError as error:
            raise _fault(f".{name}", str(error)) from None
        if not value.ndim:
            value, packed = Table(value).tolist(), False
    if not isinstance(value, list | tuple | np.ndarray):
        return [value] * count
    if len(value) != count:
        if count != 1 or (name in NUMBER_FIELDS and not NUMBER_FIELDS[name]):
            raise _fault(
                f".{name}",
                f"has {counted(len(value), 'entry', 'entries')}, but vehicle_id has {count}; give one for "
                "each vehicle along the first axis (null for none), or a single number or id for all",
            )
        value = value[None] if isinstance(value, np.ndarray) else [value]  # MATLAB drops an axis of one
    if not isinstance(value, np.ndarray):
        return value
    if name in TABLE_FIELDS and value.ndim > 1 and value.dtype != object:
        return Table(value) if packed else value
    if packed:
        return Table(value).tolist()
    plain = name in NUMBER_FIELDS and type(value) is np.ndarray and value.dtype != object and count
    return value if plain else value.tolist()


def _entries(column: Any) -> list[Any]:
    if isinstance(column, Table):
        return [Table(stored) for stored in column.stored]
    return column.tolist() if isinstance(column, np.ndarray) and column.ndim == 1 else list(column)


def _all_null(entry: Any) -> bool:
    if isinstance(entry, list | tuple):
        return all(map(_all_null, entry))
    if isinstance(entry, Table):
        return bool(np.isnan(entry.values).all())
    return entry is None or (isinstance(entry, np.ndarray) and bool(np.ma.getmask(entry).all()))


def _rows(columns: dict[str, Any]) -> list[dict[str, Any]]:
    return [
        {
            name: value
            for name, value in zip(columns, row, strict=True)
            if value is not None or name in TABLE_FIELDS
        }
        for row in zip(*map(_entries, columns.values()), strict=True)
    ]


def _fault(place: str, message: str) -> InputError:
    return InputError([ErrorDetail(field=f"columns{place}", message=message)])
