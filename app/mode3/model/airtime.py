"""When a grant goes on air, and how LTE would signal it."""

from functools import lru_cache

import numpy as np

from mode3.model.result import Dci5a, Grant
from mode3.model.settings import CellSettings

FRAMES_IN_CYCLE = 1024


@lru_cache(maxsize=256)
def offsets_ms(subframes: int, period_ms: int, seed: int) -> tuple[int, ...]:
    """Where in the period each subframe of the pool lies: at random, as in the paper, but in order."""
    return tuple(sorted(np.random.default_rng(seed).permutation(period_ms)[:subframes].tolist()))


def riv(start: int, length: int, subchannels: int) -> int:
    """The resource indication value of a run of subchannels (TS 36.213, 14.1.1.4C)."""
    if length - 1 <= subchannels // 2:
        return subchannels * (length - 1) + start
    return subchannels * (subchannels - length + 1) + (subchannels - 1 - start)


def stamp(grants: list[Grant], settings: CellSettings, window: int) -> None:
    """Give each grant its window and, if it sends, its time on air. Window 0 begins at SFN 0."""
    pool = settings.pool
    offsets = offsets_ms(pool.subframes, settings.period_ms, settings.solver.seed)
    for grant in grants:
        grant.window = window
        if grant.subframe is None:
            continue
        grant.offset_ms = offsets[grant.subframe]
        frame, grant.subframe_number = divmod(window * settings.period_ms + grant.offset_ms, 10)
        grant.sfn = frame % FRAMES_IN_CYCLE
        if pool.contiguous:
            start = grant.subchannels[0]
            value = riv(start, len(grant.subchannels), pool.subchannels)
            grant.dci_5a = Dci5a(lowest_subchannel=start, riv=value, time_gap=0)
