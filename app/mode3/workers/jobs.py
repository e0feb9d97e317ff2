"""The work that is sent to worker processes. Each job takes and returns plain, picklable data."""

from dataclasses import dataclass
from time import perf_counter

from mode3.codec.encoding import Encoded, GrantsAs
from mode3.codec.limits import Limits
from mode3.codec.problem import fleet_of, read_allocation, read_problem
from mode3.model.fleet import Fleet
from mode3.planning import Scheduled
from mode3.rules.verifier import check
from mode3.schema.errors import InputError
from mode3.schema.fields import whole_number_in
from mode3.schema.settings import CellSettings
from mode3.sites import Rounds, rounds, schedule
from mode3.solver import Budget, Effort, Memory


@dataclass(frozen=True)
class WindowJob:
    """One window of a cell."""

    number: int
    settings: CellSettings
    fleet: Fleet
    memory: Memory
    limit_ms: float
    deadline_s: float | None  # by perf_counter, which processes share; None in a stepped cell


def allocate(
    fleet: Fleet,
    memory: Memory,
    limit_ms: float,
    deadline_s: float | None,
    effort: Effort = Effort.FULL,
    window: int = 0,
) -> Scheduled:
    """One window in a run of them, and what to remember for the next."""
    budget = _budget(limit_ms, deadline_s)
    try:
        scheduled = schedule(fleet, budget, memory, effort, window)
    except InputError as error:  # a cell's window has no request to refuse
        scheduled = schedule(fleet, budget, memory, Effort.REFUSED, window)
        scheduled.summary.warn(str(error))
    return _warn_of_twins(fleet, scheduled)


def _budget(limit_ms: float, deadline_s: float | None) -> Budget:
    if deadline_s is not None:
        limit_ms = min(limit_ms, (deadline_s - perf_counter()) * 1000)
    return Budget.start(limit_ms, deterministic=deadline_s is None)


def _warn_of_twins(fleet: Fleet, scheduled: Scheduled) -> Scheduled:
    """The client of mode3 0.1 sends the numbers 1 and 1.0 as two texts, which are two clusters."""
    names = set[str]().union(*set(fleet.named_clusters))
    if twin := min((name for name in names if "." in name and whole_number_in(name) in names), default=None):
        warning = (
            f"The clusters {twin!r} and {whole_number_in(twin)!r} differ, since they came as text; "
            "if they are one, send them as numbers, or upgrade the client."
        )
        scheduled.summary.warn(warning)
    return scheduled


def solve_window(job: WindowJob, effort: Effort = Effort.FULL) -> Scheduled:
    scheduled = allocate(job.fleet, job.memory, job.limit_ms, job.deadline_s, effort, job.number)
    scheduled.summary.window = job.number
    return scheduled


def window_rounds(job: WindowJob) -> Rounds[Scheduled]:
    """The same for a cell with sites, whose solves the caller hands out."""
    budget = _budget(job.limit_ms, job.deadline_s)
    scheduled = yield from rounds(job.fleet, budget, job.memory, Effort.FULL, job.number)
    scheduled.summary.window = job.number
    return _warn_of_twins(job.fleet, scheduled)


def solve_body(body: bytes, limits: Limits, form: GrantsAs = "list") -> bytes:
    """`POST /v1/solve`. Parsing is part of the job, because a large body would stall the event loop."""
    settings, reports = read_problem(limits.load(body))
    limits.check_problem(settings, reports)
    budget = Budget.start(settings.time_limit_ms)
    fleet = fleet_of(settings, reports, limits)
    scheduled = _warn_of_twins(fleet, schedule(fleet, budget))
    return Encoded(scheduled.summary, scheduled.grants).result_json(form)


def verify_body(body: bytes, limits: Limits) -> bytes:
    """`POST /v1/verify`."""
    settings, reports, claims = read_allocation(limits.load(body))
    limits.check_problem(settings, reports)
    return check(fleet_of(settings, reports, limits), claims).model_dump_json().encode()
