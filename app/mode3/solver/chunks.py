"""Array work on a large fleet, piece by piece and on two cores. numpy releases the interpreter's lock."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
_CHUNK_CELLS = 250_000  # keeps the working arrays in the processor's cache


def in_chunks(work: Callable[[slice], T], vehicles: int, cells_each: int) -> list[T]:
    """What `work` makes of each run of vehicles, in order."""
    step = max(1, _CHUNK_CELLS // cells_each)
    chunks = [slice(first, first + step) for first in range(0, vehicles, step)]
    if len(chunks) < 4:
        return list(map(work, chunks))
    half = len(chunks) // 2
    with ThreadPoolExecutor(1) as other:
        first = other.map(work, chunks[:half])
        second = list(map(work, chunks[half:]))
        return [*first, *second]
