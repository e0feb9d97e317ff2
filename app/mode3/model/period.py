"""A window's place on its cell's clock."""

from math import inf
from typing import Any, NamedTuple

from mode3.arrays import Ints
from mode3.phy.resources import pool_slots
from mode3.schema.settings import Settings

# On the reply to reports: when the window that takes them begins.
START_HEADER = "Mode3-Start-Ms"


class Period(NamedTuple):
    """The time that a window covers."""

    start_ms: int
    length_ms: int
    subframe_ms: Ints  # when each subframe of the pool begins; floats for the slots of NR
    last_ms: float  # when the last of those does
    next_ms: float  # when the next window's first one does; inf if there is no next window
    slot_ms: float
    notice_ms: int  # from the start, in which nothing is sent that was not announced before

    @classmethod
    def of(cls, settings: Settings, start_ms: int | None) -> "Period":
        """Without a start, it is a lone window that begins at 0."""
        length_ms, slot_ms = settings.window_ms, settings.pool.phy.slot_ms
        slots = pool_slots(settings.pool.subframes, round(length_ms / slot_ms), settings.solver.seed)
        subframe_ms: Any = (start_ms or 0) + slots * slot_ms
        next_ms = inf if start_ms is None else subframe_ms.item(0) + length_ms
        # A real-time cell solves a period ahead, which is notice enough.
        notice_ms = 0 if vars(settings).get("clock") == "realtime" else settings.notice_ms
        return cls(start_ms or 0, length_ms, subframe_ms, subframe_ms.item(-1), next_ms, slot_ms, notice_ms)

    @property
    def end_ms(self) -> int:
        return self.start_ms + self.length_ms
