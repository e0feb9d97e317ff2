"""Turns state into JSON and arrays, and back, by its annotations alone.

Named tuples and dataclasses go by their fields. Any other class has the attributes saved that it annotates
in its body, after a call of its `flush`, if it has one. A field that a document lacks takes its default, so
old documents outlive a new field. One that the class lacks is refused, so a rename must be seen to here.
A dataclass that holds more than its annotations say converts that in `to_save` and `from_saved`.
"""

from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import is_dataclass
from functools import cache, partial
from math import isfinite, prod
from types import NoneType, UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, TypeAdapter, ValidationError

from mode3.arrays import Bools, Floats, Ints
from mode3.schema.fields import show
from mode3.schema.packed import Stored
from mode3.schema.parse import read

T = TypeVar("T")
Writer = Callable[[Any], Any]
_KINDS: dict[Any, str] = {Floats: "f", Ints: "i", Bools: "b", Stored: "fib"}
_DTYPES = ("<f8", "<f4", "<i8", "<i4", "<i2", "|i1", "|b1")
_AS_THEY_ARE = (str, int, bool, NoneType)
_SEQUENCES = (list, Sequence)


class Unsound(ValueError):
    """A document that no cell could have written."""

    def __init__(self, message: str, place: str = "") -> None:
        super().__init__(f"{place}: {message}" if place else message)
        self.message, self.place = message, place


@cache
def fields_of(kind: type) -> dict[str, tuple[str, Any]]:
    """The attribute and the type of each field, by its name in a document."""
    hints = get_type_hints(kind, include_extras=True)
    return {attribute.lstrip("_"): (attribute, hint) for attribute, hint in hints.items()}


def plain(value: Any) -> Any:
    """As JSON holds it, but for its arrays. Those are the value's own, so write them out at once."""
    kind: type = type(value)
    return _writer(kind)(value)


def head_of(values: NDArray[Any]) -> dict[str, Any]:
    """What a document says of an array, beside its bytes."""
    return {"dtype": values.dtype.str, "shape": values.shape}


def _same(value: T) -> T:
    return value


@cache
def _writer(hint: Any) -> Writer:
    """Made once for each type, as every step of a stored cell goes through these."""
    origin, parts = get_origin(hint), get_args(hint)
    if hint in _KINDS or hint in (*_AS_THEY_ARE, Any, object):
        return _same
    if hint is float:
        return lambda value: value if isfinite(value) else str(value)
    if origin is Annotated:
        return lambda matrix: dict(zip(dict(parts[1]), matrix.T, strict=True))
    if origin in (Union, UnionType):
        given = _writer(_unless_none(hint))
        return given if given is _same else lambda value: None if value is None else given(value)
    if origin is dict:  # as pairs, since tools that handle JSON may sort an object's keys
        entry = _writer(parts[1])
        if entry is _same:
            return lambda value: [*value.items()]
        return lambda value: [*zip(value, map(entry, value.values()), strict=True)]
    if origin is set:
        return sorted
    if origin is tuple:
        writers = [*map(_writer, parts)]
        return lambda value: [write(item) for write, item in zip(writers, value, strict=True)]
    if origin in _SEQUENCES and parts[0] is array:
        return lambda value: [np.fromiter(map(len, value), np.int64), np.frombuffer(b"".join(value))]
    if origin in _SEQUENCES:
        entry = _writer(parts[0])
        return _same if entry is _same else lambda value: [*map(entry, value)]
    if issubclass(hint, BaseModel):
        return partial(hint.model_dump, exclude_unset=True)
    return _object_writer(hint)


def _object_writer(kind: type) -> Writer:
    if not (fields := [(name, key, _writer(hint)) for name, (key, hint) in fields_of(kind).items()]):
        raise TypeError(f"{kind} annotates nothing that could be saved")
    flush, defaults = getattr(kind, "flush", _same), getattr(kind, "_field_defaults", {})

    to_save = getattr(kind, "to_save", _same)

    def write(value: object) -> dict[str, Any]:
        flush(value)
        value = to_save(value)
        return {
            name: write_field(field)
            for name, key, write_field in fields
            if (field := getattr(value, key)) is not defaults.get(key, ...)
        }

    return write


def _unless_none(hint: Any) -> Any:
    (given,) = (part for part in get_args(hint) if part is not NoneType)
    return given


