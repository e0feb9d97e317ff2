"""The SINR that a message needs on each number of subchannels."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.phy.transport import blocks_for
from mode3_sim.radio.settings import Radio


def needed_sinr(radio: Radio, size_bytes: Ints) -> Floats:
    """(P, K + 1), by width. A packet takes the lowest MCS that holds it; where none does, this is inf."""
    if not size_bytes.any():
        return _from_threshold(radio.threshold_db, radio.subchannels).repeat(len(size_bytes), axis=0)
    return 10 ** (blocks_for(radio.phy, size_bytes).needed_db / 10)


@lru_cache(maxsize=8)
def _from_threshold(threshold_db: float, subchannels: int) -> Floats:
    """The same message on more subchannels has a lower code rate, and needs a lower SINR."""
    needed = (1 + 10 ** (threshold_db / 10)) ** (1 / np.arange(1, subchannels + 1)) - 1
    return np.array([[np.inf, *needed]])


def usable_widths(radio: Radio, packet_bytes: Sequence[int]) -> list[int]:
    """Those that hold every one of these packets."""
    if not packet_bytes:
        return list(range(1, radio.subchannels + 1))
    if radio.phy.unfit_for_packets():
        return []
    mcs = blocks_for(radio.phy, np.array(packet_bytes)).mcs
    return [width for width in range(1, radio.subchannels + 1) if (mcs[:, width] >= 0).all()]
