"""Recordings: a cell's windows as JSON Lines, flushed one by one, so that a kill loses one at most."""

import re
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError, field_validator
from pydantic_core import to_json

from mode3.model.batch.problem import overridden
from mode3.model.batch.window import Window
from mode3.model.schema.errors import InputError
from mode3.model.schema.parse import load_json, read
from mode3.model.schema.result import Result

FORMAT = "mode3-recording"
VERSION = 2
# Raised by any change that can give a stepped cell other grants for the same reports.
SOLVER_REVISION = 3


class Recorder:
    """Writes one file for one run of a cell's window numbers."""

    def __init__(self, directory: Path, cell: str, epoch: str) -> None:
        started = datetime.now(UTC).strftime("%Y%m%dT%H%M%SZ")
        self._path = directory / f"{re.sub(r'[^A-Za-z0-9_]', '_', cell)[:40]}-{started}-{epoch}.jsonl"
        header = Header(
            format=FORMAT, version=VERSION, cell=cell, epoch=epoch, solver_revision=SOLVER_REVISION
        )
        self._header = to_json(header) + b"\n"
        self._whole_bytes = 0
        self._was_empty = True

    def wants(self, window: Window) -> bool:
        """Of a run of empty windows, only the first is kept."""
        wanted = bool(window.reports) or not self._was_empty
        self._was_empty = not window.reports
        return wanted

    def write(self, window: Window) -> None:
        head = to_json({"window": window.number, "clock": window.settings.clock})[:-1]
        line = b'%b,"problem":%b,"result":%b}\n' % (
            head,
            window.problem_json(as_columns=True),
            window.encoded.result_json(),
        )
        with self._path.open("ab") as file:
            file.truncate(self._whole_bytes)  # drops what a full disk left of the line before
            written = file.write(line if self._whole_bytes else self._header + line)
        self._whole_bytes += written


class Header(BaseModel):
    """The first line of a recording."""

    format: str
    version: int
    cell: str
    epoch: str = ""
    solver_revision: int = 1  # format version 1 names none


class RecordedWindow(BaseModel):
    """One line of a recording."""

    window: int
    clock: str
    problem: Any  # its settings, with its reports as Columns
    result: Result

    @field_validator("problem")
    @classmethod
    def _in_bulk(cls, document: object) -> object:
        return overridden(document, {})


def read_recording(path: Path, warn: Callable[[str], None]) -> Iterator[tuple[Header, RecordedWindow]]:
    """Each window with the file's header. A last line that was cut off is left out, with a warning."""
    with path.open("rb") as file:
        try:
            header = Header.model_validate(load_json(file.readline()))
        except (InputError, ValidationError):
            header = None
        if header is None or header.format != FORMAT:
            raise InputError(f"{path} is not a recording; make one with `mode3 serve --record DIR`")
        if header.version > VERSION:
            raise InputError(f"{path} has format version {header.version}; upgrade mode3 to read it")
        for number, line in enumerate(file, start=2):
            try:
                if line.strip():
                    yield header, read(RecordedWindow, load_json(line))
            except InputError as error:
                if line.endswith(b"\n"):
                    raise InputError(f"{path}, line {number}: {error}") from None
                warn(f"{path} is cut off in line {number}; the windows before it were used")
