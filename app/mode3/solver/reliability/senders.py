"""Who sends in each subframe, and what a resource there costs in expected receptions."""

from typing import NamedTuple

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.compiled import inline, kernel, routine
from mode3.schema.settings import Pool
from mode3.solver.problem.grid import ResourceGrid, occupy
from mode3.solver.problem.utilities import Demands, is_previous, set_indices, sets_of
from mode3.solver.reliability.losses import Losses, fixed_loss, pair_loss

ROUNDING = 1e-9  # receptions: a gain this small is none


class Senders(NamedTuple):
    """The senders with a position."""

    rows: Ints  # (L, N)
    sizes: Ints
    held: Ints  # each row's set
    link: Ints
    previous: Ints  # the set of its last window, or -1
    price: Floats  # of holding any other resource
    first_set: Ints  # of each width, from 0 to K + 1


class Scene(NamedTuple):
    """All that a move under `reliability` reads or changes."""

    demands: Demands
    losses: Losses
    grid: ResourceGrid
    senders: Senders


@inline
def enter(senders: Senders, row: int, subframe: int) -> None:
    senders.rows[subframe, senders.sizes[subframe]] = row
    senders.sizes[subframe] += 1


@inline
def leave(senders: Senders, row: int, subframe: int) -> None:
    at = 0
    while senders.rows[subframe, at] != row:
        at += 1
    senders.sizes[subframe] -= 1
    senders.rows[subframe, at] = senders.rows[subframe, senders.sizes[subframe]]


@routine
def transmit(scene: Scene, row: int, target: int, held: int, utility: float) -> None:
    senders, sets = scene.senders, scene.demands.sets
    occupy(scene.grid, row, target, sets.mask[held], utility)
    enter(senders, row, target)
    senders.held[row], senders.link[row] = held, scene.losses.link[row, sets.width[held]]


@inline
def own_cost(scene: Scene, row: int, subframe: int, held: int) -> float:
    """What a resource costs with no other row in the subframe."""
    sets = scene.demands.sets
    away = not is_previous(scene.demands, row, subframe, sets.mask[held])
    losses, width = scene.losses, sets.width[held]
    cost = losses.hedged[row, width] + scene.senders.price[row] * away
    return float(cost + fixed_loss(losses, row, subframe, held, losses.link[row, width]))


@inline
def shared_cost(
    losses: Losses, senders: Senders, row: int, subframe: int, held: int, link: int, partner: int
) -> float:
    """What a row and the others in a subframe would cost one another, once its partner has left."""
    total = 0.0
    for at in range(senders.sizes[subframe]):
        other = senders.rows[subframe, at]
        if other != row and other != partner:
            total += pair_loss(losses, row, held, link, other, senders.held[other], senders.link[other], 0)
    return total


@inline
def cost_of(scene: Scene, row: int, subframe: int, held: int, partner: int) -> float:
    link = scene.losses.link[row, scene.demands.sets.width[held]]
    shared = shared_cost(scene.losses, scene.senders, row, subframe, held, link, partner)
    return own_cost(scene, row, subframe, held) + shared


@kernel
def across_borders(losses: Losses, senders: Senders, subframe: Ints) -> float:
    """The rows' half of what they and a site's neighbours cost one another."""
    total = 0.0
    for row in losses.located:
        if subframe[row] >= 0:
            total += fixed_loss(losses, row, subframe[row], senders.held[row], senders.link[row])
    return total / 2


@kernel
def survey(losses: Losses, senders: Senders, subframe: Ints, shared: Floats) -> None:
    """List the senders in order along the road, and give each its half of what they cost one another."""
    for t in range(len(senders.sizes)):
        senders.sizes[t] = 0
    for row in losses.located:
        if subframe[row] >= 0:
            enter(senders, row, subframe[row])
    for v in losses.located:
        if subframe[v] >= 0:
            shared[v] = shared_cost(losses, senders, v, subframe[v], senders.held[v], senders.link[v], v) / 2


def senders_of(pool: Pool, losses: Losses, mask: Ints, previous_mask: Ints) -> Senders:
    """Of rows that hold these masks. Nobody has entered yet."""
    width, count = sets_of(pool).width, len(mask)
    held, previous = set_indices(pool, np.array([mask, previous_mask]))
    room = np.empty((pool.subframes, count), np.int64), np.empty(pool.subframes, np.int64)
    link, first_set = (
        losses.link[np.arange(count), width[held]],
        width.searchsorted(np.arange(pool.subchannels + 2)),
    )
    return Senders(*room, held, link, previous, np.zeros(count), first_set)
