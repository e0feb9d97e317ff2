"""In-band emission, after TS 36.101, 6.5.2, with the offsets of 3 and 6 dB that sidelink studies use."""

from functools import lru_cache

import numpy as np

from mode3.arrays import Floats, Ints
from mode3_sim.radio.settings import Radio

_QPSK_EVM = 0.175
_IMAGE_DB = _CARRIER_DB = -28


def general_db(gap_blocks: Ints, blocks: int, band_blocks: int) -> Floats:
    """Leakage into the resource block this far outside an allocation, relative to one inside it."""
    slope_db = 20 * np.log10(_QPSK_EVM) - 3 - 5 * (gap_blocks - 1) / blocks - 3
    leak_db: Floats = np.maximum(slope_db, max(-25 - 10 * np.log10(band_blocks / blocks) - 6, -36))
    return leak_db


def leakage(first: int, blocks: int, band_blocks: int) -> Floats:
    """Into each block of the band, relative to an allocated one; 0 in the allocation itself."""
    band = np.arange(band_blocks)
    gap = np.maximum(first - band, band - (first + blocks - 1))
    mirrored, central = gap[::-1] <= 0, abs(band - band[::-1]) <= 1
    leak = 10 ** (general_db(gap, blocks, band_blocks) / 10)
    leak += mirrored * 10 ** (_IMAGE_DB / 10) + central * 10 ** (_CARRIER_DB / 10)
    return np.where(gap > 0, leak, 0)


@lru_cache(maxsize=8)
def spectra(radio: Radio) -> Floats:
    """[start, width − 1, k]: the share of a sender's power that lands in subchannel k."""
    count, size = radio.subchannels, radio.subchannel_blocks
    shares = np.zeros((count, count, count))
    for start in range(count):
        for width in range(1, count - start + 1):
            power = leakage(start * size, width * size, count * size).reshape(count, size).mean(axis=1)
            power *= radio.emission
            power[start : start + width] = 1
            shares[start, width - 1] = power / width
    return shares
