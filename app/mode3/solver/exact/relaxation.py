"""The linear relaxation, on GLOP, and what its prices prove about the whole-number problem."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.sparse import csr_matrix

from mode3.arrays import Floats, Ints
from mode3.solver.budget import Budget, Work
from mode3.solver.exact.engines import load_glop
from mode3.solver.exact.program import Program

_PARAMETERS = """
    use_preprocessing:false use_scaling:false
    perturb_costs_in_dual_simplex:true basis_refactorization_period:24
"""
_SIFT_ABOVE = 3000  # columns; a narrower LP is quicker solved whole
_FAVOURITES = 3  # columns for each row, to begin with
ROUNDING = 1e-3  # covers floating-point error in the prices


@dataclass(frozen=True)
class Prices:
    """Any solution scores at most `bound`, less the `loss` of each column in it and the price of each slack.

    That holds for any prices, so the proof does not rest on the LP solver's accuracy.
    """

    bound: float
    loss: Floats
    row: Floats
    values: Floats  # the fractional solution

    def tightened(self, program: Program, depth: float) -> Program:
        """With no slack in the rows where no solution within `depth` of the bound has any."""
        low = np.where(self.row > depth + ROUNDING, program.high, program.low)
        high = np.where(-self.row > depth + ROUNDING, program.low, program.high)
        return Program(program.matrix, low, high)


def relax(program: Program, objective: Ints, budget: Budget) -> Prices | Literal["infeasible"] | None:
    """Price the program, or return None if time runs out.

    A wide program is sifted: solved on a few columns, and again with those that its prices favour.
    """
    scale = max(1.0, float(objective.max(initial=0)) / 10)
    cost = objective / scale
    rows = len(program.low)
    columns = np.arange(program.size)
    if program.size > _SIFT_ABOVE:
        columns = np.sort(_favourites(program, cost, _FAVOURITES * rows))
    prices = None
    while budget.left_ms > 0:
        answer = _solve(program.on(columns), cost[columns], budget)
        if answer == "infeasible":
            if len(columns) == program.size:
                return answer
            columns = np.sort(_favourites(program, cost, 4 * len(columns)))
            continue
        if answer is None:
            break
        row, values = answer[0] * scale, np.zeros(program.size)
        values[columns] = answer[1]
        gain = objective - program.matrix.T @ row
        bound = np.maximum(row * program.low, row * program.high).sum() + np.maximum(gain, 0).sum()
        prices = Prices(float(bound), np.maximum(-gain, 0), row, values)
        gain[columns] = 0
        if not len(entering := np.flatnonzero(gain > 1e-7 * scale)):
            break
        columns = np.sort(np.append(columns, entering[np.argsort(-gain[entering], kind="stable")[:rows]]))
    return prices


def _favourites(program: Program, cost: Floats, count: int) -> Ints:
    """The columns nearest to the best in their first row, which for a pattern is its vehicle's."""
    first_row = program.matrix.indices[program.matrix.indptr[:-1]]
    best = np.zeros(len(program.low))
    np.maximum.at(best, first_row, cost)
    scatter = np.arange(program.size) * 0.6180339887 % 1  # or ties would all go to the first vehicles
    return np.argsort(best[first_row] - cost + 1e-6 * scatter, kind="stable")[:count]


def _solve(
    program: Program, cost: Floats, budget: Budget
) -> tuple[Floats, Floats] | Literal["infeasible"] | None:
    glop = load_glop()
    model = glop.ModelBuilderHelper()
    # The rows hold each variable to 1. A looser bound here leaves all of the price on them.
    model.fill_model_from_sparse_data(
        np.zeros(program.size),
        np.full(program.size, 2.0),
        cost,
        program.low.astype(float),
        program.high.astype(float),
        csr_matrix(program.matrix),
    )
    model.set_maximize(True)
    solver = glop.ModelSolverHelper("glop")
    left_ms = max(budget.left_ms, 0.1)
    limit = f"max_time_in_seconds:{left_ms / 1000}"
    if budget.deterministic:
        limit = f"max_deterministic_time:{budget.affords(Work.GLOP)}"
    # A count has ties everywhere, on which the dual simplex takes twice as long as the primal.
    method = "use_dual_simplex:true" if cost.max(initial=0) > 1 else "initial_basis:NONE"
    solver.set_solver_specific_parameters(f"{_PARAMETERS} {method} {limit}")
    solver.solve(model)
    budget.calls.lp += 1
    status = solver.status()
    if status == glop.SolveStatus.ABNORMAL:  # any prices give a true bound, so CP-SAT can do without GLOP's
        budget.count(Work.CALL)
        return np.zeros(len(program.low)), np.zeros(program.size)
    finished = status in (glop.SolveStatus.OPTIMAL, glop.SolveStatus.INFEASIBLE)
    budget.count(Work.CALL)
    most = budget.affords(Work.SIMPLEX)
    budget.count(Work.SIMPLEX, min(most, program.matrix.nnz * len(program.low)) if finished else most)
    if status == glop.SolveStatus.OPTIMAL:
        return solver.dual_values(), solver.variable_values()
    return "infeasible" if finished else None
