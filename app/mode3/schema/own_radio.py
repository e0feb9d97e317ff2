"""A vehicle's own power, and its path losses to others: as they are written, and as they are stored."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field, PlainSerializer, PlainValidator, WithJsonSchema

from mode3.schema.fields import NUMBER, read_ids, show
from mode3.schema.packed import CENTI_NULL, Stored, expand, numbers

LEAST_LOSS_DB, NO_PATH_DB = 1, 300  # a ratio of powers lies below the first, or far above the second
_LEAST_DBM, _MOST_DBM = -50, 60


def _in_dbm(power_dbm: float) -> float:
    if 0 < power_dbm < 1:
        raise ValueError(
            f"{power_dbm:g} looks like watts; give dBm, which would be {10 * np.log10(power_dbm) + 30:.0f}. "
            "If it is dBm, round it to 0 or 1"
        )
    if not _LEAST_DBM <= power_dbm <= _MOST_DBM:
        cure = f". If that is milliwatts, give {10 * np.log10(power_dbm):.0f}" if power_dbm > 0 else ""
        raise ValueError(f"expected {_LEAST_DBM} to {_MOST_DBM} dBm; got {power_dbm:g}{cure}")
    return power_dbm


PowerDbm = Annotated[
    float,
    Field(json_schema_extra={"minimum": _LEAST_DBM, "maximum": _MOST_DBM}),
    NUMBER,
    AfterValidator(_in_dbm),
]


@dataclass(frozen=True, eq=False, repr=False)
class PathLosses(Mapping[str, float]):
    """From one vehicle to others, in dB. The rows of a matrix share their `to`."""

    to: tuple[str, ...]
    stored: Stored  # hundredths, with CENTI_NULL for not known

    @cached_property
    def _known(self) -> dict[str, float]:
        pairs = zip(self.to, self.stored.tolist(), strict=True)
        return {name: centi / 100 for name, centi in pairs if centi != CENTI_NULL}

    def __repr__(self) -> str:
        return repr(self._known)

    def __getitem__(self, name: str) -> float:
        return self._known[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._known)

    def __len__(self) -> int:
        return int(np.count_nonzero(self.stored != CENTI_NULL))

    @classmethod
    def read(cls, value: object) -> "PathLosses":
        if isinstance(value, PathLosses):
            return value
        if not isinstance(value, Mapping) or isinstance(value.get("base64"), str):
            raise ValueError(
                f'expected the losses by vehicle, as in {{"v2": 87.5}}, not {show(value)}; '
                "a matrix goes in 'columns'"
            )
        to, losses = tuple(read_ids(list(value))), numbers(list(value.values()), 1)
        if len(set(to)) < len(to):
            raise ValueError("names a vehicle twice, once as a number and once as text; give each once")
        return cls(to, in_hundredths(losses, to))


def in_hundredths(losses: Stored, to: Sequence[str], senders: Sequence[str] = ()) -> Stored:
    """Losses in a stored form, with an entry on the last axis for each of `to`. Raises ValueError."""
    unit = 100 if losses.dtype == np.int16 else 1
    wrong = (losses <= LEAST_LOSS_DB * unit) | (losses > NO_PATH_DB * unit)
    if unit > 1:
        wrong &= losses != CENTI_NULL
    if wrong.any():
        at = tuple(np.argwhere(wrong)[0].tolist())
        link = (f"from {senders[at[0]]!r} " if senders else "") + f"to {to[at[-1]]!r}"
        raise ValueError(f"the loss {link} {_slip(float(expand(losses)[at]))}")
    stored: Stored = losses if unit > 1 else np.fmax(np.rint(losses * 100), CENTI_NULL).astype(np.int16)
    return stored


def _slip(loss_db: float) -> str:
    no_path = f"{NO_PATH_DB} where there is no path"
    if not np.isfinite(loss_db):
        return f"is not finite; give null where it is not known, and {no_path}"
    if loss_db < 0:
        return f"is {loss_db:g}, which looks like a gain or a received power; a loss is positive, as in 87.5"
    if loss_db == 0:
        return f"is 0; give null where it is not known, and {no_path}"
    cure = "-10 log10 of it" if loss_db <= LEAST_LOSS_DB else f"10 log10 of it, or {no_path}"
    return f"is {loss_db:g}, which looks like a linear ratio; give dB: {cure}"


LOSS_SCHEMA = {
    "anyOf": [{"type": "number", "exclusiveMinimum": LEAST_LOSS_DB, "maximum": NO_PATH_DB}, {"type": "null"}]
}
PathLossTable = Annotated[
    PathLosses,
    PlainValidator(PathLosses.read),
    PlainSerializer(lambda losses: dict(losses), dict[str, Any]),
    WithJsonSchema({"type": "object", "additionalProperties": LOSS_SCHEMA}),
]
