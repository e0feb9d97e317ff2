"""The column `path_loss_db`: from a matrix to each report's `PathLosses`, and back."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from mode3.schema.fields import as_list, counted, read_ids
from mode3.schema.own_radio import PathLosses, in_hundredths
from mode3.schema.packed import CENTI_NULL, WORTH_PACKING, Stored, numbers, pack, unpack

LINKS = "path_loss_db"
LinkColumn = Sequence[PathLosses | None]
_BYTES_BY_NAME, _BYTES_PACKED = 14, 2.7  # of a link in JSON


def read_column(column: Any, ids: Sequence[Any]) -> list[Any]:
    """An entry for each vehicle. Those of a matrix are checked; any others are left as they are."""
    to: Any = ids
    if isinstance(column, Mapping) and column.keys() == {"to", "db"} and not np.isscalar(column["db"]):
        to, column = as_list(column["to"]), column["db"]
    is_array = isinstance(column, np.ndarray) and column.dtype.kind in "fiu"
    entries: Any = () if is_array else as_list(column)
    if isinstance(column, Mapping) and "base64" in column:
        matrix = unpack(dict(column))
    elif is_array:
        matrix = np.ma.filled(column.astype(np.result_type(column, np.float32), copy=False), np.nan)
    elif any(isinstance(entry, list | tuple | np.ndarray) for entry in entries):
        matrix = _stacked(entries, len(to))
    elif len(entries) == len(ids) and not (len(ids) == 1 and isinstance(entries[0], int | float)):
        return list(entries)
    else:  # MATLAB writes a matrix of one as a number
        matrix = np.zeros(len(entries)) if len(entries) != len(ids) * len(to) else numbers(entries)
    if matrix.shape not in ((len(ids), len(to)), (len(ids) * len(to),)):
        found = (
            "×".join(map(str, matrix.shape)) if matrix.ndim > 1 else counted(matrix.size, "entry", "entries")
        )
        raise ValueError(
            f"expected a {len(ids)}×{len(to)} matrix, with a row for each sender and a column for each "
            f"receiver in the order of vehicle_id, or else an object for each vehicle; got {found}"
        )
    return _rows(matrix.reshape(len(ids), len(to)), read_ids(ids), read_ids(to))


def _stacked(rows: Sequence[Any], width: int) -> Stored:
    for index, row in enumerate(rows):
        if row is not None and (length := len(as_list(row))) != width:  # type: ignore[arg-type]
            raise ValueError(
                f"row {index} of the matrix has {counted(length, 'value')}, but there are {width} vehicles; "
                "give one for each, with null where a loss is not known"
            )
    return numbers([[None] * width if row is None else row for row in rows])


def _rows(matrix: Stored, senders: list[str], to: list[str]) -> list[PathLosses]:
    """Whatever stands between a vehicle and itself is ignored. It has several columns if it has flows."""
    column_of = {name: column for column, name in enumerate(dict.fromkeys(to))}
    columns = np.array([column_of[name] for name in to], np.int32)
    own = np.array([column_of.get(name, -1) for name in senders], np.int32)[:, None] == columns
    null: Any = np.int16(CENTI_NULL) if matrix.dtype == np.int16 else np.nan
    stored = in_hundredths(np.where(own, null, matrix), to, senders)
    if len(column_of) < len(to):
        order = columns.argsort(kind="stable")
        stored = np.maximum.reduceat(stored[:, order], columns[order].searchsorted(range(len(column_of))), 1)
    shared = tuple(column_of)
    return [PathLosses(shared, row.copy()) for row in stored]  # a view would keep the whole matrix alive


def column_document(column: LinkColumn) -> Any:
    """As JSON holds it: as a packed matrix with its receivers, if that is shorter than naming each link."""
    given = [(row, losses) for row, losses in enumerate(column) if losses is not None]
    lists = {id(losses.to): losses.to for _, losses in given}
    column_of = {name: at for at, name in enumerate(dict.fromkeys(chain.from_iterable(lists.values())))}
    size = len(column) * len(column_of)
    if size < WORTH_PACKING or size * _BYTES_PACKED > _BYTES_BY_NAME * sum(len(own) for _, own in given):
        return [None if losses is None else dict(losses) for losses in column]
    columns = {key: np.array([column_of[name] for name in to], np.intp) for key, to in lists.items()}
    matrix = np.full((len(column), len(column_of)), CENTI_NULL, np.int16)
    for row, losses in given:
        matrix[row, columns[id(losses.to)]] = losses.stored
    return {"to": list(column_of), "db": pack(matrix)}


def count_links(column: LinkColumn) -> int:
    """Those that take up memory, so a matrix counts whole."""
    return sum(len(losses.to) for losses in column if losses is not None)
