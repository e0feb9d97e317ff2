"""No block is chosen that a receiver need not decode."""

import numpy as np
import pytest

from mode3 import solve, verify
from mode3.phy.lte import Lte
from mode3.phy.transport import blocks_for
from tests.support.problems import packet


def lone(**fields):
    vehicles = [packet(position_m=[0, 0], **fields)]
    return {"pool": "lte_10mhz", "solver": {"objective": "sum_rate"}, "vehicles": vehicles}


# Blocks of TS 36.213's table 7.1.7.2.1-1, on 8, 18, 27, 36 and 48 resource blocks. With their checksums,
# they fill whole code blocks, whose sizes are among those of TS 36.212's table 5.1.3-3.
@pytest.mark.parametrize(
    ("width", "mcs", "bits", "code_blocks", "bits_on_air"),
    [
        (1, 0, 208, [232], 1728),
        (1, 10, 1384, [1408], 1728),  # the last with QPSK
        (1, 11, 1384, [1408], 3456),
        (1, 20, 3496, [3520], 3456),
        (2, 17, 5992, [6016], 7776),  # the last in one code block
        (2, 18, 6456, [3264] * 2, 7776),
        (2, 19, 7224, [3648] * 2, 7776),
        (3, 20, 11448, [5760] * 2, 11664),
        (4, 18, 12960, [4352] * 3, 15552),
        (5, 20, 20616, [5184] * 4, 20736),
    ],
)
def test_a_block_and_its_code_rate_are_the_standards(width, mcs, bits, code_blocks, bits_on_air):
    grant = {"vehicle_id": "v1", "subframe": 0, "subchannels": list(range(width)), "mcs": mcs}
    claimed = [grant | {"transport_block_bytes": bits // 8}]
    assert [verify(lone(packet_bytes=bits // 8 + more), claimed).valid for more in (0, 1)] == [True, False]
    assert Lte(5, 1.8).block_table().code_rate[width, mcs] == pytest.approx(sum(code_blocks) / bits_on_air)


@pytest.mark.parametrize(
    ("packet_bytes", "mcs"), [(190, [12, 5, 3]), (300, [16, 8, 6]), (389, [19, 10, 7]), (390, [-1, 12, 7])]
)
def test_the_lowest_mcs_that_holds_a_packet_on_each_width(packet_bytes, mcs):
    assert blocks_for(Lte(5, 1.8), np.array([packet_bytes])).mcs[0, 1:4].tolist() == mcs


@pytest.mark.parametrize("pool", [(10, 5), (10, 10), (5, 20), (6, 8), (25, 3)])
def test_a_dense_block_is_only_for_a_packet_that_has_no_other(pool):
    phy = Lte(pool[1], 0.18 * pool[0])
    mcs = blocks_for(phy, np.arange(1, 6000)).mcs
    rates = np.where(mcs >= 0, phy.block_table().code_rate[np.arange(pool[1] + 1), mcs], np.nan)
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
