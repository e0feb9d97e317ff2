"""A trace file as lines of text, however it was saved, and what its readers have in common."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from mode3 import InputError

# (time in microseconds, id, x, y). An id of None marks a time at which there may be no vehicle,
# and a position of NaN a vehicle that had no fix.
Record = tuple[int, str | None, float, float]

LONGEST_LINE = 1 << 16
_BINARY = {
    b"PK\x03\x04": "a zip or Excel",
    b"\xd0\xcf\x11\xe0": "an Excel",
    b"BZh9": "a bzip2",
    b"\xfd7zX": "an xz",
    b"(\xb5/\xfd": "a Zstandard",
    b"7z\xbc\xaf": "a 7z",
    b"PAR1": "a Parquet",
    b"ARROW1": "an Arrow",
    b"\x89HDF": "an HDF5",
    b"MATLAB 5.0": "a MAT",
    b"MATLAB 7.3": "a MAT",
    b"\x93NUMPY": "a NumPy",
    b"SQLite format": "an SQLite",
    b"#ROSBAG": "a ROS bag",
}
_NOT_UTF8 = re.compile("[\udc80-\udcff]+")  # as `surrogateescape` leaves such bytes


@dataclass
class Source:
    """It keeps what the user must be told: each note, warning and doubt once, in order."""

    path: Path
    assumed: dict[str, None] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)  # why this does not look like traffic
    _warnings: dict[str, None] = field(default_factory=dict)
    _skipped: dict[str, tuple[int, int]] = field(default_factory=dict)  # how many, and the first line

    @property
    def warnings(self) -> list[str]:
        skipped = (
            f"left out {what}: {count}, the first in line {first}"
            for what, (count, first) in self._skipped.items()
        )
        return [*self._warnings, *skipped]

    def assume(self, note: str) -> None:
        self.assumed[note] = None

    def warn(self, warning: str) -> None:
        self._warnings[warning] = None

    def skip(self, line: int, what: str) -> None:
        """Count a line that plainly is no sample of a vehicle."""
        count, first = self._skipped.get(what, (0, line))
        self._skipped[what] = count + 1, first

    def cut_off(self, line: int) -> None:
        if not any("is cut off" in warning for warning in self._warnings):
            self.warn(f"{self.path} is cut off in line {line}; it is used up to there")

    def fault(self, line: int, cause: object) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")

    def lines(self) -> Iterator[str]:
        """With their line ends, so that a last one without shows. A very long line comes in pieces."""
        number = 1
        try:
            with self.path.open("rb") as raw:
                data = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
                with self._decoded(data) as text:
                    while line := text.readline(LONGEST_LINE):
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
        start = data.peek(16)
        for mark, kind in _BINARY.items():
            if start.startswith(mark):
                raise InputError(f"{self.path} is {kind} file; unpack it, or save it as CSV")
        if start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
            return io.TextIOWrapper(data, "utf-16", "ignore")
        if 0 in start[:2]:
            return io.TextIOWrapper(data, "utf-16-le" if start[0] else "utf-16-be", "ignore")
        return io.TextIOWrapper(data, "utf-8-sig", "surrogateescape")
