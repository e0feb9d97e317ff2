"""Records that were parsed once, kept to be gone through again in little memory."""

import marshal
import weakref
from collections.abc import Iterable, Iterator
from tempfile import SpooledTemporaryFile

from mode3_sim.traces.text.source import Record

_IN_MEMORY_BYTES = 1 << 24


class Spool:
    def __init__(self, batches: Iterable[list[Record]]) -> None:
        self._file = file = SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, file.close)
        self._spans = [(file.tell(), file.write(marshal.dumps(batch))) for batch in batches]

    def records(self) -> Iterator[Record]:
        for start, size in self._spans:
            self._file.seek(start)
            yield from marshal.loads(self._file.read(size))
