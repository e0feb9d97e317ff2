"""When each window of a real-time cell is solved and goes on air."""

from math import ceil
from time import perf_counter, time

# A window that cannot start before this share of its time has passed is skipped.
_LATEST_START = 0.7
_DRIFT_MS = 1  # between the two clocks, beyond which the wall clock counts as set
_LONGEST_WAIT_MS = 60_000  # the longest period


class Timetable:
    """A window is solved in the period before its own. All are whole periods from the first, on the
    monotonic clock, so that no error adds up and a step of the wall clock moves none.
    """

    def __init__(self, period_ms: int) -> None:
        self._period_ms, self._origin_ms, self._origin_unix_ms = period_ms, perf_counter() * 1000, 0

    def change_period(self, period_ms: int, window: int, in_turn: bool) -> None:
        """From this window on, which is solved at once, or `in_turn` goes on air after those that are out."""
        shift_ms = ceil(perf_counter() * 1000 - window * period_ms - self._origin_ms)
        if in_turn:
            shift_ms = max(shift_ms, (window + 1) * (self._period_ms - period_ms))
        self._period_ms = period_ms
        self._origin_ms += shift_ms
        self._origin_unix_ms += shift_ms

    def set(self, period_ms: int, window: int, on_air_unix_ms: int) -> None:
        """Go on with the times of another process, unless the wall clock has since been set far back."""
        self._period_ms, self._origin_unix_ms = period_ms, on_air_unix_ms - (window + 1) * period_ms
        self._origin_ms = self._origin_unix_ms - min(_wall_ahead() for _ in range(3))[1]
        if (wait_ms := (self.start_s(window) - perf_counter()) * 1000) > _LONGEST_WAIT_MS:
            self._origin_ms -= wait_ms

    def start_s(self, window: int) -> float:
        """When its solve begins."""
        return (self._origin_ms + window * self._period_ms) / 1000

    def is_late(self, window: int, notice_ms: float) -> bool:
        """Whether grants that leave now give too little notice."""
        return perf_counter() > self.start_s(window + 1) - notice_ms / 1000

    def missed(self, window: int, notice_ms: float) -> int:
        """For how many windows, from this one on, it is too late to begin."""
        behind_ms = (perf_counter() - self.start_s(window)) * 1000
        return max(0, int((behind_ms - _LATEST_START * (self._period_ms - notice_ms)) // self._period_ms) + 1)

    def on_air_unix_ms(self, window: int) -> int:
        """When its period begins. Windows are exactly a period apart until the wall clock is set."""
        if self._has_drifted(*_wall_ahead()):
            doubt_ms, ahead_ms = min(_wall_ahead() for _ in range(3))
            if self._has_drifted(doubt_ms, ahead_ms):
                self._origin_unix_ms = round(self._origin_ms + ahead_ms)
        return self._origin_unix_ms + (window + 1) * self._period_ms

    def _has_drifted(self, doubt_ms: float, ahead_ms: float) -> bool:
        return abs(self._origin_ms + ahead_ms - self._origin_unix_ms) > _DRIFT_MS + doubt_ms


def _wall_ahead() -> tuple[float, float]:
    """How long it took to read both clocks, and by how much the wall clock leads, in ms."""
    before_s, wall_s, after_s = perf_counter(), time(), perf_counter()
    return (after_s - before_s) * 1000, (wall_s - before_s) * 1000
