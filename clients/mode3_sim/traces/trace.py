"""A trace of any format, as windows of vehicles in metres."""

from collections.abc import Iterator
from itertools import count, islice, pairwise
from math import dist, inf
from pathlib import Path
from statistics import fmean

import numpy as np

from mode3 import InputError
from mode3.model.arrays import Floats
from mode3_sim.traces import ns2
from mode3_sim.traces.fcd import FcdReader
from mode3_sim.traces.options import Format, TraceOptions, Unit
from mode3_sim.traces.plane import Plane, could_be_degrees, looks_like_degrees
from mode3_sim.traces.samples import Point, Samples, Step
from mode3_sim.traces.source import US_PER_S, Source
from mode3_sim.traces.table import TableReader
from mode3_sim.traffic.frame import PERIOD_MS, Frame

_PERIOD_US = PERIOD_MS * 1000
_HEAD_LINES = 2000


class Trace:
    """Opening a trace reads all of it once, so that a fault shows before any time is spent on it."""

    def __init__(self, path: Path, options: TraceOptions | None = None) -> None:
        options = options or TraceOptions()
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a plain file, and a trace is read more than once; give a file")
        self._source = source = Source(path)
        self.format = options.format or _recognise(source)
        source.assume(f"the format is {self.format}")
        self._motion: Samples | ns2.Waypoints
        if self.format is Format.NS2_WAYPOINTS:
            self._motion = waypoints = ns2.Waypoints(source)
            self.vehicles = self.most_at_once = len(waypoints.legs)
            self._first_us, self._last_us = 0, -(-waypoints.last_us // _PERIOD_US) * _PERIOD_US
            self._plane = Plane.of(options.unit or Unit.METRES, np.zeros(2), np.zeros(2))
        else:
            self._open_samples(options)

    @property
    def first_s(self) -> float:
        return self._first_us / US_PER_S

    @property
    def last_s(self) -> float:
        return self._last_us / US_PER_S

    @property
    def assumed(self) -> list[str]:
        return list(self._source.assumed)

    @property
    def warnings(self) -> list[str]:
        return list(self._source.warnings)

    def at(self, time_s: float) -> dict[str, list[float]]:
        """The positions in metres at a time on the file's own clock."""
        time_us = round(time_s * US_PER_S)
        found_us, points = next(self._positions(time_us), (None, {}))
        return dict(zip(points, self._metres(points).tolist(), strict=True)) if found_us == time_us else {}

    def frames(self, start_s: float | None = None, duration_s: float | None = None) -> Iterator[Frame]:
        """The windows from the first vehicle on, or from the first at or after `start_s`."""
        start_us = self._first_us if start_s is None else round(start_s * US_PER_S)
        last_us = inf if duration_s and self.format is Format.NS2_WAYPOINTS else self._last_us
        origin_us = None
        for time_us, points in self._positions(start_us):
            origin_us = time_us if origin_us is None else origin_us
            if time_us > last_us or time_us - origin_us >= (duration_s or inf) * US_PER_S - 0.5:
                return
            yield Frame((time_us - origin_us) // _PERIOD_US, list(points), self._metres(points))

    def _positions(self, start_us: int) -> Iterator[Step]:
        motion = self._motion
        if isinstance(motion, Samples):
            return motion.positions(start_us, _PERIOD_US)
        return (
            (time_us, motion.at(time_us)) for time_us in count(max(start_us, 0), _PERIOD_US) if motion.legs
        )

    def _metres(self, points: dict[str, Point]) -> Floats:
        return self._plane.metres(np.array(list(points.values())).reshape(-1, 2))

    def _open_samples(self, options: TraceOptions) -> None:
        source = self._source
        reader: FcdReader | TableReader | ns2.ExportReader
        if self.format is Format.TABLE:
            reader = TableReader(source, options)
        else:
            reader = FcdReader(source) if self.format is Format.FCD else ns2.ExportReader(source)
        self._motion = samples = Samples(reader.records, reader.snapshots, options.max_gap_s)
        self.vehicles, self.most_at_once = samples.vehicles, samples.most_at_once
        self._first_us, self._last_us = samples.first_us, samples.last_us
        if next(reader.records(), None) is None:
            raise InputError(f"{source.path} holds no time step; give SUMO's --fcd-output, ns-2 or a table")
        if samples.repeats:
            source.warnings[
                f"{samples.repeats} records repeat a vehicle and a time; the last of each is used"
            ] = None
        if samples.bridged_us and options.max_gap_s is None:
            source.assume(
                f"{len(samples.bridged_us)} vehicles have clocks of their own, and stay between samples"
            )
        self._plane = self._find_plane(samples, options.unit, reader.unit)

    def _find_plane(self, samples: Samples, told: Unit | None, stated: Unit | None) -> Plane:
        low, high = samples.low, samples.high
        unit = told or stated
        if unit is Unit.DEGREES and not could_be_degrees(low, high):
            if told:
                raise InputError(f"{self._source.path}: x and y are too large for degrees; leave out --unit")
            unit = None  # SUMO writes metres after all, if its network has no projection
        if unit is None:
            unit = Unit.DEGREES if looks_like_degrees(low, high, self._speed()) else Unit.METRES
        plane = Plane.of(unit, low, high)
        if plane.origin_deg is None:
            self._source.assume(f"x and y are in {unit}")
        else:
            axes = "latitude and longitude" if plane.swapped else "longitude and latitude"
            origin = "lon {:.6f}, lat {:.6f}".format(*plane.origin_deg)
            self._source.assume(f"x and y are {axes} in degrees, turned into metres from {origin}")
        return plane

    def _speed(self) -> float:
        """The mean over the first windows, in the file's units per second."""
        steps = [points for _, points in islice(self._positions(self._first_us), 30)]
        moves = [dist(a[name], b[name]) for a, b in pairwise(steps) for name in a if name in b]
        return fmean(moves) * 1000 / PERIOD_MS if moves else 0.0


def _recognise(source: Source) -> Format:
    head = "".join(islice(source.lines(), _HEAD_LINES))
    if "\x00" in head:
        raise InputError(f"{source.path} is not text; give SUMO floating-car XML, an ns-2 file or a table")
    if head.lstrip().startswith("<"):
        return Format.FCD
    if ns2.is_ns2(head):
        return Format.NS2_EXPORT if ns2.is_export(source) else Format.NS2_WAYPOINTS
    return Format.TABLE
