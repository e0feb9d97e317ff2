"""The freeway and the urban grid of 3GPP TR 36.885, A.1.2, and a freeway with a jam.

The TR wraps its area around. A scheduler that works from plane positions cannot see across that seam,
so here a vehicle that drives off comes back as a new one, and packets count only away from the edges.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from mode3.arrays import Floats, Ints
from mode3_sim.traffic.frame import PERIOD_MS, Detours, Frame

_HEADWAY_S = 2.5
_FREEWAY_LANES_M = np.array([2.0, 6, 10, -2, -6, -10])
_FREEWAY_EDGE_M = 600
_JAM_M = 1000
_JAM_KMH = 15
_BLOCK_M = np.array([433.0, 250.0])
_AREA_M = 3 * _BLOCK_M
_URBAN_LANES_M = np.array([1.75, 5.25])  # to the right of the street's middle
_HALF_STREET_M = 10.0  # with its sidewalk
_URBAN_EDGE_M = 100
_HEADINGS = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])


def _per_km(lanes: int, speed_kmh: float) -> float:
    return lanes * 1000 / (_HEADWAY_S * speed_kmh / 3.6)


def _step_m(speed_kmh: float) -> float:
    return speed_kmh / 3.6 * PERIOD_MS / 1000


def _ids(laps: Ints) -> list[str]:
    return [f"v{i}" if lap == 0 else f"v{i}.{lap}" for i, lap in enumerate(laps.tolist())]


@dataclass(frozen=True)
class Freeway:
    """Three lanes each way. Without a density, vehicles are 2.5 s apart on average."""

    density_per_km: float | None = None
    speed_kmh: float = 70
    length_m: float = 3200
    range_m = 320.0

    @property
    def vehicles(self) -> int:
        return max(2, round((self.density_per_km or _per_km(6, self.speed_kmh)) * self.length_m / 1000))

    def __str__(self) -> str:
        return f"freeway, {self.vehicles / self.length_m * 1000:.0f} vehicles/km, {self.speed_kmh:g} km/h"

    def frames(self, seed: int) -> Iterator[Frame]:
        rng = np.random.default_rng(seed)
        start_m = rng.uniform(0, self.length_m, self.vehicles)
        y_m = rng.choice(_FREEWAY_LANES_M, self.vehicles)
        edge_m = min(_FREEWAY_EDGE_M, self.length_m / 4)
        for window in count():
            laps, x_m = np.divmod(start_m - np.sign(y_m) * _step_m(self.speed_kmh) * window, self.length_m)
            inner = (edge_m <= x_m) & (x_m <= self.length_m - edge_m)
            yield Frame(window, _ids(abs(laps).astype(int)), np.column_stack([x_m, y_m]), inner)


@dataclass(frozen=True)
class Jam:
    """A freeway on which one carriageway crawls through the middle kilometre, and all else flows freely.

    The density and speed are those of the free flow. Vehicles keep their headway in time, and so close up.
    """

    density_per_km: float | None = None
    speed_kmh: float = 140
    range_m = Freeway.range_m

    @property
    def vehicles(self) -> int:
        per_km = self.density_per_km or _per_km(6, self.speed_kmh)
        return max(2, round(per_km * (Freeway.length_m + self._delay_m / 2) / 1000))

    @property
    def _delay_m(self) -> float:
        """How far a vehicle in free flow gets in the time that the jam costs."""
        return _JAM_M * max(0, self.speed_kmh / _JAM_KMH - 1)

    def __str__(self) -> str:
        free_per_km = self.vehicles / (Freeway.length_m + self._delay_m / 2) * 1000
        jam_per_km = free_per_km * (1 + self._delay_m / _JAM_M / 2)
        return f"jam, {jam_per_km:.0f} vehicles/km amid {free_per_km:.0f} at {self.speed_kmh:g} km/h"

    def frames(self, seed: int) -> Iterator[Frame]:
        rng, length_m = np.random.default_rng(seed), Freeway.length_m
        # Vehicles advance evenly along a course, on which the jam is as long as it is slow.
        marks_m = np.array([0, length_m - _JAM_M, length_m + _JAM_M, 2 * length_m]) / 2
        course_marks_m = marks_m + self._delay_m * np.array([0, 0, 1, 1])
        jammed = np.arange(self.vehicles) < self.vehicles / (1 + length_m / course_marks_m[-1])
        course_m = np.where(jammed, course_marks_m[-1], length_m)
        start_m = rng.uniform(0, course_m)
        y_m = abs(rng.choice(_FREEWAY_LANES_M, self.vehicles)) * np.where(jammed, -1, 1)
        for window in count():
            laps, done_m = np.divmod(start_m + _step_m(self.speed_kmh) * window, course_m)
            x_m = np.where(jammed, np.interp(done_m, course_marks_m, marks_m), length_m - done_m)
            inner = np.minimum(x_m, length_m - x_m) >= _FREEWAY_EDGE_M
            yield Frame(window, _ids(laps.astype(int)), np.column_stack([x_m, y_m]), inner)


@dataclass(frozen=True)
class Urban:
    """Three by three streets of two lanes each way. The density is per kilometre of street."""

    density_per_km: float | None = None
    speed_kmh: float = 60
    range_m = 150.0

    @property
    def vehicles(self) -> int:
        return max(2, round((self.density_per_km or _per_km(4, self.speed_kmh)) * 3 * _AREA_M.sum() / 1000))

    def __str__(self) -> str:
        return f"urban, {self.vehicles / 3 / _AREA_M.sum() * 1000:.0f} vehicles/km, {self.speed_kmh:g} km/h"

    def frames(self, seed: int) -> Iterator[Frame]:
        rng, everyone = np.random.default_rng(seed), np.arange(self.vehicles)
        heading = rng.choice(4, self.vehicles, p=np.tile(_AREA_M, 2) / (2 * _AREA_M.sum()))
        lane_m = rng.choice(_URBAN_LANES_M, self.vehicles)
        middle_m = (rng.integers(3, size=(self.vehicles, 2)) + 0.5) * _BLOCK_M  # of the street, beside it
        middle_m[everyone, heading % 2] = rng.uniform(0, _AREA_M[heading % 2])
        laps = np.zeros(self.vehicles, np.int64)
        for window in count():
            yield self.frame(window, laps, middle_m + _HEADINGS[heading - 1] * lane_m[:, None])
            moved_m = middle_m + _HEADINGS[heading] * _step_m(self.speed_kmh)
            axis = heading % 2
            before, after = (m[everyone, axis] / _BLOCK_M[axis] - 0.5 for m in (middle_m, moved_m))
            crossing = (np.floor(before) != np.floor(after)) & (abs(before - np.rint(before)) > 1e-9)
            turn = rng.choice([0, 1, 3], self.vehicles, p=[0.5, 0.25, 0.25]) * crossing
            turning = np.flatnonzero(turn)
            moved_m[turning, axis[turning]] = ((np.rint(after) + 0.5) * _BLOCK_M[axis])[turning]
            heading = (heading + turn) % 4
            middle_m = moved_m % _AREA_M
            laps = laps + (middle_m != moved_m).any(axis=1)

    @staticmethod
    def frame(window: int, laps: Ints, position_m: Floats) -> Frame:
        inner = (np.minimum(position_m, _AREA_M - position_m) >= _URBAN_EDGE_M).all(axis=1)
        return Urban.with_sight(Frame(window, _ids(laps), position_m, inner))

    @staticmethod
    def with_sight(frame: Frame) -> Frame:
        street, across_m = np.divmod(frame.position_m, _BLOCK_M)
        street[abs(across_m - _BLOCK_M / 2) > _HALF_STREET_M] = np.nan
        same_street = (street[:, None, 0] == street[:, 0]) | (street[:, None, 1] == street[:, 1])
        return replace(frame, line_of_sight=same_street, detours=_detours(frame.position_m, street))


def _detours(position_m: Floats, street: Floats) -> Detours:
    """`street` is NaN on the axis that a vehicle drives along, unless it is in a crossing."""
    along = np.isnan(street)
    number = np.nansum(street, axis=1)
    parallel = (along[:, None, 0] & along[:, 0]) | (along[:, None, 1] & along[:, 1])
    one, other = (parallel & (number[:, None] < number)).nonzero()
    axis = along.argmax(axis=1)[one]
    one_m, other_m = position_m[one, axis], position_m[other, axis]
    crossing_m = ((one_m + other_m) / 2 // _BLOCK_M[axis] + 0.5) * _BLOCK_M[axis]  # of the shortest way
    across_m = position_m[one, 1 - axis] - position_m[other, 1 - axis]
    return Detours(
        one, other, abs(np.array([one_m - crossing_m, across_m, other_m - crossing_m], np.float32))
    )


Road = Freeway | Jam | Urban
SCENARIOS: dict[str, type[Road]] = {"freeway": Freeway, "jam": Jam, "urban": Urban}
