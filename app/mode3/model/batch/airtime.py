"""When a grant goes on air, and how LTE would signal it."""

from functools import lru_cache

import numpy as np

from mode3.model.batch.grants import run_of
from mode3.model.schema.settings import MOST_BLOCKS, CellSettings, Pool

FRAMES_IN_CYCLE = 1024
# numSubchannel and sizeSubchannel of TS 36.331, 6.3.8
_COUNTS = (1, 3, 5, 8, 10, 15, 20)
_SIZES = (4, 5, 6, 8, 9, 10, 12, 15, 16, 18, 20, 25, 30, 48, 50, 72, 75, 96, 100)


@lru_cache(maxsize=256)
def offsets_ms(subframes: int, period_ms: int, seed: int) -> tuple[int, ...]:
    """Where in the period each subframe of the pool lies: at random, as in the paper, but in order."""
    return tuple(sorted(np.random.default_rng(seed).permutation(period_ms)[:subframes].tolist()))


def riv(start: int, length: int, subchannels: int) -> int:
    """The resource indication value of a run of subchannels (TS 36.213, 14.1.1.4C)."""
    if length - 1 <= subchannels // 2:
        return subchannels * (length - 1) + start
    return subchannels * (subchannels - length + 1) + (subchannels - 1 - start)


def nonstandard(pool: Pool) -> str | None:
    """Why LTE could not configure this pool, or None if it could."""
    count, size = pool.subchannels, pool.blocks
    faults = {
        "its grants need not be contiguous": not pool.contiguous,
        f"numSubchannel cannot be {count}": count not in _COUNTS,
        f"{pool.subchannel_bandwidth_mhz:g} MHz is not a whole number of resource blocks": size is None,
        f"sizeSubchannel cannot be {size} resource blocks": size not in (None, *_SIZES),
        f"it is wider than a carrier's {MOST_BLOCKS} resource blocks": count * (size or 0) > MOST_BLOCKS,
    }
    if causes := "; ".join(cause for cause, found in faults.items() if found):
        return f"TS 36.331 does not allow this pool: {causes}. It allows lte_10mhz and lte_20mhz."
    return None


class Airtime:
    """One window of a cell. Window 0 begins at SFN 0, and in real time this one at `unix_ms`."""

    def __init__(self, settings: CellSettings, window: int, unix_ms: int | None = None) -> None:
        self.window, self._pool, self._unix_ms = window, settings.pool, unix_ms
        self._start_ms = window * settings.period_ms
        self._offsets_ms = offsets_ms(settings.pool.subframes, settings.period_ms, settings.solver.seed)

    def time_of(self, subframe: int) -> tuple[int, int, int] | None:
        """A grant's `offset_ms`, `sfn` and `subframe_number`, if it sends."""
        if subframe < 0:
            return None
        offset_ms = self._offsets_ms[subframe]
        frame, number = divmod(self._start_ms + offset_ms, 10)
        return offset_ms, frame % FRAMES_IN_CYCLE, number

    def unix_ms_of(self, subframe: int) -> int | None:
        """A grant's `on_air_unix_ms`, if it sends and the cell runs in real time."""
        return None if subframe < 0 or self._unix_ms is None else self._unix_ms + self._offsets_ms[subframe]

    def riv_of(self, mask: int) -> int | None:
        """A grant's resource indication value, if it sends and the pool is contiguous."""
        first, width = run_of(mask)
        return (
            riv(first, width, self._pool.subchannels) if first is not None and self._pool.contiguous else None
        )
