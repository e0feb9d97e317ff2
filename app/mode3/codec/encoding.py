"""Writes a window's result straight from its arrays, with its grants as a list or as columns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby
from typing import Any, Literal

import numpy as np
from pydantic_core import to_json

from mode3.arrays import Ints
from mode3.model.grants import ADVICE, REASONS, STATUSES, Grants
from mode3.phy.resources import run_of, subchannels_of
from mode3.schema.grant_columns import REPEATS, ColumnResult, GrantColumns
from mode3.schema.packed import as_lists
from mode3.schema.result import Result

GrantsAs = Literal["list", "columns"]
_ALWAYS = [name for name, field in GrantColumns.model_fields.items() if field.is_required()]
_OCCASIONAL: dict[str, Any] = {
    name: field.default_factory for name, field in GrantColumns.model_fields.items() if name not in _ALWAYS
}
# Copying a model takes a fraction of the time of constructing one.
_BLANK: dict[str, Any] = dict.fromkeys([*ColumnResult.model_fields, *GrantColumns.model_fields])
_BLANK_RESULT, _BLANK_GRANTS = ColumnResult.model_construct(**_BLANK), GrantColumns.model_construct(**_BLANK)
_REPEAT_FIELDS = ("send_ms", "subframe", "first_subchannel")
_NESTED = {
    "riv",
    "time_gap",
    "friv",
    "triv",
    *(f"{name}_{field}" for name in REPEATS for field in _REPEAT_FIELDS),
}
_DCI_5A = b',"dci_5a":{"lowest_subchannel":%d,"riv":%d,"time_gap":%d}'
_DCI_3_0 = b',"dci_3_0":{"lowest_subchannel":%d,"friv":%d,"triv":%d}'


@dataclass(frozen=True)
class Encoded:
    """Each form is made when it is first asked for, and only once."""

    summary: Result  # without its grants
    grants: Grants

    def result_json(self, form: GrantsAs = "list") -> bytes:
        return self._with_columns if form == "columns" else self._with_list

    def result(self) -> Result:
        if "send_ms" in self.grants.numbers:
            return Result.model_validate_json(self._with_list)
        return self.summary.model_copy(update={"grants": self.grants.as_list()})

    def column_result(self) -> ColumnResult:
        arrays: dict[str, Any] = {
            name: np.array(values, str) if isinstance(values, list) else values
            for name, values in self._columns().items()
        }
        arrays |= {name: make(arrays) for name, make in _OCCASIONAL.items() if name not in arrays}
        grants = _BLANK_GRANTS.model_copy(update=arrays)
        return _BLANK_RESULT.model_copy(update=vars(self.summary) | {"grants": grants})

    @cached_property
    def grant_json(self) -> dict[str, bytes]:
        """Each vehicle's `Grant`."""
        return dict(zip(dict.fromkeys(self.grants.ids), self._each_grant(), strict=True))

    @cached_property
    def _with_list(self) -> bytes:
        return self._result(b"[%b]" % b",".join(self._each_grant()))

    @cached_property
    def _with_columns(self) -> bytes:
        return self._result(
            to_json({name: _listed(name, values) for name, values in self._columns().items()})
        )

    def _result(self, grants: bytes) -> bytes:
        return b'%b,"grants":%b}' % (to_json(self.summary, exclude={"grants"})[:-1], grants)

    def _columns(self) -> dict[str, Any]:
        """A text column has no nulls, since MATLAB would read one of nothing else as numbers."""
        grants, (first, width) = self.grants, run_of(self.grants.mask)
        named = {} if grants.flow_id is None else {"flow_id": grants.flow_id, "arrival_ms": grants.arrival_ms}
        return dict.fromkeys(_ALWAYS, np.full(len(first), -1)) | {
            "vehicle_id": grants.ids,
            "status": _each(grants.status, STATUSES.__getitem__),
            "subframe": grants.subframe,
            "first_subchannel": first,
            "width": width,
            "subchannel_mask": grants.mask,
            "rate_mbps": grants.rate_mbps,
            "reason": _each(grants.reason, lambda code: REASONS[code] or ""),
            "advice": _each(grants.reason, lambda code: ADVICE.get(REASONS[code], "")),
            **named,
            **({} if grants.site_id is None else {"site_id": grants.site_id}),
            **grants.numbers,
        }

    def _each_grant(self) -> list[bytes]:
        grants, count, window = self.grants, len(self.grants.ids), self.summary.window
        if not count:
            return []
        ids, end = _items(grants.ids), b"}" if window is None else b',"window":%d}' % window
        if grants.site_id:
            field = {name: b',"site_id":%b' % to_json(name) if name else b"" for name in set(grants.site_id)}
            ids = [name + field[site_id] for name, site_id in zip(ids, grants.site_id, strict=True)]
        if grants.flow_id is None:
            pieces = [b'{"vehicle_id":'] * count, ids, *_pieces(grants), [end] * count
            return list(map(b"".join, zip(*pieces, strict=True)))
        answers = list(map(b"".join, zip(*_pieces(grants), _packet_names(grants), strict=True)))
        rank = np.where(grants.subframe < 0, np.inf, grants.subframe).tolist()
        each = []
        for _, group in groupby(range(count), grants.ids.__getitem__):
            rows = list(group)
            first = answers[rows[0] if len(rows) == 1 else min(rows, key=rank.__getitem__)]
            if grants.flow_id[rows[0]]:
                first += b',"packets":[{%b}]' % b"},{".join([answers[row][1:] for row in rows])
            each.append(b'{"vehicle_id":%b%b%b' % (ids[rows[0]], first, end))
        return each


