"""Runs CP-SAT within a budget. Models are written to its proto in bulk: its Python API is too slow."""

from dataclasses import dataclass
from math import floor, inf
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from mode3.arrays import Ints, order_of
from mode3.schema.result import CpSatCalls, ResultStatus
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
    search_branching:PSEUDO_COST_SEARCH new_linear_propagation:false hint_conflict_limit:0
"""


@dataclass(frozen=True)
class Answer:
    """What a search found. No solution scores above `bound`, which is -inf if there is none."""

    chosen: Ints | None  # the variables at 1
    bound: float
    finished: bool


class Task(NamedTuple):
    """What CP-SAT is told beside its model."""

    rows: int  # that the model places
    seed: int
    at_least: int | None = None  # the score below which no solution is wanted
    hint: Ints | None = None  # the variables at 1 in a solution that is known


def new_model(booleans: int) -> Any:
    model = load_cp_sat().CpModelProto()
    model.parse_text_format("variables{domain:[0,1]}" * booleans)
    return model


def add_linear(model: Any, variables: list[int], coefficients: list[int], low: int, high: int) -> None:
    linear = model.constraints.add().linear
    linear.vars.extend(variables)
    linear.coeffs.extend(coefficients)
    linear.domain.extend([low, high])


def solve_program(program: Program, objective: Ints, prices: Ints, budget: Budget, task: Task) -> Answer:
    """Maximise the objective.

    Each row's price is moved out of its columns and onto its slack. That changes no solution's score, but
    shows CP-SAT at once what each choice costs.
    """
    matrix, low, high = program.matrix, program.low, program.high
    sizes = np.bincount(matrix.indices, minlength=len(low))
    if (low[sizes == 0] > 0).any():
        return Answer(None, -inf, True)  # as probing often leaves it
    weighted = np.bincount(matrix.indices[matrix.data != 1], minlength=len(low)) > 0
    is_choice = (high == 1) & ~weighted
    binding = (sizes > 1) | ((sizes == 1) & ~(is_choice & (low == 0)))
    prices = prices * binding
    has_slack = (low < high) & (prices != 0)
    slack = np.where(has_slack, program.size + has_slack.cumsum() - 1, -1)
    column = np.arange(program.size).repeat(np.diff(matrix.indptr))
    paid = np.bincount(column, matrix.data * prices[matrix.indices], program.size).astype(np.int64)
    gains, offset = np.append(objective - paid, -prices[has_slack]), int(prices @ high)

    model, by_row = new_model(len(gains)), order_of(matrix.indices)
    variables, coefficients, ends = column[by_row].tolist(), matrix.data[by_row], sizes.cumsum()
    listed = np.array([ends - sizes, ends, low, high, slack, is_choice])[:, binding].T.tolist()
    for a, b, least, most, spare, choice in listed:
        if spare >= 0:
            model.constraints.add().exactly_one.literals.extend([*variables[a:b], spare])
        elif not choice:
            add_linear(model, variables[a:b], coefficients[a:b].astype(int).tolist(), least, most)
        elif least == 1:
            model.constraints.add().exactly_one.literals.extend(variables[a:b])
        else:
            model.constraints.add().at_most_one.literals.extend(variables[a:b])
    budget.count(Work.ENTRY, len(variables))
    if task.at_least is not None:
        task = task._replace(at_least=task.at_least - offset)
    if task.hint is not None:
        unused = matrix @ np.bincount(task.hint, minlength=program.size) == 0
        task = task._replace(hint=np.append(task.hint, slack[unused & has_slack]))
    answer = maximise(model, gains, budget, task, _TUNED)
    chosen = None if answer.chosen is None else answer.chosen[answer.chosen < program.size]
    return Answer(chosen, answer.bound + offset, answer.finished)


def maximise(model: Any, objective: Ints, budget: Budget, task: Task, parameters: str = "") -> Answer:
    """Maximise a sum over the model's first variables."""
    if budget.left_ms <= 0:
        return Answer(None, inf, False)
    ceiling, at_least = int(objective[objective > 0].sum()), task.at_least
    if at_least is not None and at_least > ceiling:
        return Answer(None, -inf, True)
    terms = np.flatnonzero(objective)
    model.objective.vars.extend(terms.tolist())
    model.objective.coeffs.extend((-objective[terms]).tolist())
    if at_least is not None and len(terms):
        model.objective.domain.extend([-ceiling, -at_least])
    if task.hint is not None:
        model.solution_hint.vars.extend(list(range(len(objective))))
        model.solution_hint.values.extend(np.bincount(task.hint, minlength=len(objective)).tolist())
    sat = load_cp_sat()
    settings = sat.SatParameters()
    settings.parse_text_format(f"{_ALWAYS} {parameters} random_seed:{task.seed}")
    if budget.deterministic:
        settings.max_deterministic_time = budget.affords(Work.CP_SAT)
    else:
        settings.max_time_in_seconds = max(budget.left_ms, 0.1) / 1000
    solver = sat.SolveWrapper()
    solver.set_parameters(settings)
    began_s = perf_counter()
    response = solver.solve(model)
    wall_ms = (perf_counter() - began_s) * 1000
    budget.count(Work.CALL)
    budget.count(Work.CP_SAT, response.deterministic_time)
    if response.status == sat.CpSolverStatus.MODEL_INVALID:
        raise RuntimeError(f"CP-SAT refused the model: {response.solution_info}")

    status: ResultStatus = response.status.name.lower()
    # To find that nothing beats a known solution is to prove that one optimal.
    shown = "optimal" if status == "infeasible" and at_least is not None else status
    size = {"variables": len(model.variables), "constraints": len(model.constraints)}
    budget.calls.cpsat.append(CpSatCalls(status=shown, rows=task.rows, ms=wall_ms, **size))
    if status in ("infeasible", "unknown"):
        return Answer(None, inf, False) if status == "unknown" else Answer(None, -inf, True)
    chosen = np.flatnonzero(list(response.solution)[: len(objective)])
    if status == "optimal":
        return Answer(chosen, int(objective[chosen].sum()), True)
    return Answer(chosen, floor(0.5 - response.best_objective_bound), False)
