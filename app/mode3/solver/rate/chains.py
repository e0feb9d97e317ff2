"""Ejection chains: a row takes the resource that it wants, and those it evicts do the same in turn.

A row pays its pattern's regret, a little noise, and the weights of those that it evicts. Each eviction
raises the victim's weight, which steers a long chain away from circles. A chain that ends worse is undone.
"""

from math import log, sqrt
from typing import NamedTuple

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.compiled import inline, kernel, routine
from mode3.solver.problem.grid import ResourceGrid, blockers, chance, draw, occupy, release, resource_of
from mode3.solver.problem.instance import Levels
from mode3.solver.problem.patterns import Patterns
from mode3.solver.problem.utilities import Demands, is_previous, utility_of
from mode3.solver.rate.greedy import best_free

# Costs are in evictions of a row that this chain has not yet touched.
_WEIGHT_GAINED = 0.4  # by a row with each eviction. More leaves circles sooner, and gives up good moves too.
_TABOO_COST = 1000  # of the resource that a row has just lost
_NARROW_COST = 1.5  # of a resource out of band, for one that was not in band or that makes room for a sender
_NARROW_SUBFRAMES = 16  # that one step looks at, for such a resource
_SCAN_STEPS = 8  # what a look at every resource counts as
ROW, SUBFRAME, MASK, LISTED = range(4)
TO_SEND, TO_BE_IN_BAND, TO_GAIN_UTILITY = range(3)
# By goal, the chance that a chain is allowed twice as many steps, again and again. Meeting one more band can
# take hundreds of steps. Other gains are near, or not there at all.
_DOUBLING, _DOUBLING_IF_DENIED = (0.6, 0.9, 0.5), 0.3


class UndoLog(NamedTuple):
    """Where the rows that have moved were before."""

    size: Ints  # one number
    entries: Ints  # (4, N): the list of ROWs; and by row, its SUBFRAME, MASK and whether it is LISTED
    utility: Floats

    @classmethod
    def empty(cls, count: int) -> "UndoLog":
        return cls(np.zeros(1, np.int64), np.zeros((4, count), np.int64), np.empty(count))


class Chains(NamedTuple):
    """How chains are run, and the room that they need."""

    patterns: Patterns
    best_utility: Floats
    eviction_cost: float  # in the unit of regrets
    length: int  # that a chain for utility is allowed at least
    weight: Floats
    taboo: Ints  # subframe << 32 | mask
    evicted: Ints
    chain: UndoLog  # since this chain began
    walk: UndoLog  # since the best allocation


@inline
def _note(undo_log: UndoLog, row: int, subframe: int, mask: int, utility: float) -> None:
    entries = undo_log.entries
    if not entries[LISTED, row]:
        entries[ROW, undo_log.size[0]] = row
        entries[SUBFRAME, row], entries[MASK, row], entries[LISTED, row] = subframe, mask, 1
        undo_log.utility[row] = utility
        undo_log.size[0] += 1


@routine
def _close(undo_log: UndoLog, grid: ResourceGrid, undo: bool) -> None:
    entries, size = undo_log.entries, undo_log.size[0]
    for i in range(size if undo else 0):
        release(grid, entries[ROW, i])
    for i in range(size):
        row = entries[ROW, i]
        entries[LISTED, row] = 0
        if undo:
            occupy(grid, row, entries[SUBFRAME, row], entries[MASK, row], undo_log.utility[row])
    undo_log.size[0] = 0


@kernel
def run_chains(
    demands: Demands,
    levels: Levels,
    grid: ResourceGrid,
    chains: Chains,
    seeds: Ints,
    steps: int,
    goal: int,
    heat: float,
) -> tuple[int, int]:
    """Start chains from the seeds in turn, for about this many steps, and end on the best allocation seen.

    The seeds that lack the goal take part. A count is worth any utility; for utility itself, a chain may lose
    about `heat` on the way. Returns how often a count rose, and the steps taken.
    """
    chain, walk, utility = chains.chain, chains.walk, grid.resources.utility
    taken = idle = stays = rises = 0
    turn, drift, for_utility = draw(grid, len(seeds)), 0.0, goal == TO_GAIN_UTILITY
    while taken < steps and idle < len(seeds):
        turn = turn + 1 if turn + 1 < len(seeds) else 0
        seed, idle = seeds[turn], idle + 1
        now, best = utility[seed], chains.best_utility[seed]
        if now >= best or (now >= 0) != for_utility or (now > -np.inf and (best < 0 or goal == TO_SEND)):
            continue
        length = chains.length if for_utility else 1
        go_on = _DOUBLING[goal] if now > -np.inf or goal == TO_SEND else _DOUBLING_IF_DENIED
        while 4 * length < steps and chance(grid) < go_on:
            length *= 2
        allowed = -heat * (1 - taken / steps) * log(chance(grid)) if for_utility else np.inf
        taken += _eject(demands, grid, chains, seed, length, allowed) + idle // 64
        counts, gain, stayed = _compare(demands, levels, grid, chain)
        kept, idle = counts > 0 or (counts == 0 and (gain > -allowed or (gain == 0 and stayed >= 0))), 0
        for i in range(chain.size[0]):
            v = chain.entries[ROW, i]
            chains.weight[v] = 1
            if kept:
                _note(walk, v, chain.entries[SUBFRAME, v], chain.entries[MASK, v], chain.utility[v])
        _close(chain, grid, not kept)
        if kept:
            drift, stays, rises = drift + gain, stays + stayed, rises + (counts > 0)
            if counts > 0 or drift > 0 or (drift == 0 and stays > 0):
                _close(walk, grid, False)
                drift, stays = 0.0, 0
    _close(walk, grid, True)
    return rises, taken


