"""Maximises a program exactly, while showing CP-SAT only a core of its columns.

By the LP's prices, a solution within d of the bound uses no column that loses more than d, and
leaves no slack in a row priced above d. So CP-SAT searches the core for a small d first, and d
grows until the best solution lies within it, which proves it best of all.
"""

from math import floor, inf, isfinite
from typing import Protocol

import numpy as np

from mode3.arrays import Bools, Ints
from mode3.solver.budget import Budget, Work
from mode3.solver.exact.cpsat import Task, solve_program
from mode3.solver.exact.probing import survivors
from mode3.solver.exact.program import Program
from mode3.solver.exact.relaxation import ROUNDING, Prices, relax

_FIRST_CORE = 2.0  # columns for each sender, beyond those that lose nothing
_GROWTH = 2  # from one core to the next, so that the last costs about as much as all before it
_EFFORT = 5  # CP-SAT is started only if there is time to hand it the core this many times
_NEARLY_ALL = 0.75  # a core with this share of the useful columns is given all of them
_FEW_ROWS, _FEW_COLUMNS = 16, 600  # up to here, CP-SAT alone is as quick as the LP and CP-SAT in turn
_PROBING_MS = 30  # its cost grows with the square of the core


class Incumbent(Protocol):
    """Keeps the best allocation known. Each call returns its value in the program, or -inf if it has none."""

    def value(self) -> float: ...

    def follow(self, prices: Prices) -> float:
        """Look for a better one where the LP points."""

    def offer(self, chosen: Ints) -> float:
        """Take a solution of the program."""

    def chosen(self) -> Bools:
        """Which of the program's columns it uses."""


def maximise(
    program: Program,
    objective: Ints,
    incumbent: Incumbent,
    task: Task,
    budget: Budget,
    patience_ms: float,
    insist: bool,
) -> float:
    """Returns a bound: the incumbent's value once that is proved best, and -inf if there is no solution.

    With `insist`, CP-SAT has the last word even where the LP or probing would have finished the proof.
    """
    if program.size == 0:
        return incumbent.offer(np.arange(0)) if program.admits(np.arange(0)) else -inf
    if insist and task.rows <= _FEW_ROWS and program.size <= _FEW_COLUMNS:
        everything, prices = np.arange(program.size), 0 * program.low
        told = _told(task, incumbent, everything, hinted=True, within=True)
        answer = solve_program(program, objective, prices, budget.at_most(patience_ms), told)
        best = incumbent.value() if answer.chosen is None else incumbent.offer(answer.chosen)
        return max(best, answer.bound)
    priced = relax(program, objective, budget)
    if not isinstance(priced, Prices):
        return inf if priced is None else -inf
    top, rounded = priced.bound + ROUNDING, np.flatnonzero(priced.values > 0.5)
    bound: float = floor(top)
    whole = objective[rounded].sum() >= bound and program.admits(rounded)
    best = incumbent.offer(rounded) if whole else incumbent.follow(priced)
    losses = np.sort(priced.loss)
    basic = int(np.searchsorted(losses, ROUNDING))
    prices = np.rint(priced.row).astype(np.int64)
    extra, calls = _FIRST_CORE * task.rows, len(budget.calls.cpsat)
    while (owed := insist and best < inf and calls == len(budget.calls.cpsat)) or best < bound:
        size = basic + int(extra)
        # A core of nearly all the useful columns costs as much as all of them, and proves less.
        last = size >= _NEARLY_ALL * int(np.searchsorted(losses, top - best - 1))
        depth = max(top - best - 1, 0) if last else losses[size]
        columns: Ints = np.flatnonzero(priced.loss <= depth + ROUNDING)
        core = priced.tightened(program, depth).on(columns)
        if not owed and core.matrix.nnz * _EFFORT > budget.affords(Work.ENTRY):
            break
        if best < bound:
            core, columns = _probed(core, columns, priced, depth, budget)
        if within := insist and last and best > -inf:
            # Beside what could beat the incumbent, CP-SAT gets the incumbent, and the LP's own answer.
            wanted = incumbent.chosen() | (priced.values > ROUNDING)
            wanted[columns] = True
            columns = wanted.nonzero()[0]
            core = priced.tightened(program, top - best).on(columns)
        told = _told(task, incumbent, columns, insist, within)
        answer = solve_program(core, objective[columns], prices, budget.at_most(patience_ms), told)
        if answer.chosen is not None:
            best = incumbent.offer(columns[answer.chosen])
        outside = floor(top - depth - ROUNDING / 2) if depth < inf else -inf
        bound, insist = min(bound, max(best, answer.bound, outside)), insist and not last
        if answer.finished:
            extra *= _GROWTH
        elif answer.chosen is None:
            break
    return bound


def _told(task: Task, incumbent: Incumbent, columns: Ints, hinted: bool, within: bool) -> Task:
    """Unless the incumbent lies `within` these columns, only what beats it is wanted."""
    if not isfinite(best := incumbent.value()):
        return task
    hint = incumbent.chosen()[columns].nonzero()[0] if hinted else None
    return task._replace(at_least=int(best) + (not within), hint=hint)


def _probed(
    core: Program, columns: Ints, prices: Prices, depth: float, budget: Budget
) -> tuple[Program, Ints]:
    """The core less the columns that probing rules out, if there is time for that."""
    probes = core.size * core.matrix.nnz
    if probes >= budget.share(0.25).at_most(_PROBING_MS).affords(Work.PROBE):
        return core, columns
    kept = survivors(core, prices.loss[columns], prices.row, depth + ROUNDING)
    budget.count(Work.PROBE, probes)
    return core.on(kept), columns[kept]
