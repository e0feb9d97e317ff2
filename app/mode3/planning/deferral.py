"""Which packets are left to a later window: so that a flow keeps a good place, or the load is even."""

from mode3.arrays import Bools
from mode3.model.columns import Columns
from mode3.model.period import Period
from mode3.model.positions import positions_m
from mode3.planning.lookahead import without_room
from mode3.planning.pacing import paced
from mode3.schema.settings import Settings
from mode3.traffic.backlog import Backlog


def deferred(backlog: Backlog, crowded: bool, vehicles: Columns, settings: Settings, period: Period) -> Bools:
    """Those that are not to be scheduled in this window.

    A periodic flow stays on its side of the boundary between windows. In a crowd, or to be sent twice, a new
    one needs a choice of subframes, and begins on the wider side.
    """
    arrival_ms, deadline_ms = backlog.arrival_ms, backlog.deadline_ms
    whole_ms, can_wait = backlog.budget_ms.clip(max=period.length_ms), deadline_ms > period.next_ms
    too_early = backlog.too_early(period)
    may_wait = can_wait & ~too_early & (deadline_ms - period.end_ms >= whole_ms / 4)
    if not may_wait.any():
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
