"""Recordings: a cell's windows as JSON Lines, flushed one by one, so that a kill loses one at most."""

import logging
import os
import re
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, BinaryIO

from pydantic import BaseModel, ValidationError, field_validator
from pydantic_core import to_json

from mode3.codec.problem import overridden
from mode3.codec.window import Window
from mode3.schema.errors import InputError
from mode3.schema.parse import load_json, read
from mode3.schema.result import Result
from mode3.telemetry.logs import log

FORMAT = "mode3-recording"
VERSION = 2
# Raised by any change that can give a stepped cell other grants for the same reports.
SOLVER_REVISION = 5
_BLOCK_BYTES = 4096


class Recorder:
    """Writes one file for one run of a cell's window numbers."""

    def __init__(self, directory: Path, cell: str, epoch: str) -> None:
        started = datetime.now(UTC).strftime("%Y%m%dT%H%M%SZ")
        self._path = directory / f"{re.sub(r'[^A-Za-z0-9_]', '_', cell)[:40]}-{started}-{epoch}.jsonl"
        header = Header(
            format=FORMAT, version=VERSION, cell=cell, epoch=epoch, solver_revision=SOLVER_REVISION
        )
        self._header = to_json(header) + b"\n"
        self._cell, self._begun = cell, False
        self._was_empty = True

    def wants(self, window: Window) -> bool:
        """Of a run of empty windows, only the first is kept."""
        wanted = bool(window.reports or window.encoded.grants.ids) or not self._was_empty
        self._was_empty = not window.reports
        return wanted

    def write(self, window: Window) -> None:
        flows = {name: each.tolist() for name, each in window.pacing._asdict().items() if len(each)}
        if not window.pacing.interval_ms.any():
            flows.pop("interval_ms", None)
        head = to_json({"window": window.number, "clock": window.settings.clock} | flows)[:-1]
        line = b'%b,"problem":%b,"result":%b}\n' % (
            head,
            window.problem_json(as_columns=True),
            window.encoded.result_json(),
        )
        while not self._append(line, window.number):
            self._path = self._path.with_stem(f"{self._path.stem}_{window.number}")

    def _append(self, line: bytes, window: int) -> bool:
        """The file may have been moved, emptied or cut since the last line. False if it is another's now."""
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with self._path.open("a+b") as file:
            file.seek(0)
            if not self._header.startswith(file.read(len(self._header))):
                return False
            if (whole_bytes := _whole_bytes(file)) < file.seek(0, os.SEEK_END):
                file.truncate(whole_bytes)  # a part of a line, such as a full disk leaves
            file.write(line if whole_bytes else self._header + line)
        if self._begun and not whole_bytes:
            log(logging.WARNING, "recording_begun_anew", cell=self._cell, window=window, file=str(self._path))
        self._begun = True
        return True


def _whole_bytes(file: BinaryIO) -> int:
    """Where its last whole line ends."""
    end = file.seek(0, os.SEEK_END)
    while end:
        start = file.seek(max(0, end - _BLOCK_BYTES))
        if length := file.read(end - start).rfind(b"\n") + 1:
            return start + length
        end = start
    return 0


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
    interval_ms: list[float] = []  # of the flow of each packet or rate, if any is periodic
    congested: list[int] = []  # these two as in `Pacing`
    thinned: list[int] = []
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
