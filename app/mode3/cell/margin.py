"""How early a real-time solve must end, for its grants to leave in time."""

_SAFETY = 1.5  # times the longest recent delay. More makes fewer windows late, and solves shorter.
_KEPT = 0.99  # from one window to the next, so that a stall is half forgotten after 70
_LEAST_SHARE = 0.4  # of the time limit, which a solve keeps however late its answers leave


class Margin:
    """On a busy machine, an answer is published well after its deadline. This learns by how much."""

    def __init__(self, notice_ms: float) -> None:
        self._notice_ms, self._delay_ms = notice_ms, 0.0

    def limit_ms(self, time_limit_ms: float, period_ms: float) -> float:
        """The time limit, or less if that would make windows late. A limit beyond the period stands."""
        if time_limit_ms > period_ms:
            return time_limit_ms
        room_ms = period_ms - self._notice_ms - _SAFETY * self._delay_ms
        return min(time_limit_ms, max(room_ms, _LEAST_SHARE * time_limit_ms))

    def note(self, delay_ms: float, period_ms: float) -> None:
        """A window was published this long after its deadline."""
        self._delay_ms = max(min(delay_ms, period_ms / 2), _KEPT * self._delay_ms)
