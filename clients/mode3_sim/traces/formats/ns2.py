"""ns-2 movement files. One syntax has two meanings, so the commands' own numbers have to tell which.

In SUMO's export, `setdest` says where a vehicle is. In a file of waypoints, it says where one heads.
"""

import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, count, islice
from math import dist, inf
from typing import NamedTuple

import numpy as np

from mode3.schema.fields import read_id, show
from mode3_sim.traces.motion.samples import Block, Point
from mode3_sim.traces.text.source import Record, Source
from mode3_sim.traces.text.values import US_PER_S, coordinate, microseconds, number

_NODE = re.compile(r"\$node_?\(|\$\w+\(\w+\)\s+setdest")
_COMMAND = re.compile(
    r'(?:\$ns_?\s+at\s+(?P<time>\S+)\s+(?P<quote>["{]))?\s*\\?\$\w+\((?P<node>[^)$]+)\)\s+'
    r'(?:set\s+(?P<axis>[XYZ])_\s+(?P<value>[^\s";}]+)|setdest\s+(?P<x>\S+)\s+(?P<y>\S+)\s+(?P<speed>[^\s";}]+))'
    r'\s*(?(quote)["}])\s*;?\s*(?:#.*)?'
)
_MOVEMENT = re.compile(r"setdest|set\s+[XY]_|\$node_?\([^)]*\)\s+[-+.\d]")
_TCL = re.compile(r"[$\[{}]|\\$|^(?:set|puts|exit|exec)\b|^\D*$|^-[a-zA-Z]")
_COMPUTED = re.compile(r"\(\$|\bexpr\b|(?:setdest|[XY]_|\bat)\s+[$\[]")
_NO_TCL = "Tcl is not run here; have the script print its `set X_` and `setdest` commands with plain numbers"
_SAMPLE = 20_000


class _Movement(NamedTuple):
    time_us: int | None
    node: str
    axis: str | None  # for `set`; None for `setdest`
    values: tuple[float, ...]  # the coordinate; or x, y and speed


def is_ns2(head: str) -> bool:
    return bool(_NODE.search(head))


