"""Classes of stations, from a TOML file: who belongs to each, where it is, and what it sends."""

import tomllib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from mode3 import InputError
from mode3.arrays import Floats, Ints
from mode3.schema.fields import Input
from mode3.schema.own_radio import PowerDbm
from mode3.schema.parse import read
from mode3.schema.report import DEFAULT_PRIORITY, LONGEST_INTERVAL_MS, SHORTEST_INTERVAL_MS, Priority
from mode3_sim.traffic.frame import PERIOD_MS, Frame, carry

_KERB_M = 3  # the most that a standing station is to the side of where a vehicle was
_MOST_ADDED = 2000
_PLACINGS = ("share", "places_m", "standing", "platoon")


class Flow(Input):
    """Periodic packets, at a time of each station's own."""

    packet_bytes: int = Field(ge=1, le=100_000)
    interval_ms: int = Field(PERIOD_MS, ge=SHORTEST_INTERVAL_MS, le=LONGEST_INTERVAL_MS)
    delay_budget_ms: int | None = Field(None, ge=1, le=PERIOD_MS)
    priority: Priority = DEFAULT_PRIORITY

    @property
    def budget_ms(self) -> int:
        return self.delay_budget_ms or min(self.interval_ms, PERIOD_MS)


class StationClass(Input):
    """One table of the file. Without `flows`, its stations send what the command's flags say."""

    share: float | None = Field(None, ge=0, le=1)
    places_m: Annotated[tuple[tuple[float, float], ...], Field(min_length=1)] | None = None
    standing: int | None = Field(None, ge=1, le=_MOST_ADDED)
    platoon: int | None = Field(None, ge=1, le=100)
    gap_m: float = Field(10, ge=1, le=100)
    power_dbm: PowerDbm | None = None
    flows: Annotated[tuple[Flow, ...], Field(max_length=6)] | None = None

    @model_validator(mode="after")
    def _is_placed_once(self) -> Self:
        if len(self.model_fields_set.intersection(_PLACINGS)) != 1:
            raise ValueError(f"give exactly one of {', '.join(_PLACINGS)}")
        if "gap_m" in self.model_fields_set and not self.platoon:
            raise ValueError("only a platoon has a gap_m; leave it out")
        return self


Fleet = tuple[tuple[str, StationClass], ...]


def read_fleet(path: Path) -> Fleet:
    try:
        tables = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"--fleet cannot read {path} as TOML: {error}") from None
    fleet = []
    for name, table in tables.items():
        if not isinstance(table, dict):
            raise InputError(f"{path}: {name} stands outside any class; put it under a heading like [cars]")
        try:
            fleet.append((name, read(StationClass, table)))
        except InputError as error:
            raise InputError(f"{path}: {error.within(name)}") from None
    if abs((total := sum(each.share or 0 for _, each in fleet)) - 1) > 1e-6:
        raise InputError(f"{path}: the shares of the traffic's vehicles add up to {total:g}; make that 1")
    return tuple(fleet)


def populated(
    frames: Iterable[Frame], fleet: Fleet, seed: int, sight: Callable[[Frame], Frame] | None = None
) -> Iterator[Frame]:
    """With each vehicle's class, and with the other stations. `sight` works out who sees whom anew."""
    rng, shares = np.random.default_rng([seed, 20]), np.array([each.share or 0 for _, each in fleet])
    added = {
        number: _Added(name, each, rng) for number, (name, each) in enumerate(fleet) if each.share is None
    }
    before: list[str] = []
    drawn: Ints = np.zeros(0, np.int64)
    for frame in frames:
        drawn, before = carry(drawn, before, frame.ids, -1), frame.ids
        drawn[drawn < 0] = rng.choice(len(fleet), np.count_nonzero(drawn < 0), p=shares / shares.sum())
        ids, places_m, classes = list(frame.ids), [frame.position_m], [drawn]
        for number, stations in added.items():
            own_ids, own_m = stations.advance(frame)
            ids += own_ids
            places_m.append(own_m)
            classes.append(np.full(len(own_ids), number))
        position_m, measured = np.vstack(places_m), frame.measured
        if measured is not None:  # as the nearest vehicle is
            apart_m = np.linalg.norm(position_m[len(frame.ids) :, None] - frame.position_m, axis=2)
            measured = np.append(measured, measured[apart_m.argmin(axis=1)])
        frame = replace(
            frame, ids=ids, position_m=position_m, measured=measured, classes=np.concatenate(classes)
        )
        yield sight(frame) if sight and added else frame


class _Added:
    """The stations of a class that are not among the traffic's vehicles."""

    def __init__(self, name: str, kind: StationClass, rng: np.random.Generator) -> None:
        self._name, self._kind, self._rng = name, kind, rng
        self._places_m: Floats = np.array(kind.places_m or np.zeros((0, 2)), float)
        self._leader, self._first = "", 0  # of a platoon, and the number of its first member
        self._trail_m: Floats = np.zeros((0, 2))  # where the leader has been, the latest first

    def advance(self, frame: Frame) -> tuple[list[str], Floats]:
        if self._kind.platoon:
            self._follow(frame, self._kind.platoon)
        elif self._kind.standing and not len(self._places_m):
            beside_m = self._rng.choice(frame.position_m, self._kind.standing)
            self._places_m = beside_m + self._rng.uniform(-_KERB_M, _KERB_M, beside_m.shape)
        return [f"{self._name}.{self._first + i}" for i in range(len(self._places_m))], self._places_m

    def _follow(self, frame: Frame, count: int) -> None:
        """A platoon trails a vehicle once that has moved. When it leaves, a new one forms behind another."""
        if self._leader not in frame.ids:
            among = (
                np.flatnonzero(frame.measured)
                if frame.measured is not None and frame.measured.any()
                else len(frame.ids)
            )
            self._leader, self._first = frame.ids[self._rng.choice(among)], self._first + len(self._places_m)
            self._trail_m = self._places_m = np.zeros((0, 2))
        now_m, behind_m = (
            frame.position_m[frame.ids.index(self._leader)],
            self._kind.gap_m * np.arange(1, count + 1),
        )
        if len(self._trail_m) and (now_m == self._trail_m[0]).all():
            return
        if len(self._trail_m) == 1:  # it is taken to have come straight
            back_m = self._trail_m[0] - now_m
            self._trail_m = np.array([now_m + back_m * (behind_m[-1] / np.hypot(*back_m))])
        self._trail_m = trail_m = np.vstack([now_m, self._trail_m])
        if len(trail_m) > 1:
            along_m = np.append(0, np.hypot(*np.diff(trail_m, axis=0).T).cumsum())
            self._places_m = np.column_stack([np.interp(behind_m, along_m, axis_m) for axis_m in trail_m.T])
            self._trail_m = trail_m[: along_m.searchsorted(behind_m[-1]) + 1]
