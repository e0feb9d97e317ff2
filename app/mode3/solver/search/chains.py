"""Ejection chains: a vehicle takes the place that it wants, and those it evicts do the same in turn.

A vehicle pays its pattern's regret, a little noise, and the weights of those that it evicts. Each eviction
raises the victim's weight, which steers a long chain away from circles. A chain that ends worse is undone.
"""

from math import log, sqrt
from typing import NamedTuple

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.compiled import inline, kernel, routine
from mode3.solver.search.greedy import best_free
from mode3.solver.search.grid import Grid, chance, draw, lift, put, rivals
from mode3.solver.window.instance import Levels
from mode3.solver.window.patterns import Patterns
from mode3.solver.window.utilities import Demands, is_home, merit_of

# Costs are in evictions of a vehicle that this chain has not yet touched.
_WEIGHT_GAINED = 0.4
_TABOO_COST = 1000  # of the place that a vehicle has just lost
_THIN_COST = 1.5  # of a place out of band, for one that was not in band or that makes room for a sender
_THIN_SUBFRAMES = 16  # that one step looks at, for such a place
_SCAN_STEPS = 8  # what a look at every place counts as
VEHICLE, SUBFRAME, MASK, LISTED = range(4)
TO_SEND, TO_BE_IN_BAND, TO_GAIN_MERIT = range(3)


class Journal(NamedTuple):
    """Where the vehicles that have moved were before."""

    size: Ints  # one number
    rows: Ints  # (4, N): the list of VEHICLEs; and by vehicle, its SUBFRAME, MASK and whether it is LISTED
    merit: Floats

    @classmethod
    def empty(cls, count: int) -> "Journal":
        return cls(np.zeros(1, np.int64), np.zeros((4, count), np.int64), np.empty(count))


class Chains(NamedTuple):
    """How chains are run, and the room that they need."""

    patterns: Patterns
    best_merit: Floats
    eviction_cost: float  # in the unit of regrets
    length: int  # that a chain for merit is allowed at least
    weight: Floats
    taboo: Ints  # subframe << 32 | mask
    evicted: Ints
    chain: Journal  # since this chain began
    walk: Journal  # since the best allocation


@inline
def _note(journal: Journal, vehicle: int, subframe: int, mask: int, merit: float) -> None:
    rows = journal.rows
    if not rows[LISTED, vehicle]:
        rows[VEHICLE, journal.size[0]] = vehicle
        rows[SUBFRAME, vehicle], rows[MASK, vehicle], rows[LISTED, vehicle] = subframe, mask, 1
        journal.merit[vehicle] = merit
        journal.size[0] += 1


@routine
def _close(journal: Journal, grid: Grid, undo: bool) -> None:
    rows, size = journal.rows, journal.size[0]
    for i in range(size if undo else 0):
        lift(grid, rows[VEHICLE, i])
    for i in range(size):
        vehicle = rows[VEHICLE, i]
        rows[LISTED, vehicle] = 0
        if undo:
            put(grid, vehicle, rows[SUBFRAME, vehicle], rows[MASK, vehicle], journal.merit[vehicle])
    journal.size[0] = 0


@kernel
def run_chains(
    demands: Demands,
    levels: Levels,
    grid: Grid,
    chains: Chains,
    seeds: Ints,
    steps: int,
    goal: int,
    heat: float,
) -> tuple[int, int]:
    """Start chains from the seeds in turn, for about this many steps, and end on the best allocation seen.

    The seeds that lack the goal take part. A count is worth any merit; for merit itself, a chain may lose
    about `heat` on the way. Returns how often a count rose, and the steps taken.
    """
    chain, walk, merit = chains.chain, chains.walk, grid.places.merit
    taken = idle = homes = rises = 0
    turn, drift, for_merit = draw(grid, len(seeds)), 0.0, goal == TO_GAIN_MERIT
    while taken < steps and idle < len(seeds):
        turn = turn + 1 if turn + 1 < len(seeds) else 0
        seed, idle = seeds[turn], idle + 1
        now, best = merit[seed], chains.best_merit[seed]
        if now >= best or (now >= 0) != for_merit or (now > -np.inf and (best < 0 or goal == TO_SEND)):
            continue
        # Meeting one more band can take hundreds of steps. Other gains are near, or not there at all.
        length, go_on = (
            (chains.length, 0.5)
            if for_merit
            else (1, 0.9 if now > -np.inf else 0.6 if goal == TO_SEND else 0.3)
        )
        while 4 * length < steps and chance(grid) < go_on:
            length *= 2
        allowed = -heat * (1 - taken / steps) * log(chance(grid)) if for_merit else np.inf
        taken += _eject(demands, grid, chains, seed, length, allowed) + idle // 64
        counts, gain, homed = _compare(demands, levels, grid, chain)
        kept, idle = counts > 0 or (counts == 0 and (gain > -allowed or (gain == 0 and homed >= 0))), 0
        for i in range(chain.size[0]):
            v = chain.rows[VEHICLE, i]
            chains.weight[v] = 1
            if kept:
                _note(walk, v, chain.rows[SUBFRAME, v], chain.rows[MASK, v], chain.merit[v])
        _close(chain, grid, not kept)
        if kept:
            drift, homes, rises = drift + gain, homes + homed, rises + (counts > 0)
            if counts > 0 or drift > 0 or (drift == 0 and homes > 0):
                _close(walk, grid, False)
                drift, homes = 0.0, 0
    _close(walk, grid, True)
    return rises, taken


