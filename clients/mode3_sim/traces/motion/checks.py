"""Puts every record of a trace, whatever its format, through the checks on motion."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from math import inf

import numpy as np

from mode3 import InputError
from mode3.arrays import Bools
from mode3_sim.traces.motion.plane import Plane, could_be_degrees
from mode3_sim.traces.motion.plausibility import LONGEST_GLITCH, examine
from mode3_sim.traces.motion.tracks import Tracks, lower_median
from mode3_sim.traces.options import Unit
from mode3_sim.traces.text.source import Record, Source
from mode3_sim.traces.text.values import US_PER_S

_BATCH = 100_000


class Screening:
    """Works in batches, so that a file of any size fits in memory. The first one settles the unit."""

    def __init__(self, source: Source, unit: Unit | None) -> None:
        self._source, self._unit = source, unit
        self._low, self._high = np.full(2, inf), np.full(2, -inf)
        self._samples = self._bad = 0
        self.rounding = self.interval_s = 0.0  # of the samples; the first is in the file's unit
        self._first_bad = ""
        self._doubts: dict[str, str] = {}
        self._doubted: Counter[str] = Counter()  # samples in the batches that raised each

    def batches(self, records: Iterable[Record]) -> Iterator[list[Record]]:
        """The records without their bad fixes."""
        records = iter(records)
        while batch := list(islice(records, _BATCH)):
            yield self._screened(batch)

    def judge(self, records: Iterable[Record]) -> None:
        """For records that only stand for the motion, so that none can be left out."""
        if len(tracks := _tracks(list(records))):
            self._low, _, self._high = tracks.quartiles
            self._source.doubts += examine(tracks, self._unit or Unit.METRES).doubts.values()

    def conclude(self, axes_known: bool) -> Plane:
        """Report what was found, and return what turns the records into metres."""
        source, unit = self._source, self._unit or Unit.METRES
        source.doubts += [self._doubts[kind] for kind, n in self._doubted.items() if n > self._samples / 4]
        if self._bad:
            source.warn(f"left out bad or missing fixes: {self._bad}, such as {self._first_bad}")
        plane = Plane.of(unit, *np.nan_to_num([self._low, self._high], posinf=0, neginf=0))
        if plane.origin_deg is None:
            source.assume(f"x and y are in {unit}")
            return plane
        axes = "latitude and longitude" if plane.swapped else "longitude and latitude"
        origin = "lon {:.6f}, lat {:.6f}".format(*plane.origin_deg)
        source.assume(f"x and y are {axes} in degrees, turned into metres from {origin}")
        if not axes_known and abs(plane.origin_deg[0]) <= 90:
            source.warn(
                "nothing tells longitude from latitude, so x is taken for the longitude; "
                "give --columns TIME,ID,LONGITUDE,LATITUDE to settle it"
            )
        return plane

    def _screened(self, batch: list[Record]) -> list[Record]:
        tracks = _tracks(batch)
        if not len(tracks):
            return batch
        self._unit = self._unit or tracks.unit()
        if self._unit is Unit.DEGREES and not could_be_degrees(tracks.quartiles[1], tracks.quartiles[1]):
            usual = "{:g}, {:g}".format(*tracks.quartiles[1])
            raise InputError(
                f"{self._source.path}: x and y, such as {usual}, are too large for degrees; "
                "give their --unit, or turn them into decimal degrees"
            )
        motion = examine(tracks, self._unit)
        if not self.interval_s and len(motion.good.moves):
            self.rounding = tracks.only(~motion.bad).rounding()
            self.interval_s = lower_median(motion.good.interval_s)
        self._samples += len(tracks)
        self._doubts = motion.doubts | self._doubts
        self._doubted.update(dict.fromkeys(motion.doubts, len(tracks)))
        places = tracks.place[~(motion.bad | motion.far)]
        self._low = np.minimum(self._low, places.min(axis=0, initial=inf))
        self._high = np.maximum(self._high, places.max(axis=0, initial=-inf))
        if not motion.bad.any():
            return batch
        time_us, name, x, y = batch[tracks.row[motion.bad].min()]
        self._first_bad = self._first_bad or f"{name} at {time_us / US_PER_S:.15g} s ({x:.10g}, {y:.10g})"
        self._bad += int(motion.bad.sum())
        return _mended(batch, tracks, motion.bad)


def _tracks(batch: list[Record]) -> Tracks:
    names = [record[1] for record in batch]
    codes = {name: code for code, name in enumerate(dict.fromkeys(names))} | {None: -1}
    time_us, x, y = (np.array([record[i] for record in batch], float) for i in (0, 2, 3))
    return Tracks.of(
        time_us / US_PER_S, np.array([codes[name] for name in names], int), np.column_stack([x, y])
    )


def _mended(batch: list[Record], tracks: Tracks, bad: Bools) -> list[Record]:
    """A vehicle does not leave over a few bad fixes: there it is put between the good ones around them."""
    good, dropped = np.flatnonzero(~bad), set()
    for sample in np.flatnonzero(bad):
        row, after = tracks.row[sample], int(np.searchsorted(good, sample))
        ends = good[max(0, after - 1) : after + 1]
        if len(ends) == 2 and np.ptp(ends) <= LONGEST_GLITCH + 1 and not np.ptp(tracks.vehicle[ends]):
            x, y = (np.interp(tracks.time_s[sample], tracks.time_s[ends], v) for v in tracks.place[ends].T)
            batch[row] = batch[row][0], batch[row][1], float(x), float(y)
        else:
            dropped.add(row)
    return [record for row, record in enumerate(batch) if row not in dropped]
