"""Runs ejection chains in rounds, for as long as they gain."""

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.solver.budget import Budget, Work
from mode3.solver.search import greedy
from mode3.solver.search.chains import TO_BE_IN_BAND, TO_GAIN_MERIT, TO_SEND, Chains, Journal, run_chains
from mode3.solver.search.grid import Grid, move
from mode3.solver.window.instance import Guess, Instance, Places
from mode3.solver.window.patterns import Patterns

_ROUND_STEPS = 2000  # under a millisecond, after which the clock is read
_STEPS_EACH = 30  # for each vehicle that lacks something, in a large fleet's round
_KEENEST = 100  # every other round in a large fleet is for those with the most to gain
_COUNTS_MS = 1  # that the counts get however late it is, since a first answer may deny needlessly
_WORTHWHILE = 1e-4  # of the total merit


def improve(instance: Instance, grid: Grid, vehicles: Ints, budget: Budget, patience: int) -> None:
    """First the counts, then the merit, each until `patience` rounds in a row have gained nothing."""
    best, merit = instance.best_merit, grid.places.merit
    chains = _chains(instance.shortlist, best)
    _raise_counts(instance, grid, chains, vehicles, budget.share(0.7).at_least(_COUNTS_MS), patience)
    regret = (best - np.maximum(merit, 0))[vehicles[merit[vehicles] >= 0]]
    if regret.any():
        usual = float(regret[regret > 0].mean())
        _raise_merit(
            instance, grid, chains._replace(eviction_cost=usual), vehicles, budget, patience // 2, 0.0
        )


def follow(instance: Instance, grid: Grid, vehicles: Ints, guess: Guess, budget: Budget) -> Places:
    """Round an LP's solution, and search on among the patterns that its prices favour."""
    move(grid, vehicles, Places.empty(len(vehicles)))
    move(grid, guess.vehicles, guess.places)
    patterns, best = guess.patterns, np.where(instance.can_send, -1.0, -np.inf)
    ranked = instance.by_rank[instance.component[instance.by_rank] == instance.component[vehicles[0]]]
    greedy.fill(instance, grid, ranked, patterns, budget)
    counts = (patterns.ends - patterns.starts)[vehicles]
    listed = np.arange(counts.sum()) + (patterns.starts[vehicles] - counts.cumsum() + counts).repeat(counts)
    np.maximum.at(best, vehicles.repeat(counts), patterns.merit[listed])
    usual = float(np.sort(patterns.regret[listed])[: 4 * len(vehicles)].max(initial=1e-3))
    chains = _chains(patterns, best)
    _raise_counts(instance, grid, chains._replace(eviction_cost=3 * usual), vehicles, budget, 2)
    if usual > len(vehicles):  # then the LP priced merit, and not a count
        chains = chains._replace(eviction_cost=1.5 * usual, length=64)
        _raise_merit(instance, grid, chains, vehicles, budget, 1, 0.3 * usual)
    return grid.places.of(vehicles)


def _chains(patterns: Patterns, best_merit: Floats) -> Chains:
    count = len(best_merit)
    room = np.ones(count), np.zeros(count, np.int64), np.empty(count, np.int64)
    return Chains(patterns, best_merit, np.inf, 8, *room, Journal.empty(count), Journal.empty(count))


def _raise_counts(
    instance: Instance, grid: Grid, chains: Chains, vehicles: Ints, budget: Budget, patience: int
) -> None:
    for goal, below, share in ((TO_SEND, -1e300, 0.5), (TO_BE_IN_BAND, 0, 1)):
        lacking = grid.places.merit[vehicles] < np.minimum(chains.best_merit[vehicles], below)
        left = most = (
            share * patience * max(_ROUND_STEPS, _STEPS_EACH * int(lacking.sum())) * bool(lacking.any())
        )
        part = budget.share(share)
        while left > 0 and part.left_ms > 0:
            steps = int(min(_ROUND_STEPS, left, part.affords(Work.EJECTION))) + 1
            rises, taken = run_chains(
                instance.demands, instance.levels, grid, chains, vehicles, steps, goal, 0.0
            )
            part.count(Work.EJECTION, taken)
            left = 0 if taken < steps else most if rises else left - taken


def _raise_merit(
    instance: Instance, grid: Grid, chains: Chains, vehicles: Ints, budget: Budget, patience: int, heat: float
) -> None:
    total = np.maximum(grid.places.merit[vehicles], 0).sum()
    left = most = patience * max(_ROUND_STEPS, 10 * len(vehicles))
    keenest = False
    while left > 0 and budget.left_ms > 0:
        steps, seeds = int(min(_ROUND_STEPS, budget.affords(Work.EJECTION))), vehicles
        if keenest := not keenest and len(vehicles) > _KEENEST:
            merit = grid.places.merit[vehicles]
            regret = (chains.best_merit[vehicles].clip(0) - merit.clip(0)) * (merit >= 0)
            seeds = vehicles[regret.argsort(kind="stable")[-_KEENEST:]]
        _, taken = run_chains(
            instance.demands, instance.levels, grid, chains, seeds, steps, TO_GAIN_MERIT, heat
        )
        budget.count(Work.EJECTION, taken)
        left = 0 if taken < max(steps, 1) else left - taken
        if left > 0 and (now := np.maximum(grid.places.merit[vehicles], 0).sum()) > total * (1 + _WORTHWHILE):
            total, left = now, most
