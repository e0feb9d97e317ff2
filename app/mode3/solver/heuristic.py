"""The assignment heuristic: one cluster at a time, the best places for its vehicles with all else fixed.

Members of a cluster need distinct subframes and have no other conflict, so that is a linear
assignment. It is exact for a cluster that touches no other.
"""

import numpy as np

from mode3.model.arrays import Bools, Ints
from mode3.solver.budget import Budget
from mode3.solver.grid import Grid, match
from mode3.solver.instance import OUT_OF_BAND, Instance, Placement
from mode3.solver.patterns import BPS_PER_MBPS
from mode3.solver.topology import Component, groups_of, spans

_MASK_BITS = 20
_MOST_SWEEPS = 4


def recall(instance: Instance, budget: Budget) -> Grid:
    """A grid with everyone whose place of last window is still free of conflict."""
    grid = Grid(instance)
    if instance.previous is not None:
        senders = np.flatnonzero(instance.previous.subframe >= 0)
        clashing = _clashing(instance, senders, instance.previous)
        grid.put(senders[~clashing], instance.previous.of(senders[~clashing]))
        budget.charge(0.1 * len(np.unique(instance.topology.home[senders])))
        for block in instance.topology.by_home(senders[clashing]):
            old = instance.previous.of(block)
            free = np.flatnonzero(grid.blocked(block)[np.arange(len(block)), old.subframe] & old.mask == 0)
            kept = free[np.unique(old.subframe[free], return_index=True)[1]]
            grid.put(block[kept], old.of(kept))
    return grid


def _clashing(instance: Instance, senders: Ints, places: Placement) -> Bools:
    """Which of these would be in conflict, if all of them took their places."""
    topology, subframes = instance.topology, instance.pool.subframes
    subframe, mask = places.subframe[senders], places.mask[senders]
    at, member = spans(topology.own_starts, senders)
    own = topology.own[at] * subframes + subframe[member]
    users = np.bincount(own, minlength=topology.cluster_count * subframes)
    holder, held = np.zeros((2, len(users)), np.int64)
    holder[own] = member
    np.bitwise_or.at(held, own, mask[member])
    at, hearer = spans(topology.reach_starts, topology.kind[senders])
    heard = topology.reach[at] * subframes + subframe[hearer]
    overlaps = (held[heard] & mask[hearer] != 0) & (holder[heard] != hearer)
    clashing = np.zeros(len(senders), bool)
    clashing[member[users[own] > 1]] = clashing[hearer[overlaps]] = True
    return clashing


def first_pass(grid: Grid, vehicles: Ints, budget: Budget) -> None:
    """Give every vehicle one turn, whatever the time: there must be an answer."""
    for block in grid.instance.topology.by_home(vehicles):
        reassign(grid, block, budget)


def sweep(grid: Grid, component: Component, budget: Budget, most: int = _MOST_SWEEPS) -> None:
    """Reassign cluster after cluster until that stops helping."""
    members = grid.instance.topology.members
    for _ in range(most):
        before = grid.score(component.vehicles)
        for cluster in component.clusters.tolist():
            if budget.left_ms <= 0:
                return
            reassign(grid, members[cluster], budget)
        if grid.score(component.vehicles) <= before:
            return


def admit_more(grid: Grid, component: Component, budget: Budget) -> None:
    """If some are denied, try again with one subchannel each before anyone gets more.

    Those overdue choose first, then those in few clusters, who stand least in the others' way.
    """
    instance, vehicles = grid.instance, component.vehicles
    before = grid.score(vehicles)
    if before.admitted == instance.ideal(vehicles).admitted:
        return
    overdue = instance.overdue[vehicles]
    clusters = np.diff(instance.topology.own_starts)[vehicles]
    rank = np.where(overdue == 0, 2 + (clusters > np.median(clusters)), overdue < overdue.max())
    old = grid.lift(vehicles)
    for tier in groups_of(rank):
        for block in instance.topology.by_home(vehicles[tier]):
            reassign(grid, block, budget, thin=True)
    if grid.score(vehicles).admitted > before.admitted:
        first_pass(grid, vehicles, budget)
    else:
        grid.move(vehicles, old)


def reassign(grid: Grid, block: Ints, budget: Budget, thin: bool = False) -> None:
    """Move some vehicles of one cluster to their best places; with `thin`, to one subchannel each."""
    instance = grid.instance
    current = grid.lift(block)
    blocked = grid.blocked(block)
    free = instance.usable[block] & ~blocked
    masks, rate_bps = free & -free, np.full(blocked.shape, OUT_OF_BAND)
    if thin:
        # Filling the early subframes keeps whole ones free for the vehicles in many clusters.
        nudge = np.broadcast_to(-np.arange(blocked.shape[1]) / (blocked.size * BPS_PER_MBPS), blocked.shape)
    else:
        best = _best_patterns(instance, block, blocked, budget)
        rate_bps = best >> _MASK_BITS
        masks = np.where(best >= 0, best & ((1 << _MASK_BITS) - 1), masks)
        # Among equals, last window's place comes first and the current one next, for under 1 bit/s in all.
        nudge = np.zeros(blocked.shape)
        previous = [] if instance.previous is None else [(instance.previous.of(block), 0.4)]
        for places, bonus_bps in [(current, 0.05), *previous]:
            row = _still_best(places, blocked, rate_bps)
            masks[row, places.subframe[row]] = places.mask[row]
            nudge[row, places.subframe[row]] = bonus_bps / (len(block) * BPS_PER_MBPS)

    # The sets that can be matched form a matroid, so only the order of the waits matters.
    band_worth = 1 + np.maximum(instance.best_bps[block], 0).sum() / BPS_PER_MBPS
    order = 1 + np.unique(instance.waited[block], return_inverse=True)[1]
    send_worth = order[:, None] * band_worth * (len(block) + 2)
    worth = send_worth + np.where(rate_bps >= 0, band_worth + rate_bps / BPS_PER_MBPS, 0) + nudge
    grid.put(block, instance.place(block, *match(worth, masks)))
    budget.charge(0.25 + 4e-5 * blocked.size)


def _best_patterns(instance: Instance, block: Ints, blocked: Ints, budget: Budget) -> Ints:
    """(n, L): the best free pattern's rate and mask in one integer, or -1."""
    patterns = instance.patterns
    at, row = spans(patterns.starts, block)
    cell = row * blocked.shape[1] + patterns.subframe[at]
    mask = patterns.mask[at]
    key = patterns.rate_bps[at] << _MASK_BITS | mask
    key |= -(blocked.ravel()[cell] & mask != 0).view(np.int8)
    best = np.full(blocked.size, -1)
    np.maximum.at(best, cell, key)
    budget.charge(2e-5 * len(at))
    return best.reshape(blocked.shape)


def _still_best(places: Placement, blocked: Ints, rate_bps: Ints) -> Ints:
    """The rows whose place is free, in band, and as good as any in its subframe."""
    cell = np.arange(len(blocked)), places.subframe
    in_band = places.rate_bps >= 0
    return np.flatnonzero(in_band & (blocked[cell] & places.mask == 0) & (places.rate_bps >= rate_bps[cell]))