@routine
def _compare(demands: Demands, levels: Levels, grid: ResourceGrid, chain: UndoLog) -> tuple[int, float, int]:
    """The chain's gain on the first count that it changed, in utility, and in rows that stay."""
    resources, moved = grid.resources, chain.entries[ROW, : chain.size[0]]
    counts = stayed = 0
    gain = 0.0
    for level in range(levels.weights.shape[1]):
        above = -np.inf if level < levels.of_senders else -1.0
        for v in moved:
            counts += levels.weights[v, level] * ((resources.utility[v] > above) - (chain.utility[v] > above))
        if counts:
            break
    for v in moved:
        gain += max(resources.utility[v], 0.0) - max(chain.utility[v], 0.0)
        stayed += is_previous(demands, v, resources.subframe[v], resources.mask[v])
        stayed -= is_previous(demands, v, chain.entries[SUBFRAME, v], chain.entries[MASK, v])
    return counts, gain, stayed


@routine
def _evict(grid: ResourceGrid, chains: Chains, row: int) -> float:
    """Release a row, and return how much better it could do than it did."""
    subframe, mask, utility = resource_of(grid, row)
    _note(chains.chain, row, subframe, mask, utility)
    release(grid, row)
    chains.taboo[row] = subframe << 32 | mask
    chains.weight[row] += _WEIGHT_GAINED
    return float(max(chains.best_utility[row], 0.0) - max(utility, 0.0))


@routine
def _eject(
    demands: Demands, grid: ResourceGrid, chains: Chains, seed: int, length: int, allowed: float
) -> int:
    """One chain of up to `length` steps, given up once it must lose over `allowed`. Returns its steps."""
    evicted, waiting, steps = chains.evicted, 1, 0
    # What a row pays before it gives up its band.
    stubbornness = _NARROW_COST if grid.resources.subframe[seed] < 0 else 2 / sqrt(chance(grid))
    evicted[0], hope = seed, _evict(grid, chains, seed)  # the gain, if all the evicted get their best
    while waiting and steps < length:
        i = draw(grid, waiting)
        row = evicted[i]
        narrow_cost = stubbornness if allowed == np.inf else np.inf
        if chains.chain.utility[row] < 0 and row != seed:
            narrow_cost = _NARROW_COST
        subframe, mask, utility = _cheapest(demands, grid, chains, row, narrow_cost, hope + allowed)
        steps += 1 + 4 * (utility < 0 and subframe >= 0)
        if subframe < 0:
            break
        waiting -= 1
        evicted[i] = evicted[waiting]
        hope -= max(chains.best_utility[row], 0.0) - max(utility, 0.0)
        for j in range(blockers(grid, row, subframe, mask)):
            evicted[waiting] = grid.found[j]
            hope += _evict(grid, chains, grid.found[j])
            waiting += 1
        occupy(grid, row, subframe, mask, utility)
    for i in range(waiting if allowed == np.inf else 0):
        subframe, mask, utility = best_free(demands, grid, evicted[i], True)
        occupy(grid, evicted[i], subframe, mask, utility)
        steps += _SCAN_STEPS
    return steps


@inline
def _price(grid: ResourceGrid, chains: Chains, row: int, subframe: int, mask: int) -> float:
    weight = chance(grid) + _TABOO_COST * (subframe << 32 | mask == chains.taboo[row])
    for j in range(blockers(grid, row, subframe, mask)):
        weight += chains.weight[grid.found[j]]
    return float(weight)


@routine
def _cheapest(
    demands: Demands, grid: ResourceGrid, chains: Chains, row: int, narrow_cost: float, most_loss: float
) -> tuple[int, int, float]:
    """What a released row takes next: a pattern, or else as few subchannels as it can send on."""
    patterns = chains.patterns
    best_subframe, best_mask, best_utility, least = -1, 0, -np.inf, np.inf
    for at in range(patterns.starts[row], patterns.ends[row]):
        cost = patterns.regret[at] / chains.eviction_cost
        if cost >= least:
            break
        if chains.best_utility[row] - patterns.utility[at] <= most_loss:
            cost += _price(grid, chains, row, patterns.subframe[at], patterns.mask[at])
            if cost < least:
                best_subframe, best_mask = patterns.subframe[at], patterns.mask[at]
                best_utility, least = patterns.utility[at], cost
    if narrow_cost < least:
        subframes, width = grid.holder.shape[1], demands.narrowest[row]
        start = draw(grid, subframes)
        for t in range(start, start + min(subframes, _NARROW_SUBFRAMES)):
            for k in range(demands.terms.shape[1] - width):
                subframe, mask = t % subframes, ((1 << width) - 1) << k
                cost = narrow_cost + _price(grid, chains, row, subframe, mask)
                utility = utility_of(demands, row, subframe, mask) if cost < least else -np.inf
                if utility > -np.inf:
                    best_subframe, best_mask, best_utility, least = subframe, mask, utility, cost
    return best_subframe, best_mask, best_utility
