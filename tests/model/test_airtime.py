import numpy as np
import pytest

from mode3 import CellSettings
from mode3.phy.lte import Lte, riv
from mode3.phy.resources import pool_slots


@pytest.mark.parametrize(
    ("subchannels", "start", "length", "value"),
    [(5, 0, 1, 0), (5, 2, 2, 7), (5, 1, 4, 13), (5, 0, 5, 9), (10, 3, 6, 53), (10, 2, 7, 47), (20, 4, 3, 44)],
)
def test_worked_values_of_the_riv(subchannels, start, length, value):
    assert riv(start, length, subchannels) == value


@pytest.mark.parametrize("width", range(1, 21))
def test_every_run_has_its_own_riv(width):
    values = [riv(start, size, width) for size in range(1, width + 1) for start in range(width - size + 1)]
    assert sorted(values) == list(range(width * (width + 1) // 2))


def test_subframes_lie_at_distinct_seeded_places_in_the_period():
    offsets = pool_slots(16, 100, 0)
    assert len(set(offsets) & set(range(100))) == 16
    assert offsets.tolist() != pool_slots(16, 100, 1).tolist()


def test_the_frame_number_wraps_after_10240_ms():
    assert np.transpose([*Lte(5, 1.8).frame_numbers(np.array([10239, 10257])).values()]).tolist() == [
        [1023, 9],
        [1, 7],
    ]


@pytest.mark.parametrize(
    ("pool", "causes"),
    [
        ("lte_10mhz", []),
        ("lte_20mhz", []),
        ({"contiguous": True, "subchannels": 20, "subchannel_bandwidth_mhz": 0.9}, []),
        ({}, ["contiguous", "numSubchannel cannot be 4", "sizeSubchannel cannot be 7"]),
        ({"contiguous": True, "subchannels": 5, "subchannel_bandwidth_mhz": 2}, ["whole number"]),
        ({"contiguous": True, "subchannels": 15, "subchannel_bandwidth_mhz": 1.8}, ["wider"]),
        *(
            ({"contiguous": True, "subchannels": 1, "subchannel_bandwidth_mhz": 0.18 * size}, ["adjacent"])
            for size in (4, 8, 9, 12, 16, 18, 30, 48, 72, 96)
        ),
    ],
)
def test_a_pool_is_held_against_the_standard(pool, causes):
    said = CellSettings(pool=pool).pool.nonstandard()
    found = said.split(";") if said else []
    assert all(cause in part for cause, part in zip(causes, found, strict=True))
