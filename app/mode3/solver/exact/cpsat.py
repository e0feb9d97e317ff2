"""Runs CP-SAT within a budget. Models are written to its proto in bulk: its Python API is too slow."""

from dataclasses import dataclass
from itertools import pairwise
from math import floor, inf
from typing import Any

import numpy as np

from mode3.arrays import Ints
from mode3.solver.budget import Budget, Work
from mode3.solver.exact.engines import load_cp_sat
from mode3.solver.exact.program import Program

# One worker is reproducible. CP-SAT's own SIGINT handler would replace the host program's for good.
# In OR-Tools 9.15, presolve's search for included constraints can cut off the optimum (its issue 5293).
_ALWAYS = "num_workers:1 catch_sigint_signal:false linearization_level:2 presolve_inclusion_work_limit:0"
# The pattern model is small and its LP is tight: load all of it at once, and skip the preparation.
_TUNED = """
    add_lp_constraints_lazily:false root_lp_iterations:100000
    cp_model_presolve:false cp_model_probing_level:0 symmetry_level:0 use_sat_inprocessing:false
    cut_level:1 add_mir_cuts:false add_cg_cuts:false add_rlt_cuts:false add_zero_half_cuts:false
    search_branching:PSEUDO_COST_SEARCH new_linear_propagation:false
"""


@dataclass(frozen=True)
class Answer:
    """What a search found. No solution scores above `bound`, which is -inf if there is none."""

    chosen: Ints | None  # the variables at 1
    bound: float
    finished: bool


def new_model(booleans: int) -> Any:
    model = load_cp_sat().CpModelProto()
    model.parse_text_format("variables{domain:[0,1]}" * booleans)
    return model


def add_linear(model: Any, variables: list[int], coefficients: list[int], low: int, high: int) -> None:
    linear = model.constraints.add().linear
    linear.vars.extend(variables)
    linear.coeffs.extend(coefficients)
    linear.domain.extend([low, high])


def solve_program(
    program: Program, objective: Ints, prices: Ints, budget: Budget, seed: int, at_least: int | None
) -> Answer:
    """Maximise among the solutions that score `at_least`, which is how a known one prunes the search.

    Each row's price is moved out of its columns and onto its slack. That changes no solution's score, but
    shows CP-SAT at once what each choice costs.
    """
    open_rows = program.low < program.high  # those hold from 0 to 1
    slack = np.where(open_rows & (prices != 0), program.size + np.cumsum(open_rows & (prices != 0)) - 1, -1)
    gains = np.append(objective - (program.matrix.T @ prices).astype(np.int64), -prices[slack >= 0])
    offset = int(prices @ program.high)
    model, rows = new_model(len(gains)), program.matrix.tocsr()
    starts, variables, coefficients = (
        rows.indptr.tolist(),
        rows.indices.tolist(),
        rows.data.astype(int).tolist(),
    )
    limits = zip(program.low.tolist(), program.high.tolist(), slack.tolist(), strict=True)
    for (a, b), (low, high, spare) in zip(pairwise(starts), limits, strict=True):
        if spare >= 0:
            model.constraints.add().exactly_one.literals.extend([*variables[a:b], spare])
        elif a == b:
            if not low <= 0 <= high:
                return Answer(None, -inf, True)
        elif high != 1 or set(coefficients[a:b]) != {1}:
            add_linear(model, variables[a:b], coefficients[a:b], low, high)
        elif low == 1:
            model.constraints.add().exactly_one.literals.extend(variables[a:b])
        elif b - a > 1:
            model.constraints.add().at_most_one.literals.extend(variables[a:b])
    budget.count(Work.ENTRY, len(variables))
    least = None if at_least is None else at_least - offset
    answer = maximise(model, gains, budget, f"{_TUNED} random_seed:{seed}", least)
    chosen = None if answer.chosen is None else answer.chosen[answer.chosen < program.size]
    return Answer(chosen, answer.bound + offset, answer.finished)


def maximise(
    model: Any, objective: Ints, budget: Budget, parameters: str, at_least: int | None = None
) -> Answer:
    """Maximise a sum over the model's first variables."""
    if budget.left_ms <= 0:
        return Answer(None, inf, False)
    ceiling = int(objective[objective > 0].sum())
    if at_least is not None and at_least > ceiling:
        return Answer(None, -inf, True)
    terms = np.flatnonzero(objective)
    model.objective.vars.extend(terms.tolist())
    model.objective.coeffs.extend((-objective[terms]).tolist())
    if at_least is not None and len(terms):
        model.objective.domain.extend([-ceiling, -at_least])
    sat = load_cp_sat()
    settings = sat.SatParameters()
    settings.parse_text_format(f"{_ALWAYS} {parameters}")
    if budget.deterministic:
        settings.max_deterministic_time = budget.affords(Work.CP_SAT)
    else:
        settings.max_time_in_seconds = max(budget.left_ms, 0.1) / 1000
    solver = sat.SolveWrapper()
    solver.set_parameters(settings)
    response = solver.solve(model)
    budget.count(Work.CALL)
    budget.count(Work.CP_SAT, response.deterministic_time)

    status = sat.CpSolverStatus
    if response.status == status.MODEL_INVALID:
        raise RuntimeError(f"CP-SAT refused the model: {response.solution_info}")
    if response.status == status.INFEASIBLE:
        return Answer(None, -inf, True)
    if response.status == status.UNKNOWN:
        return Answer(None, inf, False)
    chosen = np.flatnonzero(list(response.solution)[: len(objective)])
    if response.status == status.OPTIMAL:
        return Answer(chosen, int(objective[chosen].sum()), True)
    return Answer(chosen, floor(0.5 - response.best_objective_bound), False)
