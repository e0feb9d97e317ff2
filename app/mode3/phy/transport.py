"""Transport blocks: what a run of subchannels holds at each MCS, and the SINR that it then needs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.phy.standard import Standard

MAX_CODE_RATE = 0.93  # above it, a receiver need not try to decode: TS 36.213, 7.1.7. No MCS of NR is.
SLACK_DB = 1e-9  # a SINR this far short still counts as enough
# The least SINR for CQI 0 to 15. 3GPP gives none; these are common among simulators.
CQI_SINR_DB = np.array(
    [-np.inf, -6.7, -4.7, -2.3, 0.2, 2.4, 4.3, 5.9, 8.1, 10.3, 11.7, 14.1, 16.3, 18.7, 21, 22.7]
)


class Blocks(NamedTuple):
    """(N, K + 1) arrays: how each packet is sent on each width."""

    mcs: Ints  # -1 where it cannot be
    bits: Ints
    needed_db: Floats


def blocks_for(
    phy: Standard,
    packet_bytes: Ints,
    fixed_mcs: Ints | None = None,
    widest_run: Callable[[Ints], Ints] | None = None,
) -> Blocks:
    """The lowest MCS that holds each packet. One whose MCS is fixed (not -1) has only its narrowest width.

    A block above the highest code rate is left out, unless the packet fits in no other. `widest_run` tells
    how many adjacent subchannels some of the packets can use, if that may be fewer than all.
    """
    (bits, needed_db, code_rate), subchannels = phy.block_table(), phy.subchannels
    wanted, widths = 8 * packet_bytes, np.arange(subchannels + 1)
    mcs = np.array([row.searchsorted(wanted) for row in np.maximum.accumulate(bits, axis=1)]).T
    mcs[(mcs == bits.shape[1]) | (widths == 0)] = -1
    dense = (mcs >= 0) & (code_rate[widths, mcs] > MAX_CODE_RATE)
    if dense.any():
        rows = dense.any(axis=1).nonzero()[0]
        in_reach = widths <= (widest_run(rows)[:, None] if widest_run else subchannels)
        rows = rows[((mcs[rows] >= 0) & ~dense[rows] & in_reach).any(axis=1)]
        mcs[rows] = np.where(dense[rows], -1, mcs[rows])
    if fixed_mcs is not None and (fixed := fixed_mcs >= 0).any():
        holds = bits.T.take(fixed_mcs[fixed], axis=0, mode="clip") >= wanted[fixed, None]
        holds &= fixed_mcs[fixed, None] <= phy.max_mcs  # a flow may be older than its cell's pool
        mcs[fixed] = np.where(holds & (holds.cumsum(axis=1) == 1), fixed_mcs[fixed, None], -1)
    return Blocks(mcs, bits[widths, mcs] * (mcs >= 0), np.where(mcs >= 0, needed_db[widths, mcs], np.inf))
