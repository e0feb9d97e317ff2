"""An allocation in the making, which is free of conflict at every moment."""

from typing import NamedTuple

import numpy as np

from mode3.arrays import Ints
from mode3.compiled import inline, kernel, routine
from mode3.solver.window.instance import Instance, Places
from mode3.solver.window.topology import Reach


class Grid(NamedTuple):
    """Places, and for each cluster and subframe the one member that sends there."""

    places: Places
    holder: Ints  # (C, L), -1 for nobody
    reach: Reach
    found: Ints  # room for what `rivals` lists, or for a mask in each subframe
    dice: Ints  # the state of the random numbers

    @classmethod
    def empty(cls, instance: Instance) -> "Grid":
        count, subframes = len(instance.fleet), instance.pool.subframes
        holder = np.full((instance.fleet.clustering.count, subframes), -1, np.int32)
        found, dice = np.empty(max(count, subframes), np.int64), np.array([instance.seed], np.uint64)
        return cls(Places.empty(count), holder, instance.reach, found, dice)


@inline
def draw(grid: Grid, below: int) -> int:
    """A random whole number from 0 up, by a 64-bit congruential generator."""
    grid.dice[0] = state = grid.dice[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return int(np.int64(state >> np.uint64(33)) * below >> 31)


@inline
def chance(grid: Grid) -> float:
    """A random number between 0 and 1, and neither of them."""
    return (draw(grid, 1 << 30) + 0.5) / (1 << 30)


@inline
def lift(grid: Grid, vehicle: int) -> None:
    places, reach = grid.places, grid.reach
    if places.subframe[vehicle] >= 0:
        for at in range(reach.starts[vehicle], reach.own_ends[vehicle]):
            grid.holder[reach.clusters[at], places.subframe[vehicle]] = -1
    places.subframe[vehicle], places.mask[vehicle], places.merit[vehicle] = -1, 0, -np.inf


@inline
def put(grid: Grid, vehicle: int, subframe: int, mask: int, merit: float) -> None:
    """Put a lifted vehicle down in a free place. With a subframe of -1, it stays lifted."""
    places, reach = grid.places, grid.reach
    if subframe >= 0:
        places.subframe[vehicle], places.mask[vehicle], places.merit[vehicle] = subframe, mask, merit
        for at in range(reach.starts[vehicle], reach.own_ends[vehicle]):
            grid.holder[reach.clusters[at], subframe] = vehicle


@inline
def rivals(grid: Grid, vehicle: int, subframe: int, mask: int) -> int:
    """List in `grid.found` the others that keep a vehicle from a place, and return how many they are."""
    reach, count, last = grid.reach, 0, -1
    for at in range(reach.starts[vehicle], reach.starts[vehicle + 1]):
        other = grid.holder[reach.clusters[at], subframe]
        if other < 0 or other in (last, vehicle):
            continue
        if at < reach.own_ends[vehicle] or grid.places.mask[other] & mask:  # Type II, or Type IV
            last, i = other, 0
            while i < count and grid.found[i] != other:
                i += 1
            grid.found[i], count = other, max(count, i + 1)
    return count


@routine
def is_free(grid: Grid, vehicle: int, subframe: int, mask: int) -> bool:
    return rivals(grid, vehicle, subframe, mask) == 0


@kernel
def move(grid: Grid, vehicles: Ints, places: Places) -> None:
    """Lift these vehicles, and in order give each the first of the places listed for it that is free."""
    for vehicle in vehicles:
        lift(grid, vehicle)
    for i in range(len(vehicles)):
        lifted = grid.places.subframe[vehicles[i]] < 0
        if (
            lifted
            and places.subframe[i] >= 0
            and is_free(grid, vehicles[i], places.subframe[i], places.mask[i])
        ):
            put(grid, vehicles[i], places.subframe[i], places.mask[i], places.merit[i])
