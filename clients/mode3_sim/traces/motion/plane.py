"""From a file's coordinates to metres on a plane."""

from dataclasses import dataclass

import numpy as np

from mode3.arrays import Floats
from mode3.links.projection import project
from mode3_sim.traces.options import Unit

_METRES = {Unit.METRES: 1.0, Unit.FEET: 0.3048, Unit.KILOMETRES: 1000.0}
_METRES |= {Unit.CENTIMETRES: 0.01, Unit.MILLIMETRES: 0.001, Unit.MILES: 1609.344}
_LONGEST_DEGREE_M = 111_700.0


def could_be_degrees(low: Floats, high: Floats) -> bool:
    largest = np.maximum(abs(low), abs(high))
    return bool(largest.max() <= 180 and largest.min() <= 90)


@dataclass(frozen=True)
class Plane:
    """Lengths are scaled. Degrees become metres east and north of the trace's middle."""

    scale_m: float = 1
    origin_deg: Floats | None = None  # longitude and latitude
    swapped: bool = False

    @classmethod
    def of(cls, unit: Unit, low: Floats, high: Floats) -> "Plane":
        if unit is not Unit.DEGREES:
            return cls(_METRES[unit])
        swapped = max(abs(low[1]), abs(high[1])) > 90  # then y cannot be the latitude
        origin, extent = ((low + high) / 2)[:: -1 if swapped else 1], (high - low)[int(swapped)]
        if extent > 180:  # across the date line
            origin[0] = 180
        return cls(origin_deg=origin, swapped=swapped)

    @property
    def unit_m(self) -> float:
        """The most that a step of 1 in a coordinate can be."""
        return self.scale_m if self.origin_deg is None else _LONGEST_DEGREE_M

    def metres(self, points: Floats) -> Floats:
        if self.origin_deg is None:
            return points * self.scale_m
        degrees = points.reshape(-1, 2)[:, :: 1 if self.swapped else -1]
        return project(degrees, (self.origin_deg[1], self.origin_deg[0])).reshape(points.shape)
