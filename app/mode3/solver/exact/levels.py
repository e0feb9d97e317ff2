"""Optimises a packing level by level: who sends, then who is in band, then their summed utility.

One weighted objective would do the same, but leaves the LP bound too loose to prune with.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import floor, inf

import numpy as np

from mode3.arrays import Bools, Ints
from mode3.solver.budget import Budget, Work
from mode3.solver.exact import cores
from mode3.solver.exact.cpsat import Task
from mode3.solver.exact.packing import Packing
from mode3.solver.exact.program import Program
from mode3.solver.exact.relaxation import ROUNDING, Prices, relax
from mode3.solver.problem.instance import Instance, LpHint, Resources, Solution

Search = Callable[[LpHint, Budget], Resources]
_NEAR = 1  # a search this close to having everyone in band suggests that it can be done
_PROVABLE_ROWS = 64  # up to here, a proof nearly always comes, and is waited for
_PATIENCE_MS = 1000  # beyond, CP-SAT may go this long without gaining, or a tenth of the time if that is more
_SIFTED_COLUMNS = 4  # for each constraint, about


def affordable(instance: Instance, rows: Ints, budget: Budget) -> bool:
    """Whether there is time to build a component's model and solve its LP."""
    if budget.left_ms <= 0:
        return False
    pool, clusters = instance.pool, instance.cluster_counts[rows]
    distinct = (clusters / instance.cluster_sizes[instance.reach.clusters[instance.reach.starts[rows]]]).sum()
    constraints = len(rows) + distinct * pool.subframes * (1 + pool.subchannels / 2)
    columns = np.minimum(instance.shortlist.totals(rows), pool.subframes * pool.subchannels).sum()
    height = 2 + 3 * clusters.mean()
    left = budget.keeping(Work.ENTRY, columns * height).keeping(Work.CALL, 2)
    return bool(
        left.affords(Work.SIMPLEX) > min(columns, _SIFTED_COLUMNS * constraints) * height * constraints
    )


def prove(instance: Instance, rows: Ints, start: Resources, search: Search, budget: Budget) -> Solution:
    """The best resources for a component. `search` is asked to look wherever an LP points.

    Under strict admission, it ends as soon as it is proved that not everyone can be in band.
    """
    packing = Packing(instance, rows, start)
    budget.count(Work.ENTRY, packing.program.matrix.nnz)
    best, ideal = _Best(packing, start, search, budget), instance.ideal(rows)
    last, proved = len(ideal.counts) - 1, True
    for level in range(0 if instance.strict else last):
        if best.score.counts[level] < ideal.counts[level]:
            # One subchannel each is enough to settle who sends, so the patterns stay out of that.
            first = packing.pattern_count if level < instance.levels.of_senders else 0
            goal = best.aim(best.score.counts[:level], np.arange(first, packing.program.size))
            before = best.score
            proved &= goal.maximise(packing.counting(level), budget.share(0.5)) <= best.score.counts[level]
            if best.score > before:  # the model cared for nothing but this level
                best.consider(search(LpHint(instance.shortlist.covering(rows), rows, best.resources), budget))

    held = ideal.counts[:last] if instance.strict else best.score.counts[:last]
    senders = np.ones(len(rows), bool) if instance.strict else best.resources.subframe >= 0
    weights = instance.levels.weights[rows, last]
    most, columns, prices = (
        min(ideal.counts[last], int(weights @ senders)),
        np.arange(packing.program.size),
        None,
    )
    while True:
        core = columns
        far = prices is None and best.score.counts[last] < most - _NEAR and not instance.strict
        if sum(held[instance.levels.of_senders :]) + most == senders.sum() and not far:
            core = columns[: packing.pattern_count]  # with every sender in band, no slot or flag is needed
        elif prices is None and best.score.counts[last] < most:
            counting = best.aim(held, columns)
            prices = relax(counting.program(), packing.counting(last), budget)
            if not isinstance(prices, Prices):
                return Solution(best.resources, False, ideal.utility)
            most = min(most, floor(prices.bound + ROUNDING))
            counting.follow(prices)
            continue
        if isinstance(prices, Prices):
            core = core[prices.loss[core] <= prices.bound - most + ROUNDING]
        goal = best.aim((*held, most), core)
        bound = goal.maximise(packing.utility, budget, instance.always_cpsat)
        if bound > -inf or instance.strict:
            # Without a solution at this count, the optimum may have a lower one, beyond this bound.
            covers = proved and goal.value() > -inf
            return Solution(
                best.resources, proved and bound <= goal.value(), min(bound if covers else inf, ideal.utility)
            )
        if (most := most - 1) < best.score.counts[last]:
            return Solution(
                best.resources, False, ideal.utility
            )  # the search has outdone a count that was not proved


class _Best:
    """The best allocation so far."""

    def __init__(self, packing: Packing, resources: Resources, search: Search, budget: Budget) -> None:
        self.packing, self.search, self.budget = packing, search, budget
        self.resources, self.score = resources, packing.instance.score(packing.rows, resources.utility)

    def consider(self, resources: Resources) -> None:
        if (score := self.packing.instance.score(self.packing.rows, resources.utility)) > self.score:
            self.resources, self.score = resources, score

    def aim(self, held: tuple[int, ...], columns: Ints) -> "_Goal":
        return _Goal(self, held, columns)


@dataclass
class _Goal:
    """To maximise the next level, on some columns, with the levels before it held at these totals."""

    best: _Best
    held: tuple[int, ...]
    columns: Ints

    def program(self) -> Program:
        packing = self.best.packing
        instance, program = packing.instance, packing.program.on(self.columns)
        weights = instance.levels.weights[packing.rows] * instance.can_send[packing.rows, None]
        for level, total in enumerate(self.held):
            counting = packing.counting(level)[self.columns]
            if total < weights[:, level].sum():
                program = program.with_row(counting, total, total)
                continue
            low = program.low.copy()
            low[np.flatnonzero(weights[:, level])] = 1
            if weights[:, level].all():
                low[: len(packing.full_constraints)] |= packing.full_constraints
            program = replace(program, low=low)
            if level >= instance.levels.of_senders and self.columns[-1] >= packing.pattern_count:
                program = program.with_row(counting, total, total)
        return program

    def maximise(self, objective: Ints, budget: Budget, insist: bool = False) -> float:
        count, seed = len(self.best.packing.rows), self.best.packing.instance.seed
        patience_ms = inf if count <= _PROVABLE_ROWS else max(_PATIENCE_MS, budget.left_ms / 10)
        program, task = self.program(), Task(count, seed)
        return cores.maximise(program, objective[self.columns], self, task, budget, patience_ms, insist)

    def chosen(self) -> Bools:
        return self.best.packing.columns_of(self.best.resources)[self.columns]

    def value(self) -> float:
        levels = (*self.best.score.counts, self.best.score.utility)
        if levels[: len(self.held)] == self.held:
            return levels[len(self.held)]
        return inf if levels[: len(self.held)] > self.held else -inf

    def offer(self, chosen: Ints) -> float:
        self.best.consider(self.best.packing.resources_of(self.columns[chosen]))
        return self.value()

    def follow(self, prices: Prices) -> float:
        best = self.best
        if self.columns[0] < best.packing.pattern_count and self.value() < floor(prices.bound + ROUNDING):
            gap = prices.bound - self.value() - 1 + ROUNDING
            best.consider(
                best.search(best.packing.hint(self.columns, prices.loss, prices.values, gap), best.budget)
            )
        return self.value()
