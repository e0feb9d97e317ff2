"""The solvers that the default one is measured against. Each takes a problem, and returns an Answer."""

from time import monotonic

import numpy as np
from ortools.linear_solver.python import model_builder_helper as mip
from ortools.sat.python import cp_model
from scipy.sparse import csr_matrix

from benchmarks.measuring import Answer
from mode3 import conflict_matrices, solve
from mode3.codec.problem import fleet_of
from mode3.phy.rates import capacity_mbps
from mode3.planning import prepare, recall, schedule
from mode3.schema.packed import expand
from mode3.solver import Budget, Effort
from mode3.solver.exact.packing import Packing
from mode3.solver.problem.instance import Instance

KBPS = 1000


def default(problem):
    return Answer.of(solve(problem))


def search_alone(problem):
    prepare()
    fleet = fleet_of(problem, problem.vehicles)
    return Answer.of(schedule(fleet, Budget.start(problem.time_limit_ms), effort=Effort.SEARCH).result())


def baseline(problem):
    """The paper's variables with a clause for each conflicting pair. Like the paper, it is strict."""
    fleet, matrices = fleet_of(problem, problem.vehicles), conflict_matrices(problem)
    shape = (len(fleet), problem.pool.subframes, problem.pool.subchannels)
    quality = np.broadcast_to(expand(fleet.quality), shape)
    capacity = capacity_mbps(quality, fleet.is_cqi, problem.pool.subchannel_bandwidth_mhz)
    rate_kbps = np.rint(capacity * KBPS).astype(int)
    model = cp_model.CpModel()
    x, used = (
        np.array([model.new_bool_var("") for _ in range(np.prod(shape))]).reshape(shape)
        for shape in (capacity.shape, capacity.shape[:2])
    )
    rates = [
        cp_model.LinearExpr.weighted_sum(list(x[i].flat), rate_kbps[i].ravel().tolist())
        for i in range(len(x))
    ]
    for i, rate in enumerate(rates):
        demand, tolerance = fleet.rows.demand_mbps[i], fleet.rows.tolerance_mbps[i]
        model.add_linear_constraint(
            rate, round((demand - tolerance) * KBPS), round((demand + tolerance) * KBPS)
        )
        model.add_at_most_one(used[i])
        for subframe, subchannels in zip(used[i], x[i], strict=True):
            for subchannel in subchannels:
                model.add_implication(subchannel, subframe)
    for pairs, variables in ((matrices.g_tilde, used), (matrices.h_tilde, x)):
        for i, j in zip(*pairs.nonzero(), strict=True):
            for mine, theirs in zip(variables[i].flat, variables[j].flat, strict=True):
                model.add_bool_or([~mine, ~theirs])
    model.maximize(sum(rates))

    solver = cp_model.CpSolver()
    solver.parameters.num_workers, solver.parameters.linearization_level = 1, 2
    solver.parameters.max_time_in_seconds = problem.time_limit_ms / 1000
    status = solver.solve(model)
    count = len(x) if status in (cp_model.OPTIMAL, cp_model.FEASIBLE) else 0
    proved = status in (cp_model.OPTIMAL, cp_model.INFEASIBLE)
    return Answer(proved, count, count, solver.objective_value / KBPS if count else 0)


def general_mip(problem, name="scip"):
    """Our pattern model: with everyone in band first, and failing that with the three levels weighted."""
    prepare()
    deadline_s = monotonic() + problem.time_limit_ms / 1000
    fleet = fleet_of(problem, problem.vehicles)
    instance = Instance(fleet, recall(None, fleet))
    everyone, packing = instance.everyone, Packing(instance, instance.everyone)
    program, rate_mbps, in_band = packing.program, packing.utility / 1e6, packing.counting(1)
    all_send = np.where(np.arange(len(program.low)) < len(everyone), 1, program.low)
    band_worth = 1 + (instance.fleet.rows.demand_mbps + instance.fleet.rows.tolerance_mbps).sum()
    weighted = rate_mbps + band_worth * (in_band + (len(everyone) + 1) * (packing.member >= 0))
    for objective, low, allowed in ((rate_mbps, all_send, in_band), (weighted, program.low, None)):
        model = mip.ModelBuilderHelper()
        upper = np.ones(program.size) if allowed is None else allowed.astype(float)
        rows = low.astype(float), program.high.astype(float), csr_matrix(program.matrix)
        model.fill_model_from_sparse_data(np.zeros(program.size), upper, objective, *rows)
        for column in range(program.size):
            model.set_var_integrality(column, True)
        model.set_maximize(True)
        solver = mip.ModelSolverHelper(name)
        solver.set_solver_specific_parameters(
            {"scip": "limits/gap=0", "highs": "mip_rel_gap=0\noutput_flag=false"}[name]
        )
        solver.set_time_limit_in_seconds(max(0.001, deadline_s - monotonic()))
        solver.solve(model)
        if solver.status() != mip.SolveStatus.INFEASIBLE:
            break
    if not solver.has_solution():
        return Answer(False, 0, 0, 0)
    score = instance.score(
        everyone, packing.resources_of(np.flatnonzero(solver.variable_values() > 0.5)).utility
    )
    return Answer(solver.status() == mip.SolveStatus.OPTIMAL, *score.counts, score.utility / 1e6)
