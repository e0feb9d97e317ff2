"""For components too large to solve whole: CP-SAT on a few vehicles that stand in one another's way."""

import numpy as np

from mode3.model.arrays import Floats, Ints
from mode3.solver.budget import Budget
from mode3.solver.grid import Grid
from mode3.solver.levels import Levels
from mode3.solver.packing import Packing

_VEHICLES = 16
_PATTERNS_EACH = 16
_STEP_MS = 30
_LEAST_STEP_MS = 4


def improve(grid: Grid, vehicles: Ints, budget: Budget, rng: np.random.Generator, patience: float) -> None:
    """Solve neighbourhoods until the budget ends, nobody can gain, or `patience` in a row have failed."""
    failures = 0
    while budget.left_ms > _LEAST_STEP_MS and failures < patience:
        regret = _regret(grid, vehicles)
        if not regret.any():
            return
        chosen = _rivals(grid, int(rng.choice(vehicles, p=regret / regret.sum())), rng)
        before = grid.score(chosen)
        start = grid.lift(chosen)
        packing = Packing(grid.instance, chosen, grid.blocked(chosen), _PATTERNS_EACH)
        budget.charge(2)
        grid.put(chosen, Levels(packing, start, budget.at_most(_STEP_MS)).optimise().places)
        failures = 0 if grid.score(chosen) > before else failures + 1


def _regret(grid: Grid, vehicles: Ints) -> Floats:
    """How far each vehicle is from its own best, weighted so that the higher levels come first."""
    instance, places = grid.instance, grid.places.of(vehicles)
    best_bps = instance.best_bps[vehicles]
    unheard = (places.subframe < 0) * instance.can_send[vehicles] * (1 + instance.waited[vehicles]) ** 2
    out_of_band = (places.rate_bps < 0) & (best_bps >= 0)
    regret: Floats = unheard * 1e9 + out_of_band * 1e8 + (best_bps - places.rate_bps)
    return regret


def _rivals(grid: Grid, seed: int, rng: np.random.Generator) -> Ints:
    """A vehicle, those who hold the places that it would like, those who hold theirs, and so on."""
    topology = grid.instance.topology
    chosen = [seed]
    for turn in range(2 * _VEHICLES):
        vehicle = chosen[turn % len(chosen)]
        kind = topology.kind[vehicle]
        own = list(topology.kind_clusters[kind])
        reach = topology.reach[topology.reach_starts[kind] : topology.reach_starts[kind + 1]]
        for subframe, mask in _wishes(grid, vehicle, rng):
            heard = grid.holder[reach, subframe]
            rivals = [
                *grid.holder[own, subframe].tolist(),
                *heard[grid.places.mask[heard] & mask != 0].tolist(),
            ]
            chosen += [rival for rival in dict.fromkeys(rivals) if rival >= 0 and rival not in chosen]
        if len(chosen) >= _VEHICLES:
            break
    return np.sort(chosen[: 2 * _VEHICLES])


def _wishes(grid: Grid, vehicle: int, rng: np.random.Generator) -> list[tuple[int, int]]:
    """Two of a vehicle's best patterns; if it has none, a subframe at random."""
    instance, patterns = grid.instance, grid.instance.patterns
    first, end = patterns.starts[vehicle : vehicle + 2]
    if first == end:
        return [(int(rng.integers(instance.pool.subframes)), instance.full_mask)]
    best = np.argsort(rng.random(end - first) - patterns.rate_bps[first:end])[:5]
    return [(int(patterns.subframe[i]), int(patterns.mask[i])) for i in first + rng.permutation(best)[:2]]