class Reader:
    """Raises `Unsound`, with the place. `bytes_of` finds those of an array, given its document."""

    def __init__(self, bytes_of: Callable[[dict[str, Any]], bytes | memoryview]) -> None:
        self._bytes_of = bytes_of

    def read(self, kind: type[T], document: object, blank: T | None = None) -> T:
        """The parts of `blank` that can change are filled in, so that what they share stays shared."""
        with _within(""):
            found: T = self._read(kind, document, blank)
            return found

    def _read(self, hint: Any, document: Any, blank: Any = None) -> Any:
        origin, parts = get_origin(hint), get_args(hint)
        if hint in _KINDS:
            return self._array(document, _KINDS[hint])
        if hint in (Any, object):
            return tuple(document) if isinstance(document, list) else document
        if hint is float and document in ("inf", "-inf", "nan"):
            return float(document)
        if hint is float and type(document) is int:  # as it was, or a time of 100 would come back as 100.0
            return document
        if _is_simple(hint):
            return _adapter(hint).validate_python(document, strict=True)
        if origin is Annotated:
            return self._matrix(dict(parts[1]), _require(document, dict))
        if origin in (Union, UnionType):
            return None if document is None else self._read(_unless_none(hint), document, blank)
        if origin is dict:
            return {self._read(parts[0], key): self._read(parts[1], item) for key, item in document}
        if origin is tuple:
            return tuple(self._read(*pair) for pair in zip(parts, _require(document, list), strict=True))
        if origin in _SEQUENCES and parts[0] is array:
            return self._records(*self._read(tuple[Ints, Floats], document))
        if origin in (set, *_SEQUENCES):
            items = [self._read(parts[0], item) for item in _require(document, list)]
            return set(items) if origin is set else items
        if issubclass(hint, BaseModel):
            return read(hint, document)
        return self._object(hint, _require(document, dict), blank)

    def _object(self, kind: type, document: dict[str, Any], blank: Any) -> Any:
        fields, found = fields_of(kind), {}
        _require_known(document, fields)
        for name, item in document.items():
            key, hint = fields[name]
            with _within(name):
                found[key] = self._read(hint, item, getattr(blank, key, None))
        if blank is None or issubclass(kind, tuple) or (is_dataclass(kind) and _is_frozen(kind)):
            return getattr(kind, "from_saved", _same)(kind(**found))
        vars(blank).update(found)
        return blank

    def _array(self, document: Any, kinds: str) -> NDArray[Any]:
        dtype, shape = _require(document, dict).get("dtype"), self._read(list[int], document.get("shape"))
        if dtype not in _DTYPES or np.dtype(dtype).kind not in kinds:
            raise Unsound(f"cannot have the dtype {show(dtype)}")
        values = np.frombuffer(self._bytes_of(document), dtype)
        if prod(shape) != len(values) or min(shape, default=-1) < 0:
            raise Unsound(f"has {len(values)} values, which do not make the shape {show(shape)}")
        return values.reshape(shape).copy()  # aligned and writable, as the kernels were compiled for

    def _matrix(self, defaults: dict[str, float], document: dict[str, Any]) -> Floats:
        """An array that is annotated with the name and the default of each column."""
        _require_known(document, defaults)
        columns = {name: self._array(item, "f") for name, item in document.items()}
        if len({column.shape for column in columns.values()}) != 1:
            raise Unsound("its columns differ in length")
        return np.stack(np.broadcast_arrays(*(defaults | columns).values()), axis=1, dtype=float)

    @staticmethod
    def _records(lengths: Ints, values: Floats) -> list["array[float]"]:
        if lengths.sum() != len(values) or (lengths < 0).any():
            raise Unsound("its lengths do not add up")
        return [array("d", part.astype(float).tobytes()) for part in np.split(values, lengths.cumsum())[:-1]]


@cache
def _is_simple(hint: Any) -> bool:
    """Whether pydantic can check it in one go, and gives it back as it was."""
    if get_origin(hint) in _SEQUENCES:
        return get_args(hint)[0] in _AS_THEY_ARE
    return hint in (*_AS_THEY_ARE, float)


def _is_frozen(kind: Any) -> bool:
    return bool(kind.__dataclass_params__.frozen)


@cache
def _adapter(hint: Any) -> TypeAdapter[Any]:
    return TypeAdapter(hint)


def _require(document: object, kind: type[T]) -> T:
    if not isinstance(document, kind):
        raise Unsound(f"expected {'a list' if kind is list else 'an object'}, not {show(document)}")
    return document


def _require_known(document: dict[str, Any], names: dict[str, Any]) -> None:
    if unknown := document.keys() - names.keys():
        raise Unsound(f"has the field {show(min(unknown))}, which this version of mode3 does not know")


@contextmanager
def _within(name: str) -> Iterator[None]:
    try:
        yield
    except Unsound as fault:
        raise Unsound(fault.message, f"{name}.{fault.place}".strip(".")) from None
    except ValidationError as error:
        raise Unsound(error.errors()[0]["msg"].removeprefix("Input "), name) from None
    except (TypeError, ValueError, OverflowError) as error:
        raise Unsound(str(error), name) from None
