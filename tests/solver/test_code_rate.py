"""No block is chosen that a receiver need not decode."""

import numpy as np
import pytest

from mode3 import solve, verify
from mode3.model.phy.transport import blocks_for, code_rates
from tests.support.problems import packet


def lone(**fields):
    vehicles = [packet(position_m=[0, 0], **fields)]
    return {"pool": "lte_10mhz", "vehicles": vehicles}


def test_the_code_rate_counts_nine_symbols_and_every_checksum():
    rates = code_rates(10, 5)
    assert rates[1, 20] == (3496 + 24) / (8 * 12 * 9 * 4)
    assert rates[1, 10] == (1384 + 24) / (8 * 12 * 9 * 2)
    assert rates[2, 19] == (7224 + 3 * 24) / (18 * 12 * 9 * 4)


@pytest.mark.parametrize("pool", [(10, 5), (10, 10), (5, 20), (6, 8), (25, 3)])
def test_a_dense_block_is_only_for_a_packet_that_has_no_other(pool):
    mcs = blocks_for(*pool, np.arange(1, 6000)).mcs
    rates = np.where(mcs >= 0, code_rates(*pool)[np.arange(pool[1] + 1), mcs], np.nan)
    assert not ((rates > 0.93).any(axis=1) & (rates <= 0.93).any(axis=1)).any()


@pytest.mark.parametrize(
    ("fields", "width", "mcs", "warned"),
    [
        ({"packet_bytes": 389}, 1, 19, False),
        ({"packet_bytes": 400}, 2, 12, False),
        ({"packet_bytes": 900}, 3, 15, False),
        ({"packet_bytes": 2500}, 5, 20, True),
        ({"packet_bytes": 400, "mcs": 20}, 1, 20, True),
        ({"packet_bytes": 400, "cqi": [15, 0, 15, 0, 15]}, 1, 20, True),
        ({"packet_bytes": 400, "cqi": [15, 0, 15, 15, 0]}, 2, 12, False),
    ],
)
def test_a_packet_goes_wider_or_has_a_warning(fields, width, mcs, warned):
    result = solve(lone(**fields))
    (grant,) = result.grants
    assert (grant.status, len(grant.subchannels), grant.mcs) == ("granted", width, mcs)
    assert ["code rate" in warning for warning in result.warnings or []] == [True] * warned


def test_a_stored_grant_at_mcs_20_is_valid_with_a_warning():
    stored = {"vehicle_id": "v1", "subframe": 0, "subchannels": [0], "mcs": 20, "transport_block_bytes": 437}
    verdict = verify(lone(packet_bytes=400), [stored])
    assert verdict.valid
    assert "code rate of 1.02" in verdict.warnings[0]
