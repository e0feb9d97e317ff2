"""Who sends in each subframe, and what a place there costs in expected receptions."""

from typing import NamedTuple

from mode3.arrays import Floats, Ints
from mode3.compiled import inline, kernel, routine
from mode3.solver.search.grid import Grid, put
from mode3.solver.window.losses import Losses, pair_loss
from mode3.solver.window.utilities import Demands, is_home

ROUNDING = 1e-9  # receptions: a gain this small is none


class Air(NamedTuple):
    """The senders with a position."""

    senders: Ints  # (L, N)
    sizes: Ints
    held: Ints  # each vehicle's set
    link: Ints
    home: Ints  # the set of its last window, or -1
    price: Floats  # of being elsewhere than at home
    first_set: Ints  # of each width, from 0 to K + 1


@inline
def enter(air: Air, vehicle: int, subframe: int) -> None:
    air.senders[subframe, air.sizes[subframe]] = vehicle
    air.sizes[subframe] += 1


@inline
def leave(air: Air, vehicle: int, subframe: int) -> None:
    at = 0
    while air.senders[subframe, at] != vehicle:
        at += 1
    air.sizes[subframe] -= 1
    air.senders[subframe, at] = air.senders[subframe, air.sizes[subframe]]


@routine
def land(
    demands: Demands, losses: Losses, grid: Grid, air: Air, vehicle: int, target: int, held: int, merit: float
) -> None:
    put(grid, vehicle, target, demands.sets.mask[held], merit)
    enter(air, vehicle, target)
    air.held[vehicle], air.link[vehicle] = held, losses.link[vehicle, demands.sets.width[held]]


@inline
def own_cost(demands: Demands, losses: Losses, air: Air, vehicle: int, subframe: int, held: int) -> float:
    """What a place costs with nobody else in the subframe."""
    away = not is_home(demands, vehicle, subframe, demands.sets.mask[held])
    return float(losses.hedged[vehicle, demands.sets.width[held]] + air.price[vehicle] * away)


@routine
def shared_cost(
    losses: Losses, air: Air, vehicle: int, subframe: int, held: int, link: int, partner: int
) -> float:
    """What a vehicle and the others in a subframe would cost one another, once its partner has left."""
    total = 0.0
    for at in range(air.sizes[subframe]):
        other = air.senders[subframe, at]
        if other != vehicle and other != partner:
            total += pair_loss(losses, vehicle, held, link, other, air.held[other], air.link[other])
    return total


@routine
def cost_of(
    demands: Demands, losses: Losses, air: Air, vehicle: int, subframe: int, held: int, partner: int
) -> float:
    link = losses.link[vehicle, demands.sets.width[held]]
    shared = shared_cost(losses, air, vehicle, subframe, held, link, partner)
    return own_cost(demands, losses, air, vehicle, subframe, held) + shared


@kernel
def survey(losses: Losses, air: Air, subframe: Ints, shared: Floats) -> None:
    """List the senders in order along the road, and give each its half of what they cost one another."""
    for t in range(len(air.sizes)):
        air.sizes[t] = 0
    for vehicle in losses.located:
        if subframe[vehicle] >= 0:
            enter(air, vehicle, subframe[vehicle])
    for v in losses.located:
        if subframe[v] >= 0:
            shared[v] = shared_cost(losses, air, v, subframe[v], air.held[v], air.link[v], v) / 2