@routine
def _compare(demands: Demands, levels: Levels, grid: Grid, chain: Journal) -> tuple[int, float, int]:
    """The chain's gain on the first count that it changed, in merit, and in vehicles at home."""
    places, moved = grid.places, chain.rows[VEHICLE, : chain.size[0]]
    counts = homed = 0
    gain = 0.0
    for level in range(levels.weights.shape[1]):
        above = -np.inf if level < levels.of_senders else -1.0
        for v in moved:
            counts += levels.weights[v, level] * ((places.merit[v] > above) - (chain.merit[v] > above))
        if counts:
            break
    for v in moved:
        gain += max(places.merit[v], 0.0) - max(chain.merit[v], 0.0)
        homed += is_home(demands, v, places.subframe[v], places.mask[v])
        homed -= is_home(demands, v, chain.rows[SUBFRAME, v], chain.rows[MASK, v])
    return counts, gain, homed


@routine
def _evict(grid: Grid, chains: Chains, vehicle: int) -> float:
    """Lift a vehicle, and return how much better it could do than it did."""
    subframe, mask, merit = (
        grid.places.subframe[vehicle],
        grid.places.mask[vehicle],
        grid.places.merit[vehicle],
    )
    _note(chains.chain, vehicle, subframe, mask, merit)
    lift(grid, vehicle)
    chains.taboo[vehicle] = subframe << 32 | mask
    chains.weight[vehicle] += _WEIGHT_GAINED
    return float(max(chains.best_merit[vehicle], 0.0) - max(merit, 0.0))


@routine
def _eject(demands: Demands, grid: Grid, chains: Chains, seed: int, length: int, allowed: float) -> int:
    """One chain of up to `length` steps, given up once it must lose over `allowed`. Returns its steps."""
    evicted, waiting, steps = chains.evicted, 1, 0
    # What a vehicle pays before it gives up its band.
    stubbornness = _THIN_COST if grid.places.subframe[seed] < 0 else 2 / sqrt(chance(grid))
    evicted[0], hope = seed, _evict(grid, chains, seed)  # the gain, if all the evicted get their best
    while waiting and steps < length:
        i = draw(grid, waiting)
        vehicle = evicted[i]
        thin_cost = stubbornness if allowed == np.inf else np.inf
        if chains.chain.merit[vehicle] < 0 and vehicle != seed:
            thin_cost = _THIN_COST
        subframe, mask, merit = _cheapest(demands, grid, chains, vehicle, thin_cost, hope + allowed)
        steps += 1 + 4 * (merit < 0 and subframe >= 0)
        if subframe < 0:
            break
        waiting -= 1
        evicted[i] = evicted[waiting]
        hope -= max(chains.best_merit[vehicle], 0.0) - max(merit, 0.0)
        for j in range(rivals(grid, vehicle, subframe, mask)):
            evicted[waiting] = grid.found[j]
            hope += _evict(grid, chains, grid.found[j])
            waiting += 1
        put(grid, vehicle, subframe, mask, merit)
    for i in range(waiting if allowed == np.inf else 0):
        subframe, mask, merit = best_free(demands, grid, evicted[i], True)
        put(grid, evicted[i], subframe, mask, merit)
        steps += _SCAN_STEPS
    return steps


@inline
def _price(grid: Grid, chains: Chains, vehicle: int, subframe: int, mask: int) -> float:
    weight = chance(grid) + _TABOO_COST * (subframe << 32 | mask == chains.taboo[vehicle])
    for j in range(rivals(grid, vehicle, subframe, mask)):
        weight += chains.weight[grid.found[j]]
    return float(weight)


@routine
def _cheapest(
    demands: Demands, grid: Grid, chains: Chains, vehicle: int, thin_cost: float, most_loss: float
) -> tuple[int, int, float]:
    """The place that a lifted vehicle takes next: a pattern, or else as few subchannels as it can send on."""
    patterns = chains.patterns
    best_subframe, best_mask, best_merit, least = -1, 0, -np.inf, np.inf
    for at in range(patterns.starts[vehicle], patterns.ends[vehicle]):
        cost = patterns.regret[at] / chains.eviction_cost
        if cost >= least:
            break
        if chains.best_merit[vehicle] - patterns.merit[at] <= most_loss:
            cost += _price(grid, chains, vehicle, patterns.subframe[at], patterns.mask[at])
            if cost < least:
                best_subframe, best_mask, best_merit, least = (
                    patterns.subframe[at],
                    patterns.mask[at],
                    patterns.merit[at],
                    cost,
                )
    if thin_cost < least:
        subframes, width = grid.holder.shape[1], demands.narrowest[vehicle]
        start = draw(grid, subframes)
        for t in range(start, start + min(subframes, _THIN_SUBFRAMES)):
            for k in range(demands.terms.shape[1] - width):
                subframe, mask = t % subframes, ((1 << width) - 1) << k
                cost = thin_cost + _price(grid, chains, vehicle, subframe, mask)
                merit = merit_of(demands, vehicle, subframe, mask) if cost < least else -np.inf
                if merit > -np.inf:
                    best_subframe, best_mask, best_merit, least = subframe, mask, merit, cost
    return best_subframe, best_mask, best_merit
