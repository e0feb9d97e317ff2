"""One window from fleet to result. Every grant is issued here, and none leaves unverified."""

from dataclasses import dataclass, replace

import numpy as np

from mode3.codec.encoding import Encoded
from mode3.model.airtime import sending, signalled
from mode3.model.fleet import Fleet
from mode3.model.grants import REASONS, Grants
from mode3.planning.memory import issued, merged, recall
from mode3.planning.warnings import NOTHING_TO_THIN, doubts_on_settings, warnings_of
from mode3.rules.verifier import check
from mode3.schema.grant_columns import REPEATS
from mode3.schema.result import Result
from mode3.solver.allocation import Allocated, Effort, allocate
from mode3.solver.budget import Budget, Calls
from mode3.solver.problem.previous import Memory, take
from mode3.solver.reliability.estimate import receptions_due


class VerificationError(RuntimeError):
    """The solver made an allocation that the verifier refused. This is a bug in mode3."""


@dataclass(frozen=True)
class Scheduled:
    """A verified window, and what to remember for the next."""

    summary: Result  # without its grants
    grants: Grants
    memory: Memory

    def result(self) -> Result:
        return Encoded(self.summary, self.grants).result()


def schedule(
    fleet: Fleet, budget: Budget, memory: Memory | None = None, effort: Effort = Effort.FULL, window: int = 0
) -> Scheduled:
    """Allocate one window within the budget. With a memory, as in a cell, it says who moved, and when."""
    known = recall(memory, fleet)
    scheduled = issue(fleet, allocate(fleet, budget, known, effort, window), known, memory, window)
    scheduled.summary.solve_ms = round(budget.wall_ms, 3) if fleet.ids else 0
    return scheduled


def issue(fleet: Fleet, allocated: Allocated, known: Memory, memory: Memory | None, window: int) -> Scheduled:
    """Verify an allocation, and sum it up. `known` is the memory as it was recalled for the fleet."""
    grants, places, answered, phy = allocated.grants, known.places, fleet, fleet.settings.pool.phy
    receptions = allocated.receptions
    if fleet.settings.solver.repeats:
        none, names = np.full(len(grants.ids), -1), REPEATS[: phy.most_copies - 1]
        unused = {f"{name}_{field}": none for name in names for field in ("subframe", "first_subchannel")}
        grants = grants.adding(unused | grants.numbers)
    if fleet.timed or fleet.settings.solver.repeats:
        grants = grants.adding(sending(grants, fleet.settings.pool, fleet.period))
    elif memory:  # a cell's grants have a DCI, which the verifier is to see
        grants = grants.adding(signalled(grants, fleet.settings.pool))
    if fleet.timed:
        # Where channels differ by subframe, the next window may have a wider run within the budget.
        hopeless = (grants.reason == REASONS.index("packet_too_large")) & (fleet.quality.shape[1] == 1)
        rows = ((grants.subframe >= 0) | (fleet.rows.slack == 0) | hopeless).nonzero()[0]
        grants = _named(fleet, grants)
        if len(rows) < len(fleet.rows):
            grants, places, answered = grants.take(rows), take(places, rows), fleet.on(rows)
        if allocated.status in ("optimal", "feasible") and (grants.subframe < 0).any():
            # Every packet that is denied here is lost, even if it had time left or the search never saw it.
            receptions = receptions._replace(due=receptions_due(answered, answered.rows.vehicle))
    verdict = check(fleet, grants)
    if not verdict.valid:
        raise VerificationError("; ".join(verdict.messages()[:5]))

    places, changed = issued(places, answered, grants, window)
    total_mbps, proved = verdict.sum_rate_mbps, allocated.status in ("optimal", "infeasible")
    bound_mbps = total_mbps if proved else max(allocated.bound_mbps, total_mbps)
    calls = allocated.calls or Calls()
    warnings = [*warnings_of(fleet, allocated.cut_short, len(known.site_ids))]
    if not memory:
        warnings += [warning for _, warning in doubts_on_settings(fleet)]
    if fleet.thinned:
        receptions = receptions._replace(due=receptions.due + receptions_due(fleet, np.array(fleet.thinned)))
    summary = Result(
        status=allocated.status,
        sum_rate_mbps=total_mbps,
        bound_mbps=bound_mbps,
        gap=(bound_mbps - total_mbps) / bound_mbps if bound_mbps else 0,
        solve_ms=0,
        grants=[],
        solved_by=calls.solved_by if len(fleet.rows) else None,
        cpsat=calls.summed(),
        expected_prr=receptions.prr,
        interference=allocated.interference,
        warnings=[*warnings, *calls.skipped, *(verdict.warnings or [])] or None,
        start_ms=fleet.period.start_ms if "send_ms" in grants.numbers else None,
        slot_ms=phy.slot_ms if phy.name == "nr" else None,
        changed=changed if memory else None,
    )
    if fleet.settings.solver.congestion_control and not memory:
        summary.warn(NOTHING_TO_THIN)
    if derived := fleet.clustering.derived:
        summary.clusters = derived.listed(fleet.ids)
        summary.cluster_range_m = fleet.clustering.range_m
    if memory:
        grants, places = grants.adding({"since": places.since}), merged(memory, places, fleet)
    return Scheduled(summary, grants, Memory(places, known.motion, known.site_ids, known.terms))


def _named(fleet: Fleet, grants: Grants) -> Grants:
    """With their packets' names, and the reasons of those that time alone rules out."""
    rows = fleet.rows
    reason = np.where(rows.untimely, REASONS.index("no_subframe_in_budget"), grants.reason)
    reason[rows.deadline_ms <= fleet.period.start_ms] = REASONS.index("deadline_passed")
    return replace(grants, reason=reason).naming(rows.flow_id.tolist(), rows.arrival_ms)
