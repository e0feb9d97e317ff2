"""Writes a window's result as JSON straight from its arrays, with its grants as a list or as columns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal

from pydantic_core import to_json

from mode3.arrays import Ints
from mode3.model.batch.airtime import Airtime
from mode3.model.batch.grants import ADVICE, REASONS, STATUSES, Grants, run_of, subchannels_of
from mode3.model.schema.result import Result

GrantsAs = Literal["list", "columns"]


@dataclass(frozen=True)
class Encoded:
    """Each form is made when it is first asked for, and only once."""

    summary: Result  # without its grants
    grants: Grants
    airtime: Airtime | None = None  # in a cell

    def result_json(self, form: GrantsAs = "list") -> bytes:
        return self._with_columns if form == "columns" else self._with_list

    @cached_property
    def grant_json(self) -> dict[str, bytes]:
        """Each vehicle's `Grant`."""
        return dict(zip(self.grants.ids, self._each_grant(), strict=True))

    @cached_property
    def _with_list(self) -> bytes:
        return self._result(b"[%b]" % b",".join(self._each_grant()))

    @cached_property
    def _with_columns(self) -> bytes:
        grants, airtime = self.grants, self.airtime
        reason = [REASONS[code] for code in grants.reason.tolist()]
        first, width = _spread(grants.mask, run_of, 2)
        offset_ms, sfn, number = _spread(grants.subframe, airtime.time_of if airtime else _nothing, 3)
        # A text column has no nulls, since MATLAB would read one of nothing else as numbers.
        columns = {
            "vehicle_id": grants.ids,
            "status": [STATUSES[code] for code in grants.status.tolist()],
            "subframe": _nulled(grants.subframe),
            "first_subchannel": first,
            "width": width,
            "subchannel_mask": grants.mask.tolist(),
            "rate_mbps": grants.rate_mbps.tolist(),
            **{
                name: [None] * len(reason) if column is None else _nulled(column)
                for name, column in grants.extras().items()
            },
            "reason": [name or "" for name in reason],
            "advice": [ADVICE.get(name, "") for name in reason],
            "offset_ms": offset_ms,
            "sfn": sfn,
            "subframe_number": number,
            "on_air_unix_ms": _each(grants.subframe, airtime.unix_ms_of if airtime else _nothing),
            "riv": _each(grants.mask, airtime.riv_of if airtime else _nothing),
        }
        return self._result(to_json(columns))

    def _result(self, grants: bytes) -> bytes:
        return b'%b,"grants":%b}' % (to_json(self.summary, exclude={"grants"})[:-1], grants)

    def _each_grant(self) -> list[bytes]:
        grants, count = self.grants, len(self.grants.ids)
        if not count:
            return []
        pieces = [
            [b'{"vehicle_id":'] * count,
            _items(grants.ids),
            _each(grants.status, lambda code: b',"status":"%b","subframe":' % STATUSES[code].encode()),
            _each(grants.subframe, lambda row: b"null" if row < 0 else b"%d" % row),
            _each(
                grants.mask, lambda mask: b',"subchannels":%b,"rate_mbps":' % to_json(subchannels_of(mask))
            ),
            _items(grants.rate_mbps.tolist()),
            _each(grants.reason, _reason),
        ]
        for name, column in grants.extras().items():
            if column is not None:
                pieces.append(_each(column, partial(_field, name.encode())))
        if self.airtime:
            pieces += [_each(grants.subframe, self._time), _each(grants.mask, self._dci)]
        return list(map(b"".join, zip(*pieces, [b"}"] * count, strict=True)))

    def _time(self, subframe: int) -> bytes:
        assert self.airtime
        time = self.airtime.time_of(subframe)
        on_air = b',"offset_ms":%d,"sfn":%d,"subframe_number":%d' % time if time else b""
        if (unix_ms := self.airtime.unix_ms_of(subframe)) is not None:
            on_air += b',"on_air_unix_ms":%d' % unix_ms
        return b',"window":%d%b' % (self.airtime.window, on_air)

    def _dci(self, mask: int) -> bytes:
        assert self.airtime
        if (riv := self.airtime.riv_of(mask)) is None:
            return b""
        return b',"dci_5a":{"lowest_subchannel":%d,"riv":%d,"time_gap":0}' % (subchannels_of(mask)[0], riv)


def _each(codes: Ints, meaning: Callable[[int], Any]) -> list[Any]:
    """The meaning of each code, worked out once for each that occurs."""
    listed = codes.tolist()
    return list(map({code: meaning(code) for code in set(listed)}.__getitem__, listed))


def _spread(codes: Ints, meaning: Callable[[int], Any], width: int) -> list[Any]:
    """Likewise for a meaning of several values, or of none: a column for each."""
    return (
        list(zip(*_each(codes, lambda code: meaning(code) or (None,) * width), strict=True)) or [()] * width
    )


def _items(values: list[Any]) -> list[bytes]:
    """Each value as JSON. No value holds a line break, so one call can encode them all."""
    return to_json(values, indent=0)[2:-2].split(b",\n")


def _nulled(column: Ints) -> list[int | None]:
    return [None if value < 0 else value for value in column.tolist()]


def _field(name: bytes, value: int) -> bytes:
    return b"" if value < 0 else b',"%b":%d' % (name, value)


def _reason(code: int) -> bytes:
    reason = REASONS[code]
    return b',"reason":%b,"advice":%b' % (to_json(reason), to_json(ADVICE[reason])) if reason else b""


def _nothing(_: int) -> None:
    return None
