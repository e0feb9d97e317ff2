"""Field types that take input as people write it, and refuse what is unclear."""

import math
import re
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Annotated, Any

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import PydanticCustomError

from mode3.schema.hints import meant_field

MAX_ID_LENGTH = 128
_WHOLE_FLOAT = re.compile(r"-?((0|[1-9][0-9]*)\.0|[1-9](\.[0-9]+)?e\+[1-9][0-9])")
# The context in which unknown fields are ignored: a later service may add some to its replies.
IN_A_REPLY = object()


def show(value: object) -> str:
    """A short, printable form of a user's value, for an error message."""
    text = repr(value)
    return text if len(text) <= 40 else text[:37] + "..."


def counted(number: int, noun: str, plural: str = "") -> str:
    """As in "1 vehicle" and "2 vehicles"."""
    return f"{number} {noun if number == 1 else plural or noun + 's'}"


def read_id(value: object) -> str:
    """An id is short printable text. A number stands for its text, which is the same for equal numbers."""
    if type(value) is not str:
        if isinstance(value, bool) or not isinstance(value, str | Real):
            raise ValueError(f"an id is text or a number, not {show(value)}")
        value = str(value) if isinstance(value, str | Integral) else _spelt(float(value))
    if not 0 < len(value) <= MAX_ID_LENGTH or not value.isprintable():
        raise ValueError(f"an id is 1 to {MAX_ID_LENGTH} printable characters, not {show(value)}")
    return value


def _spelt(number: float) -> str:
    if not math.isfinite(number):
        raise ValueError(f"an id is text or a finite number, not {number}")
    return str(int(number) if number.is_integer() and abs(number) < 1e100 else number)


def whole_number_in(name: str) -> str | None:
    """The id "1" for the text "1.0", which is how mode3 0.1 and many a format string write that number."""
    return read_id(float(name)) if _WHOLE_FLOAT.fullmatch(name) else None


def read_ids(values: Sequence[Any]) -> list[str]:
    """The same for many at once."""
    if set(map(type, values)) <= {str, int}:
        ids = list(map(str, values))
        if all(ids) and max(map(len, ids), default=0) <= MAX_ID_LENGTH and "".join(ids).isprintable():
            return ids
    return list(map(read_id, values))


def absent(value: object) -> bool:
    """For `exclude_if`: a field that does not apply is left out."""
    return value is None


def optional(description: str | None = None) -> Any:
    """A field that is left out where it does not apply."""
    return Field(None, exclude_if=absent, description=description)


def as_list(value: object) -> object:
    """One value stands for a list of one, as MATLAB writes it."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, set | frozenset):
        return sorted(value, key=str)
    return value if isinstance(value, list | tuple) else [value]


def as_documents(value: object, noun: str) -> object:
    """The same for objects, where a null or a number would be blamed as the list's first entry."""
    if value is None or isinstance(value, str | Real):
        raise ValueError(f"expected a list of {noun}, not {show(value)}; for none, use []")
    return as_list(value)


def _number(value: object) -> object:
    if isinstance(value, bool | str):
        raise ValueError(f"expected a number, not {show(value)}; write it in digits, without quotes")
    if isinstance(value, float) and not math.isfinite(value):
        raise PydanticCustomError(
            "not_finite", "expected a finite number, not {value}", {"value": str(value)}
        )
    return value


ID_SCHEMA: dict[str, Any] = {
    "anyOf": [{"type": "string", "minLength": 1, "maxLength": MAX_ID_LENGTH}, {"type": "number"}]
}
Id = Annotated[str, BeforeValidator(read_id), WithJsonSchema(ID_SCHEMA, mode="validation")]
# Goes after a field's bounds, which would otherwise be lost from the JSON schema.
NUMBER = BeforeValidator(_number)


class Input(BaseModel):
    """A wire type that users write: immutable, and with no room for a misspelt field."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _name_unknown_fields(cls, data: Any, info: ValidationInfo) -> Any:
        known = cls.__pydantic_fields__
        if isinstance(data, dict) and not data.keys() <= known.keys():
            if info.context is IN_A_REPLY:
                return {key: value for key, value in data.items() if key in known}
            name = next(str(key) for key in data if key not in known)
            message = f"unknown field {show(name)}; {cls.advise(name)}"
            raise PydanticCustomError("unknown_field", "{message}", {"message": message})
        return data

    @classmethod
    def sections(cls) -> dict[str, str]:
        """The fields of the objects inside it, each with the field that holds that object."""
        inner = {field: info.annotation for field, info in cls.model_fields.items()}
        return {
            name: field
            for field, kind in inner.items()
            if isinstance(kind, type) and issubclass(kind, Input)
            for name in kind.model_fields
        }

    @classmethod
    def advise(cls, name: str) -> str:
        """What to do about a field that it does not have."""
        sections = cls.sections()
        if name in sections:
            return f"it belongs inside {sections[name]!r}"
        meant = meant_field(name, [*cls.model_fields, *sections])
        if meant in cls.model_fields:
            return f"did you mean {meant!r}?"
        if meant:
            return f"did you mean {meant!r}, inside {sections[meant]!r}?"
        return f"use one of {', '.join(cls.model_fields)}"
