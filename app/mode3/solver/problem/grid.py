"""An allocation in the making, which is free of conflict at every moment."""

from typing import NamedTuple

import numpy as np

from mode3.arrays import Ints
from mode3.compiled import inline, kernel, routine
from mode3.solver.problem.instance import Instance, Resources
from mode3.solver.problem.topology import Reach


class ResourceGrid(NamedTuple):
    """Resources, and for each cluster and subframe the one member that sends there."""

    resources: Resources
    holder: Ints  # (C, L), -1 for nobody
    reach: Reach
    found: Ints  # room for what `blockers` lists, or for a mask in each subframe
    rng_state: Ints  # the state of the random numbers

    @classmethod
    def empty(cls, instance: Instance) -> "ResourceGrid":
        count, subframes = len(instance.rows), instance.pool.subframes
        holder = np.full((instance.fleet.clustering.count, subframes), -1, np.int32)
        found, rng_state = np.empty(max(count, subframes), np.int64), np.array([instance.seed], np.uint64)
        return cls(Resources.empty(count), holder, instance.reach, found, rng_state)


@inline
def draw(grid: ResourceGrid, below: int) -> int:
    """A random whole number from 0 up, by a 64-bit congruential generator."""
    grid.rng_state[0] = state = grid.rng_state[0] * np.uint64(6364136223846793005) + np.uint64(
        1442695040888963407
    )
    return int(np.int64(state >> np.uint64(33)) * below >> 31)


@inline
def chance(grid: ResourceGrid) -> float:
    """A random number between 0 and 1, and neither of them."""
    return (draw(grid, 1 << 30) + 0.5) / (1 << 30)


@inline
def resource_of(grid: ResourceGrid, row: int) -> tuple[int, int, float]:
    return grid.resources.subframe[row], grid.resources.mask[row], grid.resources.utility[row]


@inline
def release(grid: ResourceGrid, row: int) -> None:
    resources, reach = grid.resources, grid.reach
    if resources.subframe[row] >= 0:
        for at in range(reach.starts[row], reach.own_ends[row]):
            grid.holder[reach.clusters[at], resources.subframe[row]] = -1
    resources.subframe[row], resources.mask[row], resources.utility[row] = -1, 0, -np.inf


@inline
def occupy(grid: ResourceGrid, row: int, subframe: int, mask: int, utility: float) -> None:
    """Give a released row a free resource. With a subframe of -1, it stays released."""
    resources, reach = grid.resources, grid.reach
    if subframe >= 0:
        resources.subframe[row], resources.mask[row], resources.utility[row] = subframe, mask, utility
        for at in range(reach.starts[row], reach.own_ends[row]):
            grid.holder[reach.clusters[at], subframe] = row


@inline
def blockers(grid: ResourceGrid, row: int, subframe: int, mask: int) -> int:
    """List in `grid.found` the others that keep a row from a resource, and return how many they are."""
    reach, count, last = grid.reach, 0, -1
    for at in range(reach.starts[row], reach.ends[row]):
        other = grid.holder[reach.clusters[at], subframe]
        if other < 0 or other in (last, row):
            continue
        if at < reach.own_ends[row] or grid.resources.mask[other] & mask:  # Type II, or Type IV
            last, i = other, 0
            while i < count and grid.found[i] != other:
                i += 1
            grid.found[i], count = other, max(count, i + 1)
    return count


@routine
def is_free(grid: ResourceGrid, row: int, subframe: int, mask: int) -> bool:
    return blockers(grid, row, subframe, mask) == 0


@kernel
def move(grid: ResourceGrid, rows: Ints, resources: Resources) -> None:
    """Release these rows, and in order give each the first of the resources listed for it that is free."""
    for row in rows:
        release(grid, row)
    for i in range(len(rows)):
        released = grid.resources.subframe[rows[i]] < 0
        if (
            released
            and resources.subframe[i] >= 0
            and is_free(grid, rows[i], resources.subframe[i], resources.mask[i])
        ):
            occupy(grid, rows[i], resources.subframe[i], resources.mask[i], resources.utility[i])
