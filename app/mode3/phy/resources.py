"""A resource is a subframe of the pool, and a mask in which bit k is subchannel k."""

from functools import lru_cache

import numpy as np

from mode3.arrays import Bools, Ints


@lru_cache(maxsize=256)
def pool_slots(subframes: int, slots: int, seed: int) -> Ints:
    """Which of a period's slots are in the pool: at random, as in the paper, but in order."""
    return np.sort(np.random.default_rng(seed).permutation(slots)[:subframes])


@lru_cache(maxsize=1024)
def subchannels_of(mask: int) -> tuple[int, ...]:
    return tuple(k for k in range(mask.bit_length()) if mask >> k & 1)


def held_by(mask: Ints, subchannels: int) -> Bools:
    """Each mask as a row of its bits."""
    return mask[..., None] >> np.arange(subchannels) & 1 > 0


def run_of(mask: Ints) -> tuple[Ints, Ints]:
    """The first subchannel of each, or -1; and how many it has."""
    below, width = np.bitwise_count([~mask & mask - 1, mask]).astype(np.int64)
    return np.where(mask > 0, below, -1), width
