"""Names everything that a kernel's machine code depends on, and nothing else.

numba freezes the routines and constants that a kernel uses, from whichever file they come, and notices a
change only in the kernel's own file.
"""

import hashlib
from collections.abc import Iterator
from enum import Enum
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher


def fingerprint(*things: object) -> str:
    words = _describe(things, (), set())
    return hashlib.sha256("\0".join(words).encode()).hexdigest()[:24]


def _describe(thing: Any, names: tuple[str, ...], seen: set[object]) -> Iterator[str]:
    """`names` are those in the code that uses it, and so all that can be taken from a module."""
    yield type(thing).__name__
    if isinstance(thing, np.ndarray):
        yield repr((thing.dtype, thing.shape, thing.strides, thing.tobytes()))
    elif isinstance(thing, str | bytes | int | float | complex | np.generic | np.dtype | Enum | slice):
        yield repr(thing)
    elif isinstance(thing, frozenset):
        yield from sorted(map(repr, thing))
    elif isinstance(thing, numba.types.Type):
        yield thing.name
    elif callable(thing):
        yield f"{getattr(thing, '__module__', '')} {getattr(thing, '__name__', '')}"
    for part in _parts(thing, names, seen):
        yield from _describe(part, _names(thing.__code__) if isinstance(thing, FunctionType) else names, seen)


def _parts(thing: Any, names: tuple[str, ...], seen: set[object]) -> list[object]:
    if isinstance(thing, tuple):
        return [len(thing), *getattr(thing, "_fields", ()), *thing]
    if isinstance(thing, numba.types.BaseTuple):
        return [getattr(thing, "instance_class", None), *thing.types]
    if isinstance(thing, Dispatcher):
        return [thing.py_func, repr(sorted(thing.targetoptions.items()))]
    if isinstance(thing, CodeType):
        return [thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames]
    if isinstance(thing, type):
        members = (getattr(thing, name, {}).items() for name in ("_field_defaults", "__members__"))
        return [getattr(thing, "_fields", ()), *map(tuple, members)]
    if isinstance(thing, FunctionType | ModuleType):
        return _contents(thing, names, seen)
    return []


def _contents(thing: FunctionType | ModuleType, names: tuple[str, ...], seen: set[object]) -> list[object]:
    home = thing.__name__ if isinstance(thing, ModuleType) else thing.__module__
    visit = (thing, names) if isinstance(thing, ModuleType) else thing
    # The versions of the libraries are in the name of the cache's folder.
    if visit in seen or home.partition(".")[0] in ("numpy", "numba", "math"):
        return [home, thing.__name__]
    seen.add(visit)
    if isinstance(thing, ModuleType):
        return [home, *(vars(thing).get(name) for name in names)]
    used = (thing.__globals__.get(name) for name in _names(thing.__code__))
    enclosed = (cell.cell_contents for cell in thing.__closure__ or ())
    return [thing.__code__, thing.__defaults__, *used, *enclosed]


def _names(code: CodeType) -> tuple[str, ...]:
    inner = (name for part in code.co_consts if isinstance(part, CodeType) for name in _names(part))
    return (*code.co_names, *inner)
