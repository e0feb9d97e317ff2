"""Which packets are left to a later window: so that a flow keeps a good place, or the load is even."""

from mode3.arrays import Bools
from mode3.model.batch.backlog import Backlog
from mode3.model.batch.columns import Columns
from mode3.model.batch.lookahead import without_room
from mode3.model.batch.pacing import paced
from mode3.model.batch.period import Period
from mode3.model.batch.positions import positions_m
from mode3.model.schema.settings import Settings


def deferred(
    backlog: Backlog, vehicles: Columns, settings: Settings | None, period: Period, crowded: bool
) -> Bools:
    """Those that are not to be scheduled in this window.

    A periodic flow stays on its side of the boundary between windows. In a crowd, or to be sent twice, a new
    one needs a choice of subframes, and begins on the wider side.
    """
    arrival_ms, deadline_ms = backlog.arrival_ms, backlog.deadline_ms
    whole_ms, can_wait = backlog.budget_ms.clip(max=period.length_ms), deadline_ms > period.next_ms
    too_early = backlog.is_next | (arrival_ms >= period.end_ms) | (can_wait & (arrival_ms > period.last_ms))
    may_wait = can_wait & ~too_early & (deadline_ms - period.end_ms >= whole_ms / 4)
    if settings is None or not may_wait.any():
        return too_early
    delay_ms, choosy = backlog.delay_ms, crowded or settings.solver.repeats
    begins_later = choosy & backlog.is_new & (period.end_ms - arrival_ms < whole_ms / 2)
    stays_later = (delay_ms < backlog.budget_ms) & (arrival_ms + delay_ms > period.end_ms - 0.5)
    waits = may_wait & (backlog.interval_ms > 0) & (begins_later | stays_later)
    position_m = positions_m(vehicles, settings)
    if settings.solver.objective == "reliability":
        waits |= may_wait & paced(backlog, ~(too_early | waits), position_m, settings, period)
    if waits.any():
        position = position_m / settings.cluster_range_m
        waits[without_room(backlog, waits, too_early, vehicles, position, period)] = False
    later: Bools = too_early | waits
    return later
