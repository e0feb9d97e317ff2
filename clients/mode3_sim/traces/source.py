"""A trace file as lines of text, however it was saved, and what its readers have in common."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from math import isfinite
from pathlib import Path

from mode3 import InputError
from mode3.model.fields import show

US_PER_S = 1_000_000
# (time in microseconds, id, x, y). An id of None marks a time at which there may be no vehicle.
Record = tuple[int, str | None, float, float]

_LONGEST_LINE = 1 << 16
_OTHER_ARCHIVES = {b"PK\x03\x04": "zip or Excel", b"BZh9": "bzip2", b"\xfd7zX": "xz", b"PAR1": "Parquet"}
_LARGEST_COORDINATE = 1e9
_LATEST_S = 1e11
_NOT_UTF8 = re.compile("[\udc80-\udcff]+")  # as `surrogateescape` leaves such bytes


@dataclass
class Source:
    """It can be read any number of times. Notes and warnings are kept once each, in order."""

    path: Path
    assumed: dict[str, None] = field(default_factory=dict)
    warnings: dict[str, None] = field(default_factory=dict)

    def assume(self, note: str) -> None:
        self.assumed[note] = None

    def cut_off(self, line: int) -> None:
        if not any("is cut off" in warning for warning in self.warnings):
            self.warnings[f"{self.path} is cut off in line {line}; it is used up to there"] = None

    def fault(self, line: int, cause: object) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")

    def lines(self) -> Iterator[str]:
        """With their line ends, so that a last one without shows. A very long line comes in pieces."""
        number = 1
        try:
            with self.path.open("rb") as raw:
                data = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
                with self._decoded(data) as text:
                    while line := text.readline(_LONGEST_LINE):
                        yield line if line.isascii() else _NOT_UTF8.sub(self._as_windows_text, line)
                        number += line.endswith("\n")
        except EOFError:
            self.cut_off(number)
        except (zlib.error, gzip.BadGzipFile) as error:
            raise self.fault(number, f"the gzip data is damaged ({error}); fetch the file again") from None

    def _as_windows_text(self, stray: re.Match[str]) -> str:
        self.assume("text that is not UTF-8 is Windows-1252 (if ids look wrong, save the file as UTF-8)")
        return stray[0].encode(errors="surrogateescape").decode("cp1252", "replace")

    def _decoded(self, data: gzip.GzipFile | io.BufferedReader) -> io.TextIOWrapper:
        start = data.peek(4)[:4]
        if start in _OTHER_ARCHIVES:
            raise InputError(f"{self.path} is a {_OTHER_ARCHIVES[start]} file; unpack it, or save it as CSV")
        if start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
            return io.TextIOWrapper(data, "utf-16", "ignore")
        if 0 in start[:2]:
            return io.TextIOWrapper(data, "utf-16-le" if start[0] else "utf-16-be", "ignore")
        return io.TextIOWrapper(data, "utf-8-sig", "surrogateescape")


def number(text: str, what: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = float("nan")
    if not isfinite(value):
        raise ValueError(f"{what} must be a finite number, not {show(text)}; correct or remove the record")
    return value


def coordinate(text: str, what: str) -> float:
    value = number(text, what)
    if abs(value) > _LARGEST_COORDINATE:
        raise ValueError(f"{what} is {show(text)}, which is no place on Earth; correct or remove the record")
    return value


def microseconds(text: str, unit_s: float = 1.0) -> int:
    """A number of units, `[days:]hours:minutes:seconds` as SUMO writes it, or an ISO date and time."""
    if ":" not in text:
        seconds = number(text, "the time") * unit_s
    else:
        try:
            if "-" in text or "/" in text:
                moment = datetime.fromisoformat(text.replace("/", "-"))
                seconds = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
            else:
                parts = zip(reversed(text.split(":")), (1, 60, 3600, 86400), strict=False)
                seconds = sum(float(part) * worth_s for part, worth_s in parts)
        except ValueError:
            raise ValueError(f"the time must be a number, H:M:S or an ISO date, not {show(text)}") from None
    if not abs(seconds) < _LATEST_S:
        raise ValueError(f"the time {show(text)} is too large; correct it, or give --time-unit")
    return round(seconds * US_PER_S)
