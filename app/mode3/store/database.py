"""The SQLite file of `--state`: for each cell, a row for each entry of its journal."""

import os
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json, to_json

from mode3.schema.errors import InputError
from mode3.store.fields import Reader, Unsound, head_of, plain

T = TypeVar("T")
FILE = "cells.sqlite"
VERSION = 1
_APPLICATION_ID = int.from_bytes(b"mod3")
_PAGE_BYTES = 16_384  # each page is a write of its own: larger ones speed up a step, smaller a lone report
_LOG_BYTES = 8 * 2**20  # of the write-ahead log, after which SQLite waits for the disk
_SCHEMA = f"""
    PRAGMA page_size = {_PAGE_BYTES};
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {VERSION};
    CREATE TABLE entries (
        number INTEGER PRIMARY KEY, cell TEXT, kind TEXT, checksum INTEGER, document BLOB, arrays BLOB
    );
    CREATE INDEX by_cell ON entries (cell, kind);
    PRAGMA journal_mode = WAL;
"""
# A commit is then with the system, which outlasts a kill, and not yet on the disk, which would take 2 ms.
_FOR_WRITING = f"""
    PRAGMA locking_mode = EXCLUSIVE;
    PRAGMA synchronous = NORMAL;
    PRAGMA secure_delete = OFF;
    PRAGMA wal_autocheckpoint = {_LOG_BYTES // _PAGE_BYTES};
    PRAGMA journal_size_limit = {2 * _LOG_BYTES};
"""


class StoreError(Exception):
    """A write failed, and none of it was stored."""


class Row(NamedTuple):
    """One entry: a JSON document, and the bytes of the arrays that it names."""

    kind: str
    checksum: int
    document: bytes
    arrays: bytes | bytearray

    @classmethod
    def of(cls, entry: object) -> Self:
        arrays = bytearray()

        def set_aside(values: NDArray[Any] | np.generic) -> Any:
            if not isinstance(values, np.ndarray):
                return values.item()
            start = len(arrays)
            arrays.extend(values.tobytes())
            return head_of(values) | {"bytes": (start, len(arrays))}

        document = to_json(plain(entry), fallback=set_aside)
        return cls(type(entry).__name__, zlib.crc32(arrays, zlib.crc32(document)), document, arrays)

    def read(self, kind: type[T], blank: T | None = None) -> T:
        if zlib.crc32(self.arrays, zlib.crc32(self.document)) != self.checksum:
            raise Unsound("an entry does not match its checksum")
        arrays = memoryview(self.arrays)
        return Reader(lambda head: arrays[slice(*head["bytes"])]).read(kind, from_json(self.document), blank)


class Store:
    """One service at a time has it. Nothing is written until `open`, so a refusal leaves it as it was."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.path = folder, folder / FILE
        self._lock = _locked(folder)
        with self.reading():
            if not self.path.exists():
                self._create()
            # With the usual locks, even a reader would rewrite the log's index.
            mode = "vfs=win32-none" if os.name == "nt" else "vfs=unix-none"
            mode = mode if self._log.exists() and self.path.stat().st_size else "immutable=1"
            self._file = sqlite3.connect(f"{self.path.resolve().as_uri()}?mode=ro&{mode}", uri=True)
            self._file.execute("PRAGMA locking_mode = EXCLUSIVE")
            self._check()

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Whatever goes wrong in here refuses the store."""
        try:
            yield
        except InputError:
            self._lock.close()
            raise
        except (sqlite3.Error, OSError, ValueError, TypeError) as error:
            self._lock.close()
            is_sound = isinstance(error, OSError) or "CANTOPEN" in getattr(error, "sqlite_errorname", "")
            if is_sound or getattr(error, "sqlite_errorname", "").startswith(("SQLITE_FULL", "SQLITE_IOERR")):
                raise _unusable(self.folder, error) from None
            raise InputError(
                f"{self.path} is damaged ({error}), and was left as it is; restore the folder from a backup, "
                "or give --state an empty one"
            ) from None

    def open(self) -> None:
        self._file.close()
        with self.reading():
            self._file = sqlite3.connect(self.path)
            self._file.executescript(_FOR_WRITING)

    def close(self) -> None:
        self._file.close()
        self._lock.close()

    def cells(self) -> list[str]:
        return [name for (name,) in self._file.execute("SELECT DISTINCT cell FROM entries")]

    def rows(self, cell: str) -> list[Row]:
        query = "SELECT kind, checksum, document, arrays FROM entries WHERE cell = ? ORDER BY number"
        return [*map(Row._make, self._file.execute(query, [cell]))]

    def append(self, cell: str, rows: Sequence[Row], since_last: str | None = None) -> None:
        """All or none. With `since_last`, the rows before the last one of that kind are dropped first."""
        with self._writing():
            if since_last:
                last = "SELECT max(number) FROM entries WHERE cell = :cell AND kind = :kind"
                query = f"DELETE FROM entries WHERE cell = :cell AND number < ({last})"
                self._file.execute(query, {"cell": cell, "kind": since_last})
            self._insert(cell, rows)

    def replace(self, cell: str, rows: Sequence[Row]) -> None:
        with self._writing():
            self._file.execute("DELETE FROM entries WHERE cell = ?", [cell])
            self._insert(cell, rows)

    def _insert(self, cell: str, rows: Sequence[Row]) -> None:
        self._file.executemany("INSERT INTO entries VALUES (NULL, ?, ?, ?, ?, ?)", [(cell, *r) for r in rows])

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with self._file:
                yield
        except sqlite3.Error as error:
            raise StoreError(str(error)) from None

    @property
    def _log(self) -> Path:
        return self.path.with_name(f"{FILE}-wal")

    def _create(self) -> None:
        """Under another name at first, so that a file which is empty or cut short is known to be damaged."""
        if self._log.exists():
            raise ValueError("only its log is there")
        draft = self.path.with_suffix(".new")
        for leftover in self.folder.glob(f"{draft.name}*"):
            leftover.unlink()
        with closing(sqlite3.connect(draft)) as file:
            file.executescript(_SCHEMA)
        draft.rename(self.path)

    def _check(self) -> None:
        def ask(pragma: str) -> Any:
            return self._file.execute(f"PRAGMA {pragma}").fetchone()[0]

        if ask("application_id") != _APPLICATION_ID:
            raise ValueError("it is empty, or not mode3's")
        if (version := ask("user_version")) > VERSION:
            raise InputError(f"{self.path} has format version {version}; upgrade mode3 to read it")
        if (fault := ask("integrity_check(1)")) != "ok":
            raise ValueError(fault.splitlines()[-1])


def _locked(folder: Path) -> sqlite3.Connection:
    """SQLite's locks work on every system, and end with the process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = sqlite3.connect(folder / "lock", timeout=0)
        lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        return lock
    except (sqlite3.Error, OSError) as error:
        if getattr(error, "sqlite_errorname", "") != "SQLITE_BUSY":
            raise _unusable(folder, error) from None
        cure = "stop that one, or give each its own --state"
        raise InputError(f"{folder} is in use by another service; {cure}") from None


def _unusable(folder: Path, error: Exception) -> InputError:
    cure = "give --state a folder that this user can write to, on a disk with room"
    return InputError(f"cannot keep the state in {folder} ({error}); {cure}")
