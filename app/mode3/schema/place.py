"""Where something is: in metres on a plane, or in degrees on the globe."""

from functools import partial
from math import inf
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, WithJsonSchema

from mode3.schema.fields import NUMBER, Input, show

_FARTHEST_M = 1e9
_NUMBERS = (int, float, np.integer, np.floating)
ETSI_UNITS_PER_DEGREE = 10**7  # TS 102 894-2
ETSI_CURE = "divide ETSI's whole numbers by 10^7"
TRACI_NO_VALUE = -(2**30)
_TRACI_CURE = (
    "-2^30 is what SUMO's TraCI gives for a vehicle that is not on the road, so leave it out until it is"
)


def _without_height(value: Any) -> object:
    listed = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(listed, list | tuple) or len(listed) not in (2, 3):
        raise ValueError(f"expected [x, y] in metres, or [x, y, height]; got {show(listed)}")
    for number in listed:
        if isinstance(number, bool) or not isinstance(number, _NUMBERS) or not -inf < number < inf:
            raise ValueError(f"expected finite numbers of metres, without quotes; got {show(listed)}")
        if number == TRACI_NO_VALUE:
            raise ValueError(f"expected a position, not {show(listed)}; {_TRACI_CURE}")
        if not -_FARTHEST_M <= number <= _FARTHEST_M:
            raise ValueError(
                f"expected metres up to {_FARTHEST_M:g}; got {show(listed)}. For a place on the globe, give "
                f"latitude_deg and longitude_deg instead, and {ETSI_CURE}"
            )
    return listed[:2]


def _in_degrees(limit: int, value: Any) -> object:
    if not isinstance(value, int | float) or abs(value) <= limit:
        return value
    cure = "check that latitude and longitude are not swapped"
    if value in (unavailable := limit * ETSI_UNITS_PER_DEGREE + 1, unavailable / ETSI_UNITS_PER_DEGREE):
        cure = "that is ETSI's code for no position, so report only once there is one"
    elif value == TRACI_NO_VALUE:
        cure = _TRACI_CURE
    elif abs(value) > 360:
        cure = ETSI_CURE
    elif limit == 180:
        cure = "west of Greenwich is negative"
    raise ValueError(f"expected degrees from -{limit} to {limit}, not {show(value)}; {cure}")


_POSITION_SCHEMA = {"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 3}
Position = Annotated[tuple[float, float], BeforeValidator(_without_height), WithJsonSchema(_POSITION_SCHEMA)]
Latitude = Annotated[float, Field(ge=-90, le=90), BeforeValidator(partial(_in_degrees, 90)), NUMBER]
Longitude = Annotated[float, Field(ge=-180, le=180), BeforeValidator(partial(_in_degrees, 180)), NUMBER]


class PlaneOrigin(Input):
    """The point of the globe that becomes [0, 0] on the plane, where x is east and y is north."""

    latitude_deg: Latitude
    longitude_deg: Longitude
