"""The document that holds a snapshot: its format, its version, and a checksum of its state."""

import hashlib
import json
from typing import Any, Literal, TypeVar

import numpy as np
import pybase64
from numpy.typing import NDArray
from pydantic import BaseModel, Field
from pydantic_core import from_json, to_json

from mode3.schema.errors import InputError
from mode3.schema.parse import read
from mode3.store.fields import Reader, Unsound, head_of, plain

T = TypeVar("T")
FORMAT: Literal["mode3-snapshot"] = "mode3-snapshot"
VERSION = 1


class Snapshot(BaseModel):
    """A stepped cell's whole state. Keep it as it is; to branch with other settings, PUT those after it."""

    format: Literal["mode3-snapshot"]
    version: int = Field(ge=1, description="Of the format. A later one than the service's is refused.")
    checksum: str = Field(description="Of `state`. Spacing and the order of keys do not count.")
    state: dict[str, Any]


def sealed(state: dict[str, Any]) -> Snapshot:
    return Snapshot(format=FORMAT, version=VERSION, checksum=_checksum(state), state=state)


def write_snapshot(state: object) -> bytes:
    return to_json(sealed(from_json(to_json(plain(state), fallback=_packed))))


def read_snapshot(document: object, blank: T) -> T:
    """Fill in `blank`. Raises InputError for what is no snapshot of this version, else `Unsound`."""
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError("this is not a snapshot; send what GET /v1/cells/{cell}/snapshot gave, as it is")
    if isinstance(version := document.get("version"), int | float) and version > VERSION:
        raise InputError(f"the snapshot has format version {version}; upgrade mode3 to read it")
    snapshot = read(Snapshot, document)
    if snapshot.checksum != _checksum(snapshot.state):
        raise Unsound("its state does not match its checksum")
    return Reader(_unpacked).read(type(blank), snapshot.state, blank)


def _packed(values: NDArray[Any] | np.generic) -> Any:
    if not isinstance(values, np.ndarray):
        return values.item()
    return head_of(values) | {"base64": pybase64.b64encode_as_string(values.tobytes())}


def _unpacked(document: dict[str, Any]) -> bytes:
    return pybase64.b64decode(document.get("base64", ""), validate=True)


def _checksum(state: dict[str, Any]) -> str:
    """All numbers count as floats, since JavaScript and jq write 1.0 as 1."""
    canonical = json.dumps(json.loads(to_json(state), parse_int=float), sort_keys=True)
    return hashlib.sha256(canonical.encode()).hexdigest()[:16]
