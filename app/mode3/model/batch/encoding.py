"""Writes a window's result straight from its arrays, with its grants as a list or as columns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
from pydantic_core import to_json

from mode3.arrays import Ints
from mode3.model.batch.grants import ADVICE, REASONS, STATUSES, Grants
from mode3.model.phy.resources import run_of, subchannels_of
from mode3.model.schema.grant_columns import ColumnResult, GrantColumns
from mode3.model.schema.result import Result

GrantsAs = Literal["list", "columns"]


@dataclass(frozen=True)
class Encoded:
    """Each form is made when it is first asked for, and only once."""

    summary: Result  # without its grants
    grants: Grants

    def result_json(self, form: GrantsAs = "list") -> bytes:
        return self._with_columns if form == "columns" else self._with_list

    def column_result(self) -> ColumnResult:
        arrays = {name: np.asarray(values) for name, values in self._columns().items()}
        fields: dict[str, Any] = vars(self.summary) | {"grants": GrantColumns.model_construct(**arrays)}
        return ColumnResult.model_construct(**fields)

    @cached_property
    def grant_json(self) -> dict[str, bytes]:
        """Each vehicle's `Grant`."""
        return dict(zip(self.grants.ids, self._each_grant(), strict=True))

    @cached_property
    def _with_list(self) -> bytes:
        return self._result(b"[%b]" % b",".join(self._each_grant()))

    @cached_property
    def _with_columns(self) -> bytes:
        return self._result(to_json({name: _listed(values) for name, values in self._columns().items()}))

    def _result(self, grants: bytes) -> bytes:
        return b'%b,"grants":%b}' % (to_json(self.summary, exclude={"grants"})[:-1], grants)

    def _columns(self) -> dict[str, Any]:
        """A text column has no nulls, since MATLAB would read one of nothing else as numbers."""
        grants, (first, width) = self.grants, run_of(self.grants.mask)
        return dict.fromkeys(GrantColumns.model_fields, np.full(len(first), -1)) | {
            "vehicle_id": grants.ids,
            "status": _each(grants.status, STATUSES.__getitem__),
            "subframe": grants.subframe,
            "first_subchannel": first,
            "width": width,
            "subchannel_mask": grants.mask,
            "rate_mbps": grants.rate_mbps,
            "reason": _each(grants.reason, lambda code: REASONS[code] or ""),
            "advice": _each(grants.reason, lambda code: ADVICE.get(REASONS[code], "")),
            **grants.numbers,
        }

    def _each_grant(self) -> list[bytes]:
        grants, count, window = self.grants, len(self.grants.ids), self.summary.window
        if not count:
            return []
        pieces = [
            [b'{"vehicle_id":'] * count,
            _items(grants.ids),
            _each(grants.status, lambda code: b',"status":"%b","subframe":' % STATUSES[code].encode()),
            _each(grants.subframe, lambda row: b"null" if row < 0 else b"%d" % row),
            _each(grants.mask, _subchannels),
            _items(grants.rate_mbps.tolist()),
            _each(grants.reason, _reason),
        ]
        for name, column in grants.numbers.items():
            if name == "riv":
                pieces.append(_each(column << 32 | grants.mask, _dci))
            else:
                pieces.append(_each(column, partial(_field, name.encode())))
        end = b"}" if window is None else b',"window":%d}' % window
        return list(map(b"".join, zip(*pieces, [end] * count, strict=True)))


def _each(codes: Ints, meaning: Callable[[int], Any]) -> list[Any]:
    """The meaning of each code, worked out once for each that occurs."""
    listed = codes.tolist()
    return list(map({code: meaning(code) for code in set(listed)}.__getitem__, listed))


def _items(values: list[Any]) -> list[bytes]:
    """Each value as JSON. No value holds a line break, so one call can encode them all."""
    return to_json(values, indent=0)[2:-2].split(b",\n")


def _listed(column: Any) -> Any:
    if isinstance(column, list):
        return column
    listed = column.tolist()
    return [None if value < 0 else value for value in listed] if column.min(initial=0) < 0 else listed


def _field(name: bytes, value: int) -> bytes:
    return b"" if value < 0 else b',"%b":%d' % (name, value)


def _subchannels(mask: int) -> bytes:
    return b',"subchannels":%b,"rate_mbps":' % to_json(subchannels_of(mask))


def _reason(code: int) -> bytes:
    reason = REASONS[code]
    return b',"reason":%b,"advice":%b' % (to_json(reason), to_json(ADVICE[reason])) if reason else b""


def _dci(code: int) -> bytes:
    riv, mask = divmod(code, 1 << 32)
    form = b',"dci_5a":{"lowest_subchannel":%d,"riv":%d,"time_gap":0}'
    return form % (subchannels_of(mask)[0], riv) if mask else b""
