"""Distances on the plane against those on the globe."""

import numpy as np
import pytest

from mode3.links.projection import TRUE_WITHIN_M, project

ORIGINS = [(0, 0), (48.76, 11.42), (-33.9, 151.2), (78.2, 15.6), (-89.9, 40), (-16.8, 179.99), (65, -180)]


def travel(start, bearing, distance_m, steps=50):
    """Where a walk on the WGS 84 ellipsoid ends, in small steps by its two radii of curvature."""
    latitude, longitude = np.radians(start)
    for _ in range(steps):
        bulge = 1 - 0.00669438 * np.sin(latitude) ** 2
        north = distance_m / steps * np.cos(bearing) / (6_335_439 / bulge**1.5)
        east = distance_m / steps * np.sin(bearing) / (6_378_137 / bulge**0.5 * np.cos(latitude))
        latitude, longitude = latitude + north, longitude + east
    return np.degrees(latitude), (np.degrees(longitude) + 180) % 360 - 180


@pytest.mark.parametrize("origin", ORIGINS)
@pytest.mark.parametrize(("away_m", "error"), [(0, 1e-4), (100_000, 2e-4), (TRUE_WITHIN_M, 5e-3)])
def test_a_short_distance_is_true_in_every_direction(origin, away_m, error):
    bearings = np.radians([5, 50, 89, 271, 320]) + (np.pi if origin[0] > 0 else 0)  # away from the pole
    here = travel(np.tile(origin, (5, 1)).T, bearings, away_m)
    for bearing in np.radians([0, 45, 90, 200]):
        there = travel(here, bearing, 100)
        apart_m = project(np.column_stack(here), origin) - project(np.column_stack(there), origin)
        assert np.hypot(*apart_m.T) == pytest.approx(100, rel=error)


def test_x_is_east_and_y_is_north_across_the_date_line():
    found = project(np.array([[0, -179.999], [0.001, 179.999], [np.nan, np.nan]]), (0, 179.999))
    assert found[:2] == pytest.approx(np.array([[222.64, 0], [0, 110.57]]), abs=0.01)
    assert np.isnan(found[2]).all()
