"""What a request expects of its cell, so that it can neither take effect twice nor at the wrong time."""

import hashlib
import secrets
from typing import NamedTuple

from mode3.cell.errors import Refusal
from mode3.cell.history import History
from mode3.codec.window import Window
from mode3.traffic.packets import SAME_MS

_EPOCH_BYTES = 6


def new_epoch() -> str:
    return secrets.token_hex(_EPOCH_BYTES)


def epoch_after_reset(epoch: str) -> str:
    """It follows from the one before, so the repeat of a reset can be told by the epoch that it names."""
    return hashlib.blake2b(epoch.encode(), digest_size=_EPOCH_BYTES).hexdigest()


def require_time(expected_ms: float, start_ms: int, period_ms: int) -> None:
    if abs(expected_ms - start_ms) > SAME_MS:
        raise Refusal(
            "wrong_time",
            f"start_ms is {expected_ms:.16g}, but the cell's next window begins at {start_ms}; step once in "
            f"each period_ms ({period_ms}), count in ms from origin_ms, and reset the cell for a new run",
        )


class Expected(NamedTuple):
    """The window that a step expects to run. `key` tells its repeat from another step."""

    number: int
    key: str

    def answer_in(self, history: History, due: int) -> Window | None:
        """The window, if this step has run it already; None if it is still to run."""
        kept = history.numbers
        if kept.stop <= self.number <= due:
            return None
        window, cure = history.get(self.number), f"window {due} is due"
        if window and window.step_key == self.key:
            return window
        if window:
            raise Refusal("wrong_window", f"another step has run window {self.number}; {cure}")
        if self.number > due:
            raise Refusal("wrong_window", f"it is too early for window {self.number}; {cure}")
        raise Refusal("unknown_window", f"window {self.number} has run, and is not held any more; {cure}")
