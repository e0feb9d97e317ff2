"""Keeps a cell whose solver hangs or dies from taking the workers that other cells need."""

from collections.abc import Callable
from time import perf_counter
from typing import NamedTuple

_PAUSES_S = (0, 1, 2, 4, 8, 15)  # after the first loss, the second, and so on
_FORGIVEN_S = 60  # without the loss of a worker, after which a cell counts as sound again


class _Record(NamedTuple):
    losses: int
    last_s: float


class Probation:
    """The cells that have cost a worker lately.

    Such a cell waits longer after each loss. It is then given a worker only if that leaves one for the
    others, so that all such cells together cannot take the last.
    """

    def __init__(self, now_s: Callable[[], float] = perf_counter) -> None:
        self._now_s = now_s
        self._records: dict[str, _Record] = {}

    def __contains__(self, cell: str) -> bool:
        return cell in self._records and self._now_s() < self._records[cell].last_s + _FORGIVEN_S

    def __bool__(self) -> bool:
        return any(cell in self for cell in self._records)

    def note_loss(self, cell: str) -> int:
        """Returns the pause in seconds."""
        self._records = {name: record for name, record in self._records.items() if name in self}
        losses = self._records[cell].losses + 1 if cell in self else 1
        self._records[cell] = _Record(losses, self._now_s())
        return _pause_s(losses)

    def admits(self, cell: str, has_spare: bool) -> bool:
        if cell not in self:
            return True
        losses, last_s = self._records[cell]
        return has_spare and self._now_s() >= last_s + _pause_s(losses)


def _pause_s(losses: int) -> int:
    return _PAUSES_S[min(losses, len(_PAUSES_S)) - 1]
