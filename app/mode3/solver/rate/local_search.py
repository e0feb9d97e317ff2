"""Runs ejection chains in rounds, for as long as they gain."""

import numpy as np

from mode3.arrays import Floats, Ints, spans
from mode3.solver.budget import Budget, Work
from mode3.solver.problem.grid import ResourceGrid, move
from mode3.solver.problem.instance import Instance, LpHint, Resources
from mode3.solver.problem.patterns import Patterns
from mode3.solver.rate import greedy
from mode3.solver.rate.chains import TO_BE_IN_BAND, TO_GAIN_UTILITY, TO_SEND, Chains, UndoLog, run_chains

_ROUND_STEPS = 2000  # under a millisecond, after which the clock is read
_STEPS_EACH = 30  # for each row that lacks something, in a large fleet's round
_LEAST_STEPS_EACH = 3  # with fewer, the search was cut off well short
_KEENEST = 100  # every other round in a large fleet is for those with the most to gain
_COUNTS_MS = 1  # that the counts get however late it is, since a first answer may deny needlessly
_WORTHWHILE = 1e-4  # of the total utility


def improve(instance: Instance, grid: ResourceGrid, rows: Ints, budget: Budget, patience: int) -> None:
    """First the counts, then the utility, each until `patience` rounds in a row have gained nothing."""
    best, utility = instance.best_utility, grid.resources.utility
    if not instance.shortlist.is_affordable(rows, budget):
        budget.fall_short(int(instance.improvable(utility)[rows].sum()))
        return
    chains = _chains(instance.shortlist.covering(rows), best)
    _raise_counts(instance, grid, chains, rows, budget.share(0.7).at_least(_COUNTS_MS), patience)
    regret = (best - np.maximum(utility, 0))[rows[utility[rows] >= 0]]
    if regret.any():
        usual = float(regret[regret > 0].mean())
        _raise_utility(instance, grid, chains._replace(eviction_cost=usual), rows, budget, patience // 2, 0.0)


def follow(instance: Instance, grid: ResourceGrid, rows: Ints, hint: LpHint, budget: Budget) -> Resources:
    """Round an LP's solution, and search on among the patterns that its prices favour."""
    move(grid, rows, Resources.empty(len(rows)))
    move(grid, hint.rows, hint.resources)
    patterns, best = hint.patterns, np.where(instance.can_send, -1.0, -np.inf)
    ranked = instance.by_rank[instance.component[instance.by_rank] == instance.component[rows[0]]]
    greedy.fill(instance, grid, ranked, patterns, budget)
    counts = (patterns.ends - patterns.starts)[rows]
    listed = spans(patterns.starts[rows], counts)
    np.maximum.at(best, rows.repeat(counts), patterns.utility[listed])
    usual = float(np.sort(patterns.regret[listed])[: 4 * len(rows)].max(initial=1e-3))
    chains = _chains(patterns, best)
    _raise_counts(instance, grid, chains._replace(eviction_cost=3 * usual), rows, budget, 2)
    if usual > len(rows):  # then the LP priced utility, and not a count
        chains = chains._replace(eviction_cost=1.5 * usual, length=64)
        _raise_utility(instance, grid, chains, rows, budget, 1, 0.3 * usual)
    return grid.resources.of(rows)


def _chains(patterns: Patterns, best_utility: Floats) -> Chains:
    count = len(best_utility)
    room = np.ones(count), np.zeros(count, np.int64), np.empty(count, np.int64)
    return Chains(patterns, best_utility, np.inf, 8, *room, UndoLog.empty(count), UndoLog.empty(count))


def _raise_counts(
    instance: Instance, grid: ResourceGrid, chains: Chains, rows: Ints, budget: Budget, patience: int
) -> None:
    for goal, below, share in ((TO_SEND, -1e300, 0.5), (TO_BE_IN_BAND, 0, 1)):
        lacking = grid.resources.utility[rows] < np.minimum(chains.best_utility[rows], below)
        round_steps = max(_ROUND_STEPS, _STEPS_EACH * int(lacking.sum())) if lacking.any() else 0
        left = most = share * patience * round_steps
        part, spent = budget.share(share), 0
        while left > 0 and part.left_ms > 0:
            steps = int(min(_ROUND_STEPS, left, part.affords(Work.EJECTION))) + 1
            rises, taken = run_chains(instance.demands, instance.levels, grid, chains, rows, steps, goal, 0.0)
            part.count(Work.EJECTION, taken)
            left = 0 if taken < steps else most if rises else left - taken
            spent += taken
        if left > 0 and spent < _LEAST_STEPS_EACH * lacking.sum():
            budget.fall_short(int(lacking.sum()))


def _raise_utility(
    instance: Instance,
    grid: ResourceGrid,
    chains: Chains,
    rows: Ints,
    budget: Budget,
    patience: int,
    heat: float,
) -> None:
    total = np.maximum(grid.resources.utility[rows], 0).sum()
    left = most = patience * max(_ROUND_STEPS, 10 * len(rows))
    keenest, spent = False, 0
    while left > 0 and budget.left_ms > 0:
        steps, seeds = int(min(_ROUND_STEPS, budget.affords(Work.EJECTION))), rows
        if keenest := not keenest and len(rows) > _KEENEST:
            utility = grid.resources.utility[rows]
            regret = (chains.best_utility[rows].clip(0) - utility.clip(0)) * (utility >= 0)
            seeds = rows[regret.argsort(kind="stable")[-_KEENEST:]]
        _, taken = run_chains(
            instance.demands, instance.levels, grid, chains, seeds, steps, TO_GAIN_UTILITY, heat
        )
        budget.count(Work.EJECTION, taken)
        spent += taken
        left = 0 if taken < max(steps, 1) else left - taken
        now = np.maximum(grid.resources.utility[rows], 0).sum()
        if left > 0 and now > total * (1 + _WORTHWHILE):
            total, left = now, most
    if left > 0 and not heat and len(rows) > _KEENEST and spent < _LEAST_STEPS_EACH * len(rows):
        budget.fall_short(int((grid.resources.utility[rows] < chains.best_utility[rows]).sum()))
