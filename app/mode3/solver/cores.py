"""Maximises a program exactly, while showing CP-SAT only a core of its columns.

By the LP's prices, a solution within d of the bound uses no column that loses more than d, and
leaves no slack in a row priced above d. So CP-SAT searches the core for a small d first, and d
grows until the best solution lies within it, which proves it best of all.
"""

from math import floor, inf

import numpy as np

from mode3.model.arrays import Ints
from mode3.solver.budget import Budget
from mode3.solver.cpsat import Answer, solve_program
from mode3.solver.program import Program
from mode3.solver.relaxation import ROUNDING, relax

_FIRST_CORE = 2.0  # columns for each vehicle, beyond those that lose nothing
_GROWTH = 2
_NEARLY_ALL = 0.75


def maximise(
    program: Program, objective: Ints, known: Ints | None, vehicles: int, budget: Budget, seed: int
) -> Answer:
    """The best solution found, which is `known` unless a better one is."""
    if known is not None and not program.admits(known):
        known = None
    if program.size == 0:
        return Answer(np.arange(0), 0, True) if program.admits(np.arange(0)) else Answer(None, -inf, True)
    prices = relax(program, objective, known, budget)
    if prices is None:
        return Answer(known, inf, False)
    if prices == "infeasible":
        return Answer(None, -inf, True)

    def value(columns: Ints | None) -> float:
        return -inf if columns is None else int(objective[columns].sum())

    top = prices.bound + ROUNDING
    rounded = np.flatnonzero(prices.values > 0.5)
    best = rounded if program.admits(rounded) and value(rounded) > value(known) else known
    bound: float = floor(top)
    losses = np.sort(prices.loss)
    basic = int(np.searchsorted(losses, ROUNDING))
    extra = _FIRST_CORE * vehicles
    while value(best) < bound:
        size = basic + int(extra)
        useful = np.searchsorted(losses, top - value(best) - 1)
        # A core of nearly all the useful columns costs as much as all of them, and proves less.
        depth = losses[size] if size < _NEARLY_ALL * useful else top - value(best) - 1
        core, columns = prices.within(program, depth)
        if budget.left_ms <= 0 or len(columns) > 40 * budget.left_ms + 200:
            return Answer(best, bound, False)
        at_least = None if best is None else int(value(best)) + 1
        answer = solve_program(core, objective[columns], budget, seed, at_least)
        if answer.chosen is not None:
            best = columns[answer.chosen]
        outside = floor(top - depth - ROUNDING / 2) if depth < inf else -inf
        bound = min(bound, max(value(best), answer.bound, outside))
        if not answer.finished:
            return Answer(best, bound, value(best) >= bound)
        extra *= _GROWTH
    return Answer(best, bound, True)
