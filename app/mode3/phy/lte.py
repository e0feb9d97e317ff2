"""LTE's sidelink in numbers: its grid, its pools, and how it signals a grant."""

from typing import Any

import numpy as np

from mode3.arrays import Bools, Floats, Ints

SUBFRAME_MS = 1
BLOCK_KHZ = 180  # of a resource block
BLOCK_MHZ = BLOCK_KHZ / 1000
MOST_BLOCKS = 100  # in a carrier
CONTROL_BLOCKS = 2  # of each transmission
LEAST_BLOCKS = 5  # in a subchannel that also holds the control message
MAX_MCS = 20
MAX_CODE_RATE = 0.93  # above it, a receiver need not try to decode: TS 36.213, 7.1.7
LONGEST_GAP = 15  # subframes of the pool from a packet to its repeat: TS 36.213, 14.1.1.4C
NOTICE_MS = 4  # from a grant to its first subframe: TS 36.213, 14.2.1
# numSubchannel and sizeSubchannel of TS 36.331, 6.3.8. The sizes are those for control beside its data.
_COUNTS = (1, 3, 5, 8, 10, 15, 20)
_SIZES = (5, 6, 10, 15, 20, 25, 50, 75, 100)
MAX_SUBCHANNELS = max(_COUNTS)

_POOL = {"subframes": 100, "subchannel_bandwidth_mhz": 1.8, "contiguous": True}
NAMED_POOLS = {"lte_10mhz": _POOL | {"subchannels": 5}, "lte_20mhz": _POOL | {"subchannels": 10}}


def blocks_in(bandwidth_mhz: float) -> int | None:
    """The resource blocks in a subchannel, if they are a whole number."""
    blocks = bandwidth_mhz / BLOCK_MHZ
    return round(blocks) if abs(blocks - round(blocks)) < 1e-5 else None


def nonstandard(subchannels: int, bandwidth_mhz: float, contiguous: bool) -> str | None:
    """Why LTE could not configure such a pool, or None if it could."""
    size = blocks_in(bandwidth_mhz)
    too_wide = subchannels * (size or 0) > MOST_BLOCKS
    faults = {
        "its grants need not be contiguous": not contiguous,
        f"numSubchannel cannot be {subchannels}": subchannels not in _COUNTS,
        f"{bandwidth_mhz:g} MHz is not a whole number of resource blocks": size is None,
        f"sizeSubchannel cannot be {size} resource blocks with adjacent control": size not in (None, *_SIZES),
        f"it is wider than a carrier's {MOST_BLOCKS} resource blocks": too_wide,
    }
    if causes := "; ".join(cause for cause, found in faults.items() if found):
        return f"TS 36.331 does not allow this pool: {causes}. It allows lte_10mhz and lte_20mhz."
    return None


def riv(start: Any, width: Any, subchannels: int) -> Ints:
    """The resource indication value of each run of subchannels (TS 36.213, 14.1.1.4C)."""
    mirrored = subchannels * (subchannels - width + 1) + (subchannels - 1 - start)
    value: Ints = np.where(width - 1 <= subchannels // 2, subchannels * (width - 1) + start, mirrored)
    return value


def frame_numbers(time_ms: Ints) -> tuple[Ints, Ints]:
    """The system frame number, and the subframe's number in that frame."""
    return time_ms // 10 % 1024, time_ms % 10


def emission(held: Bools, bandwidth_mhz: float) -> Floats:
    """(n, K): the share of the power sent on each set of subchannels that lands in each subchannel.

    Leakage follows TS 36.101, 6.5.2: a slope down to a floor, a mirror image, and the carrier.
    """
    count, size = held.shape[1], max(1, min(25, round(bandwidth_mhz / BLOCK_MHZ)))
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
