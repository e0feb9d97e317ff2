"""One window from fleet to result. Every grant is made here, and none leaves unverified."""

from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import numpy as np

from mode3.model.batch.fleet import Fleet
from mode3.model.batch.grants import Grants
from mode3.model.rules.verifier import check
from mode3.model.schema.result import Reason, Result, ResultStatus
from mode3.solver.budget import Budget, Work
from mode3.solver.exact.literal import solve_literal
from mode3.solver.grants import grants_of
from mode3.solver.strategy import allocate
from mode3.solver.window import bounds
from mode3.solver.window.instance import Instance
from mode3.solver.window.interference import interference_of
from mode3.solver.window.memory import Memory


class Effort(Enum):
    """How much of the solver to use. The lesser efforts answer a window that the solver could not."""

    FULL = "full"
    SEARCH = "search"
    NONE = "none"
    REFUSED = "refused"


class VerificationError(RuntimeError):
    """The solver made an allocation that the verifier refused. This is a bug in mode3."""


@dataclass(frozen=True)
class Scheduled:
    """A verified window, and what to remember for the next."""

    summary: Result  # without its grants
    grants: Grants
    memory: Memory

    def result(self) -> Result:
        return self.summary.model_copy(update={"grants": self.grants.as_list()})


def schedule(
    fleet: Fleet, budget: Budget, memory: Memory | None = None, effort: Effort = Effort.FULL, window: int = 0
) -> Scheduled:
    """Allocate one window within the budget. With a memory, as in a cell, it says who moved, and when."""
    known = (memory or Memory()).of(fleet.ids)
    if fleet.settings.solver.objective == "reliability":
        known = known.seeing(fleet.position_m)
    status, grants, bound_mbps, figures = _allocate(fleet, budget, known, effort, window)
    verdict = check(fleet, grants)
    if not verdict.valid:
        raise VerificationError("; ".join(verdict.messages()[:5]))
    total_mbps = verdict.sum_rate_mbps
    bound_mbps = total_mbps if status in ("optimal", "infeasible") else max(bound_mbps, total_mbps)
    summary = Result(
        status=status,
        sum_rate_mbps=total_mbps,
        bound_mbps=bound_mbps,
        gap=(bound_mbps - total_mbps) / bound_mbps if bound_mbps else 0,
        solve_ms=0,
        grants=[],
        changed=known.changes(grants) if memory else None,
        warnings=verdict.warnings,
        **figures,
    )
    _describe_clusters(fleet, summary)
    _warn_of_missing_positions(fleet, summary)
    later = known.after(grants, window)
    numbers = grants.numbers | {"since": later.since}
    summary.solve_ms = round(budget.wall_ms, 3) if fleet.ids else 0
    return Scheduled(summary, replace(grants, numbers=numbers) if memory else grants, later)


def _allocate(
    fleet: Fleet, budget: Budget, memory: Memory, effort: Effort, window: int
) -> tuple[ResultStatus, Grants, float, dict[str, Any]]:
    strict = fleet.settings.solver.admission == "strict"
    if not fleet.ids:
        return "optimal", Grants.denying([], "solver_fault"), 0, {}
    if effort in (Effort.NONE, Effort.REFUSED):
        reason: Reason = "solver_fault" if effort is Effort.NONE else "too_large"
        ceiling_mbps = float((fleet.rows.demand_mbps + fleet.rows.tolerance_mbps).sum())
        return "unknown" if strict else "feasible", Grants.denying(fleet.ids, reason), ceiling_mbps, {}

    instance = Instance(fleet, memory, window)
    budget.count(Work.VEHICLE, len(fleet))
    budget.count(Work.SET, len(fleet.rows) * instance.demands.table[0].size)
    working, use_cpsat = budget.keeping(Work.VEHICLE, len(fleet)).keeping(Work.CALL, 2), effort is Effort.FULL
    if use_cpsat and fleet.settings.solver.formulation != "relaxed":
        solution = solve_literal(instance, working)
    else:
        solution = allocate(instance, working, use_cpsat)
    if strict and (solution.resources.utility < 0).any():
        if solution.proved:
            return "infeasible", Grants.denying(fleet.ids, "infeasible"), 0, {}
        return "unknown", Grants.denying(fleet.ids, "time_limit"), bounds.bound_mbps(instance, solution), {}
    figures = {"expected_prr": solution.expected_prr}
    if instance.reliable:
        figures["interference"] = interference_of(instance, solution.resources)
    grants = grants_of(instance, solution.resources)
    if solution.proved and not figures.get("interference"):
        return "optimal", grants, 0, figures
    return "feasible", grants, bounds.bound_mbps(instance, solution), figures


def _warn_of_missing_positions(fleet: Fleet, result: Result) -> None:
    unplaced = np.flatnonzero(np.isnan(fleet.position_m[:, 0]))
    if fleet.settings.solver.objective == "reliability" and len(unplaced):
        others = f" and {len(unplaced) - 1} more" if len(unplaced) > 1 else ""
        result.warn(
            f"There is no position_m from {fleet.ids[unplaced[0]]!r}{others}. Only its clusters keep such a "
            "vehicle from others; report positions to have all spaced out."
        )


def _describe_clusters(fleet: Fleet, result: Result) -> None:
    clustering, settings = fleet.clustering, fleet.settings
    if not clustering.derived:
        return
    id_of = fleet.ids.__getitem__
    result.clusters = {name: [*map(id_of, group)] for name, group in clustering.derived.items()}
    result.cluster_range_m = clustering.range_m
    if clustering.range_m < settings.cluster_range_m:
        result.warn(
            f"The cluster range shrank from {settings.cluster_range_m:g} m to {clustering.range_m:.1f} m "
            f"where more vehicles are in range than there are subframes ({settings.pool.subframes}); add "
            "subframes to keep the full range."
        )