class Script:
    """A file's commands, which can be gone through once."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.has_end = False
        rest = self._commands()
        self.head = list(islice(rest, _SAMPLE))
        self.commands = chain(self.head, rest)

    def _commands(self) -> Iterator[_Movement]:
        for line_number, line in enumerate(self.source.lines(), 1):
            text = line.strip()
            if not text or text.startswith("#"):
                continue
            try:
                if match := _COMMAND.fullmatch(text):
                    yield _parse(match)
                elif _MOVEMENT.search(text) or not _TCL.search(text):
                    raise ValueError(f'expected $ns_ at TIME "$node_(N) setdest X Y SPEED", not {show(text)}')
                elif "$god" in text:
                    # ns-2's generator is given a duration. It counts hops, and starts legs, up to there.
                    self.has_end |= text.startswith("$ns")
                    self.source.assume("$god_ lines move nobody")
                elif line.endswith("\n") or text.count('"') == 2:
                    self.source.skip(line_number, "commands that move nobody")
                else:
                    self.source.cut_off(line_number)
            except ValueError as error:
                if line.endswith("\n"):
                    cause = _NO_TCL if _COMPUTED.search(text) else error
                    raise self.source.fault(line_number, cause) from None
                self.source.cut_off(line_number)


def _parse(match: re.Match[str]) -> _Movement:
    time_us, node = microseconds(match["time"]) if match["time"] else None, read_id(match["node"])
    if match["axis"]:
        return _Movement(time_us, node, match["axis"], (coordinate(match["value"], match["axis"]),))
    values = coordinate(match["x"], "x"), coordinate(match["y"], "y"), number(match["speed"], "the speed")
    return _Movement(time_us or 0, node, None, values)


def is_export(commands: Sequence[_Movement]) -> bool:
    """Whether each `setdest` is a place that its node could already have reached, starting with its first."""
    start: dict[str, dict[str, float]] = {}
    last: dict[str, tuple[int, Point]] = {}
    firsts, laters = [], []
    for time_us, node, axis, values in commands:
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

    def __init__(self, script: Script) -> None:
        self._script = script

    def records(self) -> Iterator[Record]:
        placed, moved, timed = set(), set(), 0
        for time_us, node, axis, values in self._script.commands:
            if axis is None:
                moved.add(node)
                yield time_us or 0, node, values[0], values[1]
            else:
                placed.add(node)
                timed += bool(time_us)
        warn, cure = self._script.source.warn, "--format ns2-waypoints keeps them"
        if idle := placed - moved:
            warn(f"left out nodes with no setdest: {len(idle)}, such as {min(idle)}; {cure}")
        if timed:
            warn(f"left out `set` commands that have a time: {timed}; {cure}")


@dataclass(frozen=True)
class _Leg:
    start_us: int
    origin: Point
    target: Point
    speed: float

    @property
    def duration_us(self) -> float:
        return dist(self.origin, self.target) / self.speed * US_PER_S if self.speed > 0 else inf

    @property
    def end_us(self) -> int:
        return self.start_us + (round(self.duration_us) if self.speed > 0 else 0)

    def at(self, time_us: int) -> Point:
        elapsed_us, duration_us = max(0, time_us - self.start_us), self.duration_us
        if elapsed_us >= duration_us:
            return self.target
        (x0, y0), (x1, y1), share = self.origin, self.target, elapsed_us / duration_us
        return x0 + share * (x1 - x0), y0 + share * (y1 - y0)


class Waypoints:
    """Every node is there from time 0 on, and waits where it arrives."""

    def __init__(self, script: Script) -> None:
        self.legs: dict[str, list[_Leg]] = {}
        # Stable, so that commands of one time keep their order; those without a time come first.
        commands = sorted(script.commands, key=lambda c: -inf if c.time_us is None else c.time_us)
        for time_us, node, axis, values in commands:
            legs = self.legs.setdefault(node, [_Leg(0, (0, 0), (0, 0), 0)])
            here = legs[-1].at(time_us or 0)
            if axis is None:
                legs.append(_Leg(time_us or 0, here, (values[0], values[1]), values[2]))
            elif axis != "Z":
                there = (values[0], here[1]) if axis == "X" else (here[0], values[0])
                legs.append(_Leg(time_us or 0, there, there, 0))
        self._check_starts(commands, script.source)
        self.last_us = max((legs[-1].start_us for legs in self.legs.values()), default=0)
        if script.has_end and self.last_us:
            script.source.assume("the trace ends at its last command, as those of ns-2's generator do")
        else:
            self.last_us = max((legs[-1].end_us for legs in self.legs.values()), default=0)

    def _check_starts(self, commands: Sequence[_Movement], source: Source) -> None:
        starts = [(c.node, c.axis) for c in commands if c.axis in ("X", "Y") and c.time_us is None]
        if repeats := len(starts) - len(set(starts)):
            source.warn(f"{repeats} commands with no time place a node again; the last of each holds")
        if unplaced := self.legs.keys() - {c.node for c in commands if c.axis}:
            source.warn(f"{len(unplaced)} nodes, such as {min(unplaced)}, have no `set X_` and start at 0, 0")

    def records(self) -> Iterator[Record]:
        """Each leg's start and the second after it, by which its speed can be judged."""
        for node, legs in self.legs.items():
            for time_us in sorted({leg.start_us + after_us for leg in legs for after_us in (0, US_PER_S)}):
                yield time_us, node, *_place(legs, time_us)

    def blocks(self, start_us: int, period_us: int) -> Iterator[Block]:
        """Without end, as the nodes stay."""
        for time_us in count(max(start_us, 0), period_us) if self.legs else ():
            places = [_place(legs, time_us) for legs in self.legs.values()]
            yield range(time_us, time_us + 1), list(self.legs), np.array([places], float)


def _place(legs: Sequence[_Leg], time_us: int) -> Point:
    return legs[max(0, bisect_right(legs, time_us, key=lambda leg: leg.start_us) - 1)].at(time_us)
