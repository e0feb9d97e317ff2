"""ns-2 movement files. One syntax has two meanings, so the commands' own numbers have to tell which.

In SUMO's export, `setdest` says where a vehicle is. In a file of waypoints, it says where one heads.
"""

import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from math import dist, inf
from typing import NamedTuple

from mode3.model.fields import read_id, show
from mode3_sim.traces.options import Unit
from mode3_sim.traces.source import US_PER_S, Record, Source, coordinate, microseconds, number

Point = tuple[float, float]
_NODE = re.compile(r"\$node_?\(")
_COMMAND = re.compile(
    r'(?:\$ns_?\s+at\s+(?P<time>\S+)\s+(?P<quote>["{]))?\s*\\?\$node_?\((?P<node>[^)]+)\)\s+'
    r'(?:set\s+(?P<axis>[XYZ])_\s+(?P<value>[^\s";}]+)|setdest\s+(?P<x>\S+)\s+(?P<y>\S+)\s+(?P<speed>[^\s";}]+))'
    r'\s*(?(quote)["}])\s*;?\s*(?:#.*)?'
)
_MOVEMENT = re.compile(r"setdest|set\s+[XY]_")
_SAMPLE = 20_000


class _Command(NamedTuple):
    time_us: int | None
    node: str
    axis: str | None  # for `set`; None for `setdest`
    values: tuple[float, ...]  # the coordinate; or x, y and speed


def is_ns2(head: str) -> bool:
    return bool(_NODE.search(head))


def _commands(source: Source) -> Iterator[_Command]:
    for line_number, line in enumerate(source.lines(), 1):
        text = line.strip()
        if not text or text.startswith("#"):
            continue
        try:
            if match := _COMMAND.fullmatch(text):
                yield _parse(match)
            elif _MOVEMENT.search(text) or not re.match(r"\$|set\s|puts\s", text):
                raise ValueError(f'expected $ns_ at TIME "$node_(N) setdest X Y SPEED", not {show(text)}')
            elif not line.endswith("\n") and "$god" not in text and (text.count('"') != 2):
                source.cut_off(line_number)
        except ValueError as error:
            if line.endswith("\n"):
                raise source.fault(line_number, error) from None
            source.cut_off(line_number)


def _parse(match: re.Match[str]) -> _Command:
    time_us, node = microseconds(match["time"]) if match["time"] else None, read_id(match["node"])
    if match["axis"]:
        return _Command(time_us, node, match["axis"], (coordinate(match["value"], match["axis"]),))
    values = coordinate(match["x"], "x"), coordinate(match["y"], "y"), number(match["speed"], "the speed")
    return _Command(time_us or 0, node, None, values)


def is_export(source: Source) -> bool:
    """Whether each `setdest` is a place that its node could already have reached, starting with its first."""
    start: dict[str, dict[str, float]] = {}
    last: dict[str, tuple[int, Point]] = {}
    firsts, laters = [], []
    for time_us, node, axis, values in islice(_commands(source), _SAMPLE):
        if axis:
            start.setdefault(node, {})[axis] = values[0]
            continue
        assert time_us is not None
        here = values[0], values[1]
        if node in last:
            elapsed_s = abs(time_us - last[node][0]) / US_PER_S
            laters.append(dist(here, last[node][1]) <= (1.5 * values[2] + 5) * elapsed_s)
        else:
            origin = start.get(node, {})
            firsts.append(dist(here, (origin.get("X", here[0]), origin.get("Y", here[1]))) < 0.1)
        last[node] = (time_us, here)
    return bool(firsts) and all(sum(checks) >= 0.9 * len(checks) for checks in (firsts, laters))


class ExportReader:
    """A vehicle is there from its first `setdest` to its last."""

    snapshots = True
    unit: Unit | None = None

    def __init__(self, source: Source) -> None:
        self._source = source

    def records(self) -> Iterator[Record]:
        for time_us, node, axis, values in _commands(self._source):
            if axis is None:
                yield time_us or 0, node, values[0], values[1]


@dataclass(frozen=True)
class _Leg:
    start_us: int
    origin: Point
    target: Point
    speed: float

    @property
    def duration_us(self) -> float:
        return dist(self.origin, self.target) / self.speed * US_PER_S if self.speed > 0 else inf

    def at(self, time_us: int) -> Point:
        elapsed_us, duration_us = max(0, time_us - self.start_us), self.duration_us
        if elapsed_us >= duration_us:
            return self.target
        (x0, y0), (x1, y1), share = self.origin, self.target, elapsed_us / duration_us
        return x0 + share * (x1 - x0), y0 + share * (y1 - y0)


class Waypoints:
    """Every node is there from time 0 on, and waits where it arrives."""

    def __init__(self, source: Source) -> None:
        self.legs: dict[str, list[_Leg]] = {}
        # Stable, so that commands of one time keep their order; those without a time come first.
        commands = sorted(_commands(source), key=lambda c: -inf if c.time_us is None else c.time_us)
        for time_us, node, axis, values in commands:
            legs = self.legs.setdefault(node, [_Leg(0, (0, 0), (0, 0), 0)])
            here = legs[-1].at(time_us or 0)
            if axis is None:
                legs.append(_Leg(time_us or 0, here, (values[0], values[1]), values[2]))
            elif axis != "Z":
                there = (values[0], here[1]) if axis == "X" else (here[0], values[0])
                legs.append(_Leg(time_us or 0, there, there, 0))
        every = [leg for legs in self.legs.values() for leg in legs]
        # The file does not say when it ends. Its last command does, unless all of them come at the start.
        arrivals_us = (round(leg.duration_us) for leg in every if leg.speed > 0)
        self.last_us = max((leg.start_us for leg in every), default=0) or max(arrivals_us, default=0)

    def at(self, time_us: int) -> dict[str, Point]:
        return {
            node: legs[max(0, bisect_right(legs, time_us, key=lambda leg: leg.start_us) - 1)].at(time_us)
            for node, legs in self.legs.items()
        }
