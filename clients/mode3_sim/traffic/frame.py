"""The vehicles of each 100 ms."""

from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from mode3.arrays import Bools, Floats, Ints

PERIOD_MS = 100
Item = TypeVar("Item", bound=np.generic)


class Detours(NamedTuple):
    """The pairs on parallel streets, whose signal turns into a cross street and out of it."""

    one: Ints
    other: Ints
    legs_m: Floats  # (3, pairs)


class Grain(NamedTuple):
    """How coarse the samples are that positions come from."""

    rounding_m: float = 0
    interval_s: float = 0


@dataclass(frozen=True)
class Frame:
    """A time with no vehicle has no frame, so their numbers, `window`, may jump."""

    window: int
    ids: list[str]
    position_m: Floats  # (N, 2)
    measured: Bools | None = None  # whose packets count; None for everyone's
    line_of_sight: Bools | None = None  # (N, N); None for all pairs
    detours: Detours | None = None  # other pairs with no line of sight have one corner between them
    grain: Grain = Grain()  # noqa: RUF009
    classes: Ints | None = None  # with a fleet: each one's, by its place in the file


def distances_m(position_m: Floats) -> Floats:
    """(N, N). Single precision comes after the subtraction, since map grids have large offsets."""
    squares = np.empty((2, len(position_m), len(position_m)), np.float32)
    along_m = np.ascontiguousarray(position_m.T)
    np.subtract(along_m[:, :, None], along_m[:, None], out=squares)
    np.square(squares, out=squares)
    distance_m: Floats = np.sqrt(squares[0] + squares[1])
    return distance_m


def earlier_index(before: list[str], now: list[str]) -> Ints:
    """Where each vehicle was in an earlier list, or -1."""
    if before == now:
        return np.arange(len(now))
    index = {name: i for i, name in enumerate(before)}
    return np.array([index.get(name, -1) for name in now], dtype=np.int64)


def carry(
    values: NDArray[Item], before: list[str], now: list[str], fill: float, axes: int = 1
) -> NDArray[Item]:
    """Values for each vehicle, or with two axes for each pair, in a new list's order. New ones get `fill`."""
    if before == now:
        return values
    if not before:
        return np.full((len(now),) * axes + values.shape[axes:], fill, values.dtype)
    earlier = earlier_index(before, now)
    for axis in range(axes):
        values = values.take(earlier, axis, mode="clip")
        values.swapaxes(0, axis)[earlier < 0] = fill
    return values
