"""From bytes, as people save and send them, to wire types, or to an InputError that says why not."""

import json
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails, from_json

from mode3.schema.errors import ErrorDetail, InputError
from mode3.schema.fields import read_id, show
from mode3.schema.slips import repeated_keys, syntax_fault

Model = TypeVar("Model", bound=BaseModel)


def to_utf8(raw: bytes) -> bytes:
    """JSON in UTF-8, -16 or -32, with or without a byte-order mark, as plain UTF-8."""
    encoding = json.detect_encoding(raw)
    if raw.isascii() and encoding == "utf-8":
        return raw
    try:
        return raw.decode(encoding).encode()
    except UnicodeError as error:
        raise InputError(
            f"the text is not valid {encoding}; save it as UTF-8 ({error})", "bad_json"
        ) from None


def load_json(raw: bytes) -> Any:
    """The parsed document. NaN passes here, so that its field can be named later."""
    text = to_utf8(raw)
    try:
        return from_json(text)
    except ValueError as error:
        raise InputError(syntax_fault("JSON", text, error), "bad_json") from None


def load_typed(raw: bytes, source: object, warn: Callable[[str], None]) -> Any:
    """JSON that a person may have typed, and so is worth a second reading. `source` is its name."""
    try:
        document = load_json(raw)
    except InputError as error:
        raise InputError(f"{source}: {error}", error.body.code) from None
    if warning := repeated_keys(to_utf8(raw)):
        warn(f"{source}: {warning}")
    return document


def read(kind: type[Model], data: object) -> Model:
    """Validate parsed JSON, or pass on what is already of that kind."""
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        raise describe(error, data) from None


def describe(error: ValidationError, data: object) -> InputError:
    """Pydantic's findings, each with its vehicle and field."""
    faults: list[ErrorDetail] = []
    for item in error.errors(include_url=False):
        place = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in item["loc"])
        place = place.lstrip(".")
        cause = item.get("ctx", {}).get("error")
        if isinstance(cause, InputError):
            faults += cause.within(place).faults
        else:
            vehicle = _vehicle_at(data, item["loc"])
            faults.append(
                ErrorDetail(field=place or None, vehicle_id=vehicle, message=explain(item, bool(vehicle)))
            )
    return InputError(faults)


def explain(item: ErrorDetails, takes_null: bool = False) -> str:
    """One of pydantic's findings as a sentence that holds the cure."""
    kind = item["type"]
    if kind in ("value_error", "unknown_field"):
        return item["msg"].removeprefix("Value error, ")
    if kind == "not_finite":
        return f"{item['msg']}; for no value, leave it out{' or use null' if takes_null else ''}"
    if kind == "missing":
        return "is required; add it"
    if kind in ("model_type", "model_attributes_type"):
        return f"expected a JSON object, not {show(item['input'])}"
    return f"{item['msg'].removeprefix('Input ')}; got {show(item['input'])}"


def _vehicle_at(data: Any, location: tuple[int | str, ...]) -> str | None:
    for step in (*location, None):
        if isinstance(data, Mapping) and "vehicle_id" in data:
            try:
                return read_id(data["vehicle_id"])
            except ValueError:
                return None
        if isinstance(data, Mapping) and isinstance(step, str):
            data = data.get(step)
        elif isinstance(data, list | tuple) and isinstance(step, int) and step < len(data):
            data = data[step]
    return None
