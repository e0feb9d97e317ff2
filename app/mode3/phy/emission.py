"""In-band emission: what a sender leaks into the subchannels that it does not hold."""

import numpy as np

from mode3.arrays import Bools, Floats
from mode3.phy.lte import BLOCK_MHZ
from mode3.phy.standard import Standard


def emission(held: Bools, phy: Standard) -> Floats:
    """(n, K): the share of the power sent on each set of subchannels that lands in each subchannel.

    Leakage follows TS 36.101, 6.5.2: a slope down to a floor, a mirror image, and the carrier. NR is taken
    to leak alike.
    """
    count, size = held.shape[1], max(1, min(25, phy.blocks or round(phy.subchannel_mhz / BLOCK_MHZ)))
    sent, blocks = held.repeat(size, axis=1), np.arange(count * size)
    width = sent.sum(axis=1, keepdims=True)
    below = np.maximum.accumulate(np.where(sent, blocks, -np.inf), axis=1)
    above = np.minimum.accumulate(np.where(sent, blocks, np.inf)[:, ::-1], axis=1)[:, ::-1]
    gap = np.minimum(blocks - below, above - blocks)
    floor_db = np.maximum(-31 - 10 * np.log10(len(blocks) / width), -36)
    leak = 10 ** (np.maximum(-21.1 - 5 * (gap - 1) / width, floor_db) / 10)
    leak += 10**-2.8 * (sent[:, ::-1] + 1.0 * (abs(blocks - blocks[-1] / 2) < 1))
    shares: Floats = (np.where(sent, 1, leak) / width).reshape(len(held), count, size).sum(axis=2)
    return shares
