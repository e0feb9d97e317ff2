"""Resources for a fleet's rows, by whichever means the settings and the effort call for."""

from collections.abc import Sequence
from dataclasses import replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from mode3.arrays import Bools
from mode3.model.fleet import Fleet
from mode3.model.grants import GRANTED, Grants
from mode3.phy.rates import SLACK_MBPS
from mode3.schema.result import Reason, ResultStatus
from mode3.solver.budget import Budget, Calls, Work
from mode3.solver.exact.literal import solve_literal
from mode3.solver.grants import grants_of
from mode3.solver.ordering import Reordered, reorder
from mode3.solver.problem import bounds
from mode3.solver.problem.instance import Instance, Receptions
from mode3.solver.problem.previous import Memory, take
from mode3.solver.reliability.estimate import receptions_due, receptions_of
from mode3.solver.reliability.interference import interference_of
from mode3.solver.strategy import optimise


class Effort(Enum):
    """How much of the solver to use. The lesser efforts answer a window that the solver could not."""

    FULL = "full"
    SEARCH = "search"
    NONE = "none"
    REFUSED = "refused"


class Allocated(NamedTuple):
    """Not yet verified."""

    status: ResultStatus
    grants: Grants  # one for each row, which is a denial if the row waits
    bound_mbps: float = 0
    receptions: Receptions = Receptions()
    interference: float | None = None
    cut_short: int = 0  # the rows for which the search had hardly any time
    calls: Calls | None = None

    @property
    def most_mbps(self) -> float:
        """A bound on the optimum's sum rate, whether or not this is the optimum."""
        return max(self.bound_mbps, float(self.grants.rate_mbps[self.grants.status == GRANTED].sum()))


def allocate(fleet: Fleet, budget: Budget, memory: Memory, effort: Effort, window: int) -> Allocated:
    """The memory must have been recalled for this fleet."""
    found = _admit(fleet, budget, memory, effort, window)
    # It ends, since the order can be broken again only if fewer are sent than before.
    while fleet.timed and (order := reorder(fleet.rows, found.grants.subframe)):
        found = _in_order(found, order, fleet, budget, memory, effort, window)
    return found._replace(calls=budget.calls)


def _in_order(
    free: Allocated,
    order: Reordered,
    fleet: Fleet,
    budget: Budget,
    memory: Memory,
    effort: Effort,
    window: int,
) -> Allocated:
    """Solve again, from an answer that was `free` of the order. Only that one's proof and bound hold."""
    start = free.grants.take(order.source)
    memory = memory._replace(places=memory.places.holding(start))
    confined = fleet.with_rows(replace(fleet.rows, blocked=order.blocked))
    found = _only(order.takes_part, start, confined, budget, memory, effort, window)
    if found.status in ("infeasible", "unknown"):
        return Allocated("unknown", Grants.denying(fleet.senders, "time_limit"), free.most_mbps)
    as_good = found.most_mbps >= free.most_mbps - SLACK_MBPS and _counts(found) == _counts(free)
    proved = free.status == found.status == "optimal" and as_good
    return found._replace(status="optimal" if proved else "feasible", bound_mbps=free.most_mbps)


def _counts(found: Allocated) -> list[int]:
    counts: list[int] = np.bincount(found.grants.status).tolist()
    return counts


def _admit(fleet: Fleet, budget: Budget, memory: Memory, effort: Effort, window: int) -> Allocated:
    rows, solver = fleet.rows, fleet.settings.solver
    strict = solver.admission == "strict"
    if not len(rows):
        return Allocated("optimal", Grants.denying([], "solver_fault"))
    if effort in (Effort.NONE, Effort.REFUSED):
        reason: Reason = "solver_fault" if effort is Effort.NONE else "too_large"
        ceiling_mbps = float((rows.demand_mbps + rows.tolerance_mbps).sum())
        return Allocated(
            "unknown" if strict else "feasible", Grants.denying(fleet.senders, reason), ceiling_mbps
        )
    # After a stall, these can outnumber the others twenty to one. An expired one fails no strict window.
    if (aside := rows.deadline_ms <= fleet.period.start_ms if strict else rows.untimely).any():
        denials = Grants.denying(fleet.senders, "no_subframe_in_budget")
        part = _only(~aside, denials, fleet, budget, memory, effort, window)
        missed = receptions_due(fleet, rows.vehicle[aside & (rows.slack == 0)])
        return part._replace(receptions=part.receptions._replace(due=part.receptions.due + missed))
    if not (strict and rows.slack.any()):
        return _solve(fleet, budget, memory, effort, window)

    # A packet that can still wait must not make a window infeasible.
    whole = _solve(fleet, budget.share(0.5), memory, effort, window)
    if whole.status in ("optimal", "feasible"):
        return whole
    return _only(rows.slack == 0, whole.grants, fleet, budget, memory, effort, window)


def _only(
    chosen: Bools, denials: Grants, fleet: Fleet, budget: Budget, memory: Memory, effort: Effort, window: int
) -> Allocated:
    """Allocate for the chosen rows, and give the others these denials."""
    own, others = chosen.nonzero()[0], (~chosen).nonzero()[0]
    part = _admit(fleet.on(own), budget, memory._replace(places=take(memory.places, own)), effort, window)
    grants = Grants.join([part.grants, denials.take(others)])
    return part._replace(grants=grants.take(np.append(own, others).argsort()))


def _solve(fleet: Fleet, budget: Budget, memory: Memory, effort: Effort, window: int) -> Allocated:
    instance = Instance(fleet, memory, window)
    budget.count(Work.VEHICLE, len(fleet))
    budget.count(Work.SET, len(fleet.rows) * instance.demands.table[0].size)
    working, use_cpsat = budget.keeping(Work.VEHICLE, len(fleet)).keeping(Work.CALL, 2), effort is Effort.FULL
    if use_cpsat and fleet.settings.solver.formulation != "relaxed":
        solution = solve_literal(instance, working)
    else:
        solution = optimise(instance, working, use_cpsat)
    if instance.strict and (solution.resources.utility < 0).any():
        if solution.proved:
            return Allocated("infeasible", Grants.denying(fleet.senders, "infeasible"))
        grants = Grants.denying(fleet.senders, "time_limit")
        return Allocated("unknown", grants, bounds.bound_mbps(instance, solution))
    grants = grants_of(instance, solution)
    interference = interference_of(fleet, grants) if instance.reliable else None
    figures = solution.receptions, interference
    if solution.proved and not interference and not instance.hindered(solution.resources):
        # The whole cell's optimum may move even these, for the sake of a neighbour.
        return Allocated(
            "optimal", grants, bounds.bound_mbps(instance, solution) if fleet.neighbours else 0, *figures
        )
    return Allocated("feasible", grants, bounds.bound_mbps(instance, solution), *figures, budget.cut_short)


def assess(
    fleet: Fleet, memory: Memory, grants: Grants, parts: Sequence[Allocated]
) -> tuple[Receptions, float | None]:
    """The receptions and `interference` of merged grants. Given `parts`, their receptions are added up."""
    if fleet.settings.solver.objective != "reliability":
        return Receptions(), None
    summed = [*map(sum, zip(*(part.receptions for part in parts), strict=True))]
    return Receptions(*summed) if parts else receptions_of(fleet, memory, grants), interference_of(
        fleet, grants
    )
