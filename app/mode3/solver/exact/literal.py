"""The paper's two models as printed, with its own variables: x[i, l, k], and x_s[i, l] for a subframe.

`exact` (equation 5) sets each product of a conflicting pair to zero. `relaxed_quadratic` (equation 6)
sets three sums of those products to zero. x_s is 1 if any of its x is, where the paper adds them up:
a product of sums is zero exactly when the product of these is.
"""

from math import ceil, floor, inf, prod
from typing import Any

import numpy as np

from mode3.arrays import Ints
from mode3.rules.conflicts import ConflictMatrices, build_matrices
from mode3.schema.errors import InputError
from mode3.solver.budget import Budget, Work
from mode3.solver.exact.cpsat import Task, add_linear, maximise, new_model
from mode3.solver.problem.capacities import table_mbps
from mode3.solver.problem.instance import Instance, Resources, Solution
from mode3.solver.problem.utilities import BPS_PER_MBPS, utilities_of

_MOST_PRODUCTS = 300_000  # beyond this, just building the model takes seconds


def solve_literal(instance: Instance, budget: Budget) -> Solution:
    """Everyone in band, or nobody placed. Raises InputError if the model would be too large."""
    fleet, count = instance.fleet, len(instance.rows)
    matrices = build_matrices(fleet.clustering, instance.pool.subframes)
    products = matrices.products(instance.pool.subchannels)
    shape = (count, instance.pool.subframes, instance.pool.subchannels)
    if max(products, prod(shape)) > _MOST_PRODUCTS:
        raise InputError(
            f"solver.formulation: {fleet.settings.solver.formulation!r} needs {products} products and "
            f"{prod(shape)} variables here, and takes at most {_MOST_PRODUCTS} of either; "
            "use 'relaxed', which has the same optimum",
            "too_large",
        )
    everyone, nobody = instance.everyone, Resources.empty(count)
    ceiling_bps = instance.ideal(everyone).utility
    if budget.affords(Work.PRODUCT) < 2 * products:
        budget.calls.skipped.append(
            f"Formulation {fleet.settings.solver.formulation!r} has {products} products here, so it is not "
            f"begun with under {ceil(2 * products * Work.PRODUCT)} ms left, and may need many seconds. Raise "
            "solver.time_limit_ms, or use formulation 'relaxed', which has the same optimum."
        )
        return Solution(nobody, False, ceiling_bps)
    budget.count(Work.PRODUCT, products)

    capacity_mbps = np.broadcast_to(table_mbps(fleet, everyone), shape)
    capacity_bps = np.rint(capacity_mbps * BPS_PER_MBPS).astype(np.int64)
    x = np.arange(capacity_bps.size).reshape(capacity_bps.shape)
    model = _build(instance, matrices, x, capacity_bps)
    while True:
        answer = maximise(model, capacity_bps.ravel(), budget, Task(count, instance.seed))
        if answer.chosen is None:
            return Solution(nobody, answer.bound == -inf, ceiling_bps)
        held = np.isin(x, answer.chosen)
        subframe = held.any(axis=2).argmax(axis=1)
        mask = held[everyone, subframe] @ (1 << np.arange(instance.pool.subchannels))
        sets = (instance.demands.sets.mask == mask[:, None]).argmax(axis=1)
        resources = Resources(
            subframe, mask, utilities_of(instance.demands, everyone)[everyone, sets, subframe]
        )
        outside = np.flatnonzero(resources.utility < 0)
        if not len(outside):
            return Solution(resources, answer.finished, min(ceiling_bps, answer.bound + len(answer.chosen)))
        # The rows allow for rounding, and let in a set that is just outside its band. Forbid it.
        for i in outside.tolist():
            own = x[i, subframe[i]]
            model.constraints.add().bool_or.literals.extend(
                np.where(held[i, subframe[i]], ~own, own).tolist()
            )
        model.clear_objective()


def _build(instance: Instance, matrices: ConflictMatrices, x: Ints, capacity_bps: Ints) -> Any:
    exact = instance.fleet.settings.solver.formulation == "exact"
    x_s = x.size + np.arange(x.shape[0] * x.shape[1]).reshape(x.shape[:2])
    if exact:
        factors = [
            (matrices.g_minus, matrices.g_plus),
            (matrices.q_minus, matrices.q_plus),
            (matrices.h_minus, matrices.h_plus),
        ]
        pairs = [(minus.nonzero()[1], plus.nonzero()[1]) for minus, plus in factors]
    else:
        pairs = [tilde.nonzero() for tilde in (matrices.g_tilde, matrices.q_tilde, matrices.h_tilde)]
    groups = [
        list(zip(variables[a].ravel().tolist(), variables[b].ravel().tolist(), strict=True))
        for variables, (a, b) in zip((x_s, x_s.T, x), pairs, strict=True)
    ]
    first = x.size + x_s.size
    model = new_model(first + (0 if exact else sum(map(len, groups))))
    _add_bands(model, instance, x, capacity_bps)
    _add_subframes(model, instance, x, x_s)
    for group in groups:
        terms = range(first, first + len(group))
        targets = ["target{}"] * len(group) if exact else [f"target{{vars:{t} coeffs:1}}" for t in terms]
        model.merge_text_format(
            "".join(
                f"constraints{{int_prod{{{target} exprs{{vars:{a} coeffs:1}} exprs{{vars:{b} coeffs:1}}}}}}"
                for target, (a, b) in zip(targets, group, strict=True)
            )
        )
        if not exact:
            add_linear(model, list(terms), [1] * len(terms), 0, 0)
        first += len(group)
    return model


def _add_bands(model: Any, instance: Instance, x: Ints, capacity_bps: Ints) -> None:
    """Type I. A vehicle always sends, even if its band reaches down to 0, and never where it cannot."""
    fleet, rows, rounding_bps = instance.fleet, instance.rows, instance.pool.subchannels
    for i, (demand, tolerance) in enumerate(zip(rows.demand_mbps, rows.tolerance_mbps, strict=True)):
        low_bps = floor((demand - tolerance) * BPS_PER_MBPS) - rounding_bps
        high_bps = ceil((demand + tolerance) * BPS_PER_MBPS) + rounding_bps
        add_linear(model, x[i].ravel().tolist(), capacity_bps[i].ravel().tolist(), low_bps, high_bps)
        model.constraints.add().bool_or.literals.extend(x[i].ravel().tolist())
    unusable = np.broadcast_to(table_mbps(fleet, instance.everyone) == 0, x.shape)
    model.constraints.add().bool_and.literals.extend((~x[unusable]).tolist())


def _add_subframes(model: Any, instance: Instance, x: Ints, x_s: Ints) -> None:
    """Tie x_s to x; in a contiguous pool, a subchannel that is held and followed by a gap is the last."""
    for own, used in zip(x.reshape(x_s.size, -1).tolist(), x_s.ravel().tolist(), strict=True):
        model.constraints.add().bool_or.literals.extend([~used, *own])
        idle = model.constraints.add()
        idle.enforcement_literal.append(~used)
        idle.bool_and.literals.extend([~variable for variable in own])
        for k in range(len(own) - 2 if instance.pool.contiguous else 0):
            ended = model.constraints.add()
            ended.enforcement_literal.extend([own[k], ~own[k + 1]])
            ended.bool_and.literals.extend([~variable for variable in own[k + 2 :]])
