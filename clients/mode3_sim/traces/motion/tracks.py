"""Samples as arrays, vehicle by vehicle, and the unit that the bulk of them points to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3_sim.traces.motion.plane import could_be_degrees
from mode3_sim.traces.options import Unit

_FASTEST_DEG_PER_S = 0.002  # 220 m/s as degrees, and a standstill as metres
_PARKING_SPACE_M = 2.0
_MOST_DECIMALS = 8  # a millimetre, even of degrees
LONGEST_HOLD_S = 5.0


@dataclass(frozen=True)
class Tracks:
    """Sorted by vehicle, then time. A *move* leads from a sample to the same vehicle's next."""

    row: Ints  # where each sample stood before the sorting
    time_s: Floats
    vehicle: Ints
    place: Floats  # (N, 2)

    @classmethod
    def of(cls, time_s: Floats, vehicle: Ints, place: Floats) -> "Tracks":
        """Samples with no time, or a negative vehicle, are left out."""
        order = np.lexsort((time_s, vehicle))
        order = order[np.isfinite(time_s[order]) & (vehicle[order] >= 0)]
        return cls(order, time_s[order], vehicle[order], place[order])

    def __len__(self) -> int:
        return len(self.row)

    def only(self, keep: Bools) -> "Tracks":
        if keep.all():
            return self
        return Tracks(self.row[keep], self.time_s[keep], self.vehicle[keep], self.place[keep])

    @cached_property
    def moves(self) -> Ints:
        """The sample at which each starts."""
        return np.flatnonzero(np.diff(self.vehicle) == 0)

    @cached_property
    def interval_s(self) -> Floats:
        return np.diff(self.time_s)[self.moves]

    @cached_property
    def shift(self) -> Floats:
        return np.diff(self.place, axis=0)[self.moves]

    @cached_property
    def distance(self) -> Floats:
        distance: Floats = np.hypot(*self.shift.T)
        return distance

    @cached_property
    def travel_s(self) -> Floats:
        """The time that each move may have taken: a log can repeat a fix until it gets the next."""
        fresh = np.ones(len(self), bool)
        fresh[self.moves[self.distance == 0] + 1] = False
        since = np.maximum.accumulate(np.arange(len(self)) * fresh)
        held_s = (self.time_s - self.time_s[since])[self.moves]
        travel_s: Floats = self.interval_s + np.minimum(held_s, LONGEST_HOLD_S)
        return travel_s

    @cached_property
    def speed(self) -> Floats:
        """Of the moves that take time and get somewhere."""
        real = (self.interval_s > 0) & (self.distance > 0)
        return self.distance[real] / self.travel_s[real]

    @cached_property
    def quartiles(self) -> Floats:
        """(3, 2), of the places. A receiver with no fix reports 0, 0, so that does not count."""
        places = self.place[np.isfinite(self.place).all(axis=1) & self.place.any(axis=1)]
        if not len(places):
            return np.zeros((3, 2))
        return np.sort(places, axis=0)[[len(places) * quarter // 4 for quarter in (1, 2, 3)]]

    def rounding(self) -> float:
        """The worth of the last decimal that the places have, or 0 if they have many."""
        for decimals in range(_MOST_DECIMALS + 1):
            if np.array_equal(self.place.round(decimals), self.place):
                return 10.0**-decimals
        return 0

    def unit(self) -> Unit:
        """Degrees if they can be, and if as metres nobody would get anywhere."""
        low, _, high = self.quartiles
        if not could_be_degrees(low, high):
            return Unit.METRES
        if len(self.speed) and lower_median(self.speed) < _FASTEST_DEG_PER_S:
            return Unit.DEGREES
        # In metres, only the first moments of a vehicle on its way fit into a parking space.
        spread = (high - low).max()
        path = lower_median(self.distance) * len(self.moves) / max(1, len(self) - len(self.moves))
        travels = len(self.speed) > len(self.moves) / 2 and path < 5 * spread
        return Unit.DEGREES if 0 < spread < _PARKING_SPACE_M and not travels else Unit.METRES


def lower_median(values: Floats) -> float:
    """Of two values, one of them wild, the mean would be wild too."""
    middle = (len(values) - 1) // 2
    return float(np.partition(values, middle)[middle]) if len(values) else np.nan
