"""Maximises a program exactly, while showing CP-SAT only a core of its columns.

By the LP's prices, a solution within d of the bound uses no column that loses more than d, and
leaves no slack in a row priced above d. So CP-SAT searches the core for a small d first, and d
grows until the best solution lies within it, which proves it best of all.
"""

from math import floor, inf
from typing import Protocol

import numpy as np

from mode3.arrays import Ints
from mode3.solver.budget import Budget, Work
from mode3.solver.exact.cpsat import solve_program
from mode3.solver.exact.probing import survivors
from mode3.solver.exact.program import Program
from mode3.solver.exact.relaxation import ROUNDING, Prices, relax

_FIRST_CORE = 2.0  # columns for each sender, beyond those that lose nothing
_GROWTH = 2
_EFFORT = 5  # CP-SAT is started only if there is time to hand it the core this many times
_NEARLY_ALL = 0.75
_PROBING_MS = 30  # its cost grows with the square of the core


class Incumbent(Protocol):
    """Keeps the best allocation known. Each call returns its value in the program, or -inf if it has none."""

    def follow(self, prices: Prices) -> float:
        """Look for a better one where the LP points."""

    def offer(self, chosen: Ints) -> float:
        """Take a solution of the program."""


def maximise(
    program: Program,
    objective: Ints,
    incumbent: Incumbent,
    senders: int,
    budget: Budget,
    patience_ms: float,
    seed: int,
) -> float:
    """Returns a bound: the incumbent's value once that is proved best, and -inf if there is no solution."""
    if program.size == 0:
        return incumbent.offer(np.arange(0)) if program.admits(np.arange(0)) else -inf
    prices = relax(program, objective, budget)
    if not isinstance(prices, Prices):
        return inf if prices is None else -inf
    top, rounded = prices.bound + ROUNDING, np.flatnonzero(prices.values > 0.5)
    bound: float = floor(top)
    whole = objective[rounded].sum() >= bound and program.admits(rounded)
    best = incumbent.offer(rounded) if whole else incumbent.follow(prices)
    losses = np.sort(prices.loss)
    basic = int(np.searchsorted(losses, ROUNDING))
    whole_prices = np.rint(prices.row).astype(np.int64)
    extra = _FIRST_CORE * senders
    while best < bound:
        size = basic + int(extra)
        useful = np.searchsorted(losses, top - best - 1)
        # A core of nearly all the useful columns costs as much as all of them, and proves less.
        depth = losses[size] if size < _NEARLY_ALL * useful else top - best - 1
        core, columns = prices.within(program, depth)
        if core.matrix.nnz * _EFFORT > budget.affords(Work.ENTRY):
            break
        if (probes := core.size * core.matrix.nnz) < budget.share(0.25).at_most(_PROBING_MS).affords(
            Work.PROBE
        ):
            kept = survivors(core, prices.loss[columns], prices.row, depth + ROUNDING)
            core, columns = core.on(kept), columns[kept]
            budget.count(Work.PROBE, probes)
        at_least = None if best == -inf else int(best) + 1
        answer = solve_program(
            core, objective[columns], whole_prices, budget.at_most(patience_ms), seed, at_least
        )
        if answer.chosen is not None:
            best = incumbent.offer(columns[answer.chosen])
        outside = floor(top - depth - ROUNDING / 2) if depth < inf else -inf
        bound = min(bound, max(best, answer.bound, outside))
        if answer.finished:
            extra *= _GROWTH
        elif answer.chosen is None:
            break
    return bound
