"""Solves a recording's windows again."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from time import monotonic
from typing import Any

from mode3.cell.jobs import allocate
from mode3.cell.recording import read_recording
from mode3.model.errors import InputError
from mode3.model.fleet import Fleet
from mode3.model.reading import overridden
from mode3.model.result import Result
from mode3.solver import Memory


@dataclass(frozen=True)
class Replayed:
    """A window as it was recorded, and as it is solved now."""

    cell: str
    window: int
    recorded: Result
    replayed: Result
    same_grants: bool


def replay(path: Path, changes: Mapping[str, Any], warn: Callable[[str], None]) -> Iterator[Replayed]:
    """Run the windows in order, as a cell would. A stepped cell's come out as they were recorded."""
    memory = Memory()
    for cell, record in read_recording(path, warn):
        try:
            problem = overridden(record.problem, changes)
        except InputError as error:
            first = str(error).partition("\n")[0]
            raise InputError(f"{path}, window {record.window}, with the changed settings: {first}") from None
        limit_ms = problem.time_limit_ms
        deadline_s = None if record.clock == "stepped" else monotonic() + limit_ms / 1000
        result, memory = allocate(Fleet.of(problem, problem.vehicles), memory, limit_ms, deadline_s)
        same = memory.places == Memory().after(record.result.grants).places
        yield Replayed(cell, record.window, record.result, result, same)