def _pieces(grants: Grants) -> list[list[bytes]]:
    """The fields of each `Transmission`, each with a comma before it."""
    numbers = grants.numbers
    pieces = [
        _each(grants.status, lambda code: b',"status":"%b","subframe":' % STATUSES[code].encode()),
        _each(grants.subframe, lambda row: b"null" if row < 0 else b"%d" % row),
        _each(grants.mask, _subchannels),
        _items(grants.rate_mbps.tolist()),
        _each(grants.reason, _reason),
    ]
    for name in [name for name in numbers if name not in _NESTED]:
        pieces.append(_each(numbers[name], partial(_field, name.encode())))
    for form, frequency, time in (_DCI_5A, "riv", "time_gap"), (_DCI_3_0, "friv", "triv"):
        if frequency in numbers:
            code = (numbers[frequency] << 9 | numbers.get(time, 0)) << 32 | grants.mask
            pieces.append(_each(code, partial(_dci, form)))
    if later := grants.later():
        width = run_of(grants.mask)[1].tolist()
        copies = [
            list(map(_repeat, *(numbers[f"{name}_{field}"].tolist() for field in _REPEAT_FIELDS), width))
            for name in later
        ]
        pieces.append([again and b',"repeat":' + again for again in copies[0]])
        if len(copies) > 1:
            listed = (b",".join(filter(None, own)) for own in zip(*copies, strict=True))
            pieces.append([own and b',"repeats":[%b]' % own for own in listed])
    return pieces


def _packet_names(grants: Grants) -> list[bytes]:
    flows, arrivals = _items(grants.flow_id or []), _items(np.nan_to_num(grants.arrival_ms).tolist())
    unsent = _each(grants.subframe, lambda subframe: b',"send_ms":null' if subframe < 0 else b"")
    return [
        b"" if names[0] == b'""' else b',"flow_id":%b,"arrival_ms":%b%b' % names
        for names in zip(flows, arrivals, unsent, strict=True)
    ]


def _each(codes: Ints, meaning: Callable[[int], Any]) -> list[Any]:
    """The meaning of each code, worked out once for each that occurs."""
    if len(codes) and not np.count_nonzero(codes != codes[0]):
        return [meaning(codes.item(0))] * len(codes)
    listed = codes.tolist()
    return list(map({code: meaning(code) for code in set(listed)}.__getitem__, listed))


def _items(values: list[Any]) -> list[bytes]:
    """Each value as JSON. No value holds a line break, so one call can encode them all."""
    return to_json(values, indent=0)[2:-2].split(b",\n")


def _listed(name: str, column: Any) -> Any:
    if isinstance(column, list):
        return column
    if name in ("rate_mbps", "arrival_ms"):  # the other numbers have -1 for none
        return as_lists(column)
    if not (absent := np.count_nonzero(column < 0)):
        return column.tolist()
    if absent == len(column):
        return [None] * absent
    return [None if value < 0 else value for value in column.tolist()]


def _field(name: bytes, value: float) -> bytes:
    return b"" if value < 0 else b',"%b":%r' % (name, value)


def _subchannels(mask: int) -> bytes:
    return b',"subchannels":%b,"rate_mbps":' % to_json(subchannels_of(mask))


def _reason(code: int) -> bytes:
    reason = REASONS[code]
    return b',"reason":%b,"advice":%b' % (to_json(reason), to_json(ADVICE[reason])) if reason else b""


def _dci(form: bytes, code: int) -> bytes:
    """The code packs the field for frequency, 9 bits of that for time, and 32 of mask."""
    frequency, time, mask = code >> 41, code >> 32 & 511, code & (1 << 32) - 1
    return form % (subchannels_of(mask)[0], frequency, time) if mask else b""


def _repeat(send_ms: float, subframe: int, first: int, width: int) -> bytes:
    form = b'{"send_ms":%r,"subframe":%d,"subchannels":%b}'
    return b"" if subframe < 0 else form % (send_ms, subframe, to_json([*range(first, first + width)]))
