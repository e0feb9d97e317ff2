"""From latitude and longitude to metres east and north of an origin."""

import numpy as np

from mode3.arrays import Floats

Degrees = tuple[float, float]  # latitude and longitude
TRUE_WITHIN_M = 800_000  # of the origin, distances on the plane are less than 0.5% too long
_EQUATOR_RADIUS_M, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.69437999e-3  # WGS 84
_DIAMETER_M = 2 * _EQUATOR_RADIUS_M


def project(degrees: Floats, origin: Degrees) -> Floats:
    """(N, 2) latitudes and longitudes as [x, y] in metres. NaN stays NaN.

    The projection is stereographic, so it holds at the poles and across the date line, and never folds.
    """
    latitude, longitude = np.radians(origin)
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    up = np.array([np.cos(latitude) * east[1], -np.cos(latitude) * east[0], np.sin(latitude)])
    offset_m = _in_space(degrees) - _in_space(np.array([origin]))
    x, y, height = (np.einsum("nk,k->n", offset_m, axis) for axis in (east, np.cross(up, east), up))
    shrinking = np.maximum(1 + height / _DIAMETER_M, 1e-3)  # which is 0 at the far side of the globe
    # Rounded, so that another processor's sines give the same grants.
    position_m: Floats = (np.column_stack([x, y]) / shrinking[:, None]).round(3)
    return position_m


def longer_axis(position_m: Floats) -> int:
    """0 or 1: the one along which these positions are spread further. NaN counts for nothing."""
    x_m, y_m = (np.fmax.reduce(column) - np.fmin.reduce(column) for column in position_m.T)
    return int(y_m > x_m)


def _in_space(degrees: Floats) -> Floats:
    """(N, 3) metres from the centre of the Earth."""
    latitude, longitude = np.radians(degrees).T
    normal_m = _EQUATOR_RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    from_axis_m = normal_m * np.cos(latitude)
    north_m = normal_m * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude)
    return np.column_stack([from_axis_m * np.cos(longitude), from_axis_m * np.sin(longitude), north_m])
