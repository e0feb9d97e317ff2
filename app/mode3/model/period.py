"""A window's place on its cell's clock."""

from math import inf
from typing import NamedTuple

from mode3.arrays import Ints
from mode3.phy.resources import offsets_ms
from mode3.schema.settings import Settings

# On the reply to reports: when the window that takes them begins.
START_HEADER = "Mode3-Start-Ms"


class Period(NamedTuple):
    """The time that a window covers."""

    start_ms: int
    length_ms: int
    subframe_ms: Ints  # when each subframe of the pool begins
    last_ms: int  # when the last of those does
    next_ms: float  # when the next window's first one does; inf if there is no next window

    @classmethod
    def of(cls, settings: Settings, start_ms: int | None) -> "Period":
        """Without a start, it is a lone window that begins at 0."""
        length_ms = settings.window_ms
        subframe_ms = (start_ms or 0) + offsets_ms(settings.pool.subframes, length_ms, settings.solver.seed)
        next_ms = inf if start_ms is None else int(subframe_ms[0]) + length_ms
        return cls(start_ms or 0, length_ms, subframe_ms, int(subframe_ms[-1]), next_ms)

    @property
    def end_ms(self) -> int:
        return self.start_ms + self.length_ms
