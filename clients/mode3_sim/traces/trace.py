"""A trace of any format, as windows of vehicles in metres."""

from collections.abc import Iterator
from itertools import islice
from math import inf
from pathlib import Path

from mode3 import InputError
from mode3.arrays import Floats
from mode3.schema.fields import counted
from mode3_sim.traces.formats import ns2
from mode3_sim.traces.formats.fcd import FcdReader
from mode3_sim.traces.formats.table import TableReader
from mode3_sim.traces.motion.checks import Screening
from mode3_sim.traces.motion.plausibility import FASTEST_M_PER_S
from mode3_sim.traces.motion.samples import Samples
from mode3_sim.traces.options import Format, TraceOptions, Unit
from mode3_sim.traces.text.foreign import foreign
from mode3_sim.traces.text.source import Source
from mode3_sim.traces.text.spool import Spool
from mode3_sim.traces.text.values import US_PER_S
from mode3_sim.traffic.frame import PERIOD_MS, Frame, Grain

_PERIOD_US = PERIOD_MS * 1000
_HEAD_LINES, _HEAD_CHARACTERS = 2000, 20_000


class Trace:
    """Opening a trace reads all of it once, so that a fault shows before any time is spent on it."""

    def __init__(self, path: Path, options: TraceOptions | None = None) -> None:
        options = options or TraceOptions()
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a plain file, and a trace is read more than once; give a file")
        self._source = source = Source(path)
        self.format = options.format or _recognise(source)
        self._motion: Samples | ns2.Waypoints
        self._grain = Grain()
        if self.format is Format.TABLE:
            table = TableReader(source, options)
            self._open_samples(table, options, table.unit, table.axes_known)
        elif self.format is Format.FCD:
            self._open_samples(FcdReader(source), options, options.unit)
        else:
            script = ns2.Script(source)
            self.format = options.format or (
                self.format if ns2.is_export(script.head) else Format.NS2_WAYPOINTS
            )
            if self.format is Format.NS2_EXPORT:
                self._open_samples(ns2.ExportReader(script), options, options.unit)
            else:
                self._open_waypoints(ns2.Waypoints(script), options.unit or Unit.METRES)

    @property
    def first_s(self) -> float:
        return self._first_us / US_PER_S

    @property
    def last_s(self) -> float:
        return self._last_us / US_PER_S

    @property
    def assumed(self) -> list[str]:
        return [f"the format is {self.format}", *self._source.assumed]

    @property
    def warnings(self) -> list[str]:
        return self._source.warnings + ([self.doubt] if self.doubt else [])

    @property
    def doubt(self) -> str | None:
        """Why the file, as it was read, does not move as traffic does."""
        doubts = ", and ".join(self._source.doubts)
        return f"the trace is implausible: {doubts}" if doubts else None

    def at(self, time_s: float) -> dict[str, list[float]]:
        """The positions in metres at a time on the file's own clock."""
        time_us = round(time_s * US_PER_S)
        for found_us, names, places in islice(self._positions(time_us), 1):
            if found_us == time_us:
                return dict(zip(names, places.tolist(), strict=True))
        return {}

    def frames(self, start_s: float | None = None, duration_s: float | None = None) -> Iterator[Frame]:
        """The windows from the first vehicle on, or from the first at or after `start_s`."""
        start_us = self._first_us if start_s is None else round(start_s * US_PER_S)
        last_us = inf if duration_s and self.format is Format.NS2_WAYPOINTS else self._last_us
        origin_us = None
        for time_us, names, places in self._positions(start_us):
            origin_us = time_us if origin_us is None else origin_us
            if time_us > last_us or time_us - origin_us >= (duration_s or inf) * US_PER_S - 0.5:
                return
            yield Frame((time_us - origin_us) // _PERIOD_US, list(names), places, grain=self._grain)

    def _positions(self, start_us: int) -> Iterator[tuple[int, list[str], Floats]]:
        for times_us, names, places in self._motion.blocks(start_us, _PERIOD_US):
            for time_us, places_m in zip(times_us, self._plane.metres(places), strict=True):
                yield time_us, names, places_m

    def _open_waypoints(self, waypoints: ns2.Waypoints, unit: Unit) -> None:
        self._motion = waypoints
        self.vehicles = self.most_at_once = len(waypoints.legs)
        self._first_us, self._last_us = 0, -(-waypoints.last_us // _PERIOD_US) * _PERIOD_US
        screening = Screening(self._source, unit)
        screening.judge(waypoints.records())
        self._plane = screening.conclude(axes_known=True)

    def _open_samples(
        self,
        reader: FcdReader | TableReader | ns2.ExportReader,
        options: TraceOptions,
        unit: Unit | None,
        axes_known: bool = True,
    ) -> None:
        source, screening = self._source, Screening(self._source, unit)
        spool = Spool(screening.batches(reader.records()))
        if next(spool.records(), None) is None:
            raise InputError(f"{source.path} holds no time step; give SUMO's --fcd-output, ns-2 or a table")
        self._plane = screening.conclude(axes_known)
        self._grain = Grain(screening.rounding * self._plane.unit_m, screening.interval_s)
        plane = None if source.doubts else self._plane  # in what is no traffic, every move may be a jump
        self._motion = samples = Samples(spool.records, reader.snapshots, options.max_gap_s, plane)
        self.vehicles, self.most_at_once = samples.vehicles, samples.most_at_once
        self._first_us, self._last_us = samples.first_us, samples.last_us
        if samples.jumps:
            name, time_us = next(iter(samples.jumps))
            source.warn(
                f"jumps at over {FASTEST_M_PER_S:g} m/s: {len(samples.jumps)}, such as {name} at "
                f"{time_us / US_PER_S:.15g} s; a vehicle is away between the two ends of one"
            )
        if samples.repeats:
            repeats = counted(samples.repeats, "record repeats", "records repeat")
            source.warn(f"{repeats} a vehicle and a time; the last of each is used")
        if samples.bridged_us and options.max_gap_s is None:
            bridged = counted(
                len(samples.bridged_us),
                "vehicle has a clock of its own, and stays",
                "vehicles have clocks of their own, and stay",
            )
            source.assume(f"{bridged} between samples")


def _recognise(source: Source) -> Format:
    """Both kinds of ns-2 count as the export here."""
    head = "".join(islice(source.lines(), _HEAD_LINES))
    if kind := foreign(head[:_HEAD_CHARACTERS]):
        raise InputError(f"{source.path} is {kind}")
    if head.lstrip().startswith("<"):
        return Format.FCD
    return Format.NS2_EXPORT if ns2.is_ns2(head) else Format.TABLE
