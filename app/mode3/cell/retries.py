"""A step that names its window, so that sending it again cannot run a second one."""

from typing import NamedTuple

from mode3.cell.errors import Refusal
from mode3.cell.history import History
from mode3.codec.window import Window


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
