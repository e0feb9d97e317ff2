"""Transport blocks: what a run of subchannels holds at each MCS, and the SINR that it then needs."""

from collections.abc import Callable
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.phy.lte import BLOCK_KHZ, CONTROL_BLOCKS, MAX_CODE_RATE, MAX_MCS

SLACK_DB = 1e-9  # a SINR this far short still counts as enough
# The least SINR for CQI 0 to 15. 3GPP gives none; these are common among simulators.
CQI_SINR_DB = np.array(
    [-np.inf, -6.7, -4.7, -2.3, 0.2, 2.4, 4.3, 5.9, 8.1, 10.3, 11.7, 14.1, 16.3, 18.7, 21, 22.7]
)
_SHARE_OF_CAPACITY = 0.35  # fitted to published error curves for a highway
_ELEMENTS = 12 * 9  # in a resource block: of its 14 symbols, four are pilots and the last is not sent
_BITS_PER_ELEMENT = np.where(np.arange(MAX_MCS + 1) <= 10, 2, 4)  # QPSK, and then 16QAM
_CRC_BITS, _CODE_BLOCK_BITS = 24, 6144  # TS 36.212, 5.1.2


class Blocks(NamedTuple):
    """(N, K + 1) arrays: how each packet is sent on each width."""

    mcs: Ints  # -1 where it cannot be
    bits: Ints
    needed_db: Floats


def _rows(subchannel_blocks: int, subchannels: int) -> tuple[Ints, Ints]:
    """By width from 1: the resource blocks for data, and their bits at each MCS.

    Data gets the most resource blocks that the uplink's transform allows, beside the control message's two.
    """
    table = np.loadtxt(files(__package__).joinpath("transport_blocks.txt").read_text().splitlines(), np.int64)
    room = np.arange(1, subchannels + 1) * subchannel_blocks - CONTROL_BLOCKS
    rows = table[table[:, 0].searchsorted(room, "right") - 1]
    return rows[:, :1], rows[:, 1:]


@cache
def block_table(subchannel_blocks: int, subchannels: int) -> tuple[Ints, Floats]:
    """By width from 0 and by MCS: the bits of a block, and the SINR in dB that it needs."""
    blocks, bits = _rows(subchannel_blocks, subchannels)
    efficiency = bits / (BLOCK_KHZ * blocks) / _SHARE_OF_CAPACITY
    needed_db = 10 * np.log10(2**efficiency - 1)
    return np.pad(bits, ((1, 0), (0, 0))), np.pad(needed_db, ((1, 0), (0, 0)), constant_values=np.inf)


@cache
def code_rates(subchannel_blocks: int, subchannels: int) -> Floats:
    """By width from 0 and by MCS: a block's bits, with their checksums, over the bits that go on air."""
    blocks, bits = _rows(subchannel_blocks, subchannels)
    bits = bits + _CRC_BITS
    pieces = np.where(bits > _CODE_BLOCK_BITS, np.ceil(bits / (_CODE_BLOCK_BITS - _CRC_BITS)), 0)
    return np.pad((bits + pieces * _CRC_BITS) / (blocks * _ELEMENTS * _BITS_PER_ELEMENT), ((1, 0), (0, 0)))


def blocks_for(
    subchannel_blocks: int,
    subchannels: int,
    packet_bytes: Ints,
    fixed_mcs: Ints | None = None,
    widest_run: Callable[[Ints], Ints] | None = None,
) -> Blocks:
    """The lowest MCS that holds each packet. One whose MCS is fixed (not -1) has only its narrowest width.

    A block above the highest code rate is left out, unless the packet fits in no other. `widest_run` tells
    how many adjacent subchannels some of the packets can use, if that may be fewer than all.
    """
    bits, needed_db = block_table(subchannel_blocks, subchannels)
    wanted, widths = 8 * packet_bytes, np.arange(subchannels + 1)
    mcs = np.array([row.searchsorted(wanted) for row in bits]).T
    mcs[(mcs == bits.shape[1]) | (widths == 0)] = -1
    dense = (mcs >= 0) & (code_rates(subchannel_blocks, subchannels)[widths, mcs] > MAX_CODE_RATE)
    if dense.any():
        rows = dense.any(axis=1).nonzero()[0]
        in_reach = widths <= (widest_run(rows)[:, None] if widest_run else subchannels)
        rows = rows[((mcs[rows] >= 0) & ~dense[rows] & in_reach).any(axis=1)]
        mcs[rows] = np.where(dense[rows], -1, mcs[rows])
    if fixed_mcs is not None and (fixed := fixed_mcs >= 0).any():
        holds = bits.T[fixed_mcs[fixed]] >= wanted[fixed, None]
        mcs[fixed] = np.where(holds & (holds.cumsum(axis=1) == 1), fixed_mcs[fixed, None], -1)
    return Blocks(mcs, bits[widths, mcs] * (mcs >= 0), np.where(mcs >= 0, needed_db[widths, mcs], np.inf))
