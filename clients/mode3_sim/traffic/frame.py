"""One window's vehicles."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mode3.model.arrays import Bools, Floats, Ints

PERIOD_MS = 100


@dataclass(frozen=True)
class Frame:
    """A window with no vehicle has no frame, so window numbers may jump."""

    window: int
    ids: list[str]
    position_m: Floats  # (N, 2)
    measured: Bools | None = None  # whose packets count; None for everyone's
    line_of_sight: Bools | None = None  # (N, N); None for all pairs


def earlier_index(before: Sequence[str], now: Sequence[str]) -> Ints:
    """Where each vehicle was in an earlier list, or -1."""
    index = {name: i for i, name in enumerate(before)}
    return np.array([index.get(name, -1) for name in now], dtype=np.int64)


def carry_pairs(matrix: Floats, earlier: Ints, fill: float) -> Floats:
    """A value for each pair, taken over into a new list of vehicles. New pairs get `fill`."""
    if np.array_equal(earlier, np.arange(len(matrix))):
        return matrix
    return np.pad(matrix, (0, 1), constant_values=fill)[earlier][:, earlier]
