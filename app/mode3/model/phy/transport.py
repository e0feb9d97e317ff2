"""Transport blocks: what a run of subchannels holds at each MCS, and the SINR that it then needs."""

from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.model.phy.lte import BLOCK_KHZ, CONTROL_BLOCKS

SLACK_DB = 1e-9  # a SINR this far short still counts as enough
# The least SINR for CQI 0 to 15. 3GPP gives none; these are common among simulators.
CQI_SINR_DB = np.array(
    [-np.inf, -6.7, -4.7, -2.3, 0.2, 2.4, 4.3, 5.9, 8.1, 10.3, 11.7, 14.1, 16.3, 18.7, 21, 22.7]
)
_SHARE_OF_CAPACITY = 0.35  # fitted to published error curves for a highway


class Blocks(NamedTuple):
    """(N, K + 1) arrays: how each packet is sent on each width."""

    mcs: Ints  # -1 where it cannot be
    bits: Ints
    needed_db: Floats


@cache
def block_table(subchannel_blocks: int, subchannels: int) -> tuple[Ints, Floats]:
    """By width from 0 and by MCS: the bits of a block, and the SINR in dB that it needs.

    Data gets the most resource blocks that the uplink's transform allows, beside the control message's two.
    """
    table = np.loadtxt(files(__package__).joinpath("transport_blocks.txt").read_text().splitlines(), np.int64)
    room = np.arange(1, subchannels + 1) * subchannel_blocks - CONTROL_BLOCKS
    rows = table[table[:, 0].searchsorted(room, "right") - 1]
    efficiency = rows[:, 1:] / (BLOCK_KHZ * rows[:, :1]) / _SHARE_OF_CAPACITY
    needed_db = 10 * np.log10(2**efficiency - 1)
    return np.pad(rows[:, 1:], ((1, 0), (0, 0))), np.pad(needed_db, ((1, 0), (0, 0)), constant_values=np.inf)


def blocks_for(
    subchannel_blocks: int, subchannels: int, packet_bytes: Ints, fixed_mcs: Ints | None = None
) -> Blocks:
    """The lowest MCS that holds each packet. One whose MCS is fixed (not -1) has only its narrowest width."""
    bits, needed_db = block_table(subchannel_blocks, subchannels)
    wanted, widths = 8 * packet_bytes, np.arange(subchannels + 1)
    mcs = np.array([row.searchsorted(wanted) for row in bits]).T
    mcs[(mcs == bits.shape[1]) | (widths == 0)] = -1
    if fixed_mcs is not None and (fixed := fixed_mcs >= 0).any():
        holds = bits.T[fixed_mcs[fixed]] >= wanted[fixed, None]
        mcs[fixed] = np.where(holds & (holds.cumsum(axis=1) == 1), fixed_mcs[fixed, None], -1)
    return Blocks(mcs, bits[widths, mcs] * (mcs >= 0), np.where(mcs >= 0, needed_db[widths, mcs], np.inf))
