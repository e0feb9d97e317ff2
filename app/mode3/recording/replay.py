"""Solves a recording's windows again."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import Any, Literal

import numpy as np

from mode3.codec.problem import fleet_of, overridden, read_problem
from mode3.model.fleet import Pacing
from mode3.planning import prepare
from mode3.recording.file import SOLVER_REVISION, read_recording
from mode3.schema.errors import InputError
from mode3.schema.result import Result
from mode3.solver import Memory
from mode3.workers.jobs import allocate

Cause = Literal["settings_changed", "real_time", "solver_changed", "unexplained"]


@dataclass(frozen=True)
class Replayed:
    """A window as it was recorded, and as it is solved now."""

    cell: str
    window: int
    recorded: Result
    replayed: Result
    same_grants: bool
    solver_revision: int  # the one that it was recorded with
    cause: Cause | None  # why its grants differ


def replay(path: Path, changes: Mapping[str, Any], warn: Callable[[str], None]) -> Iterator[Replayed]:
    """Run the windows in order, as a cell would. With the same solver, a stepped cell's grants repeat."""
    prepare()
    memory = Memory()
    for header, record in read_recording(path, warn):
        try:
            settings, reports = read_problem(overridden(record.problem, changes))
        except InputError as error:
            first = str(error).partition("\n")[0]
            raise InputError(f"{path}, window {record.window}, with the changed settings: {first}") from None
        limit_ms = settings.time_limit_ms
        deadline_s = None if record.clock == "stepped" else perf_counter() + limit_ms / 1000
        fleet = fleet_of(settings, reports)
        known = len(record.interval_ms) == len(fleet.rows)
        thinned = np.array([vehicle for vehicle in record.thinned if 0 <= vehicle < len(fleet)], np.int64)
        interval_ms = np.array(record.interval_ms) if known else fleet.rows.interval_ms
        fleet = fleet.paced(Pacing(interval_ms, np.array(record.congested, np.int64), thinned))
        scheduled = allocate(fleet, memory, limit_ms, deadline_s, window=record.window)
        result, memory = scheduled.result(), scheduled.memory
        same = _places(result) == _places(record.result)
        cause: Cause | None
        if same:
            cause = None
        elif changes:
            cause = "settings_changed"
        elif record.clock != "stepped":
            cause = "real_time"
        else:
            cause = "solver_changed" if header.solver_revision != SOLVER_REVISION else "unexplained"
        yield Replayed(header.cell, record.window, record.result, result, same, header.solver_revision, cause)


def _places(result: Result) -> dict[object, object]:
    """The cell itself denies thinned packets and those of vehicles that left, so they are not replayed."""
    return {
        (grant.vehicle_id, each.flow_id, each.arrival_ms): (
            each.subframe,
            each.subchannels,
            each.repeats or each.repeat,
        )
        for grant in result.grants
        for each in grant.packets or (grant,)
        if each.reason not in ("vehicle_left", "congestion")
    }
