"""The scheduler as plain functions, with no server."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from mode3.codec.problem import Problem, fleet_of, read_allocation, read_problem
from mode3.schema.result import Grant, Result
from mode3.schema.verdict import Verdict

# The rest is imported where it is used, so that a client, which needs only the wire types, loads none of
# numba, SciPy and OR-Tools.
if TYPE_CHECKING:
    from mode3.rules.conflicts import ConflictMatrices


def solve(problem: Problem | Mapping[str, Any], *, deterministic: bool = False) -> Result:
    """Allocate one window, and verify the grants.

    With `deterministic`, the time limit is counted in units of work and not on the clock, so that
    the same problem always gets the same grants. Raises InputError for a problem that is not valid.
    """
    from mode3.planning import prepare
    from mode3.sites import schedule
    from mode3.solver import Budget

    settings, reports = read_problem(problem)
    prepare()
    budget = Budget.start(settings.time_limit_ms, deterministic)
    return schedule(fleet_of(settings, reports), budget).result()


def verify(
    problem: Problem | Mapping[str, Any],
    grants: Result | Mapping[str, Any] | Sequence[Grant | Mapping[str, Any]],
) -> Verdict:
    """Check a result, or any scheduler's grants, against conditions Type I to IV."""
    from mode3.planning import prepare
    from mode3.rules.verifier import check

    prepare()
    settings, reports, claims = read_allocation({"problem": problem, "grants": grants})
    return check(fleet_of(settings, reports), claims)


def conflict_matrices(problem: Problem | Mapping[str, Any]) -> "ConflictMatrices":
    """The paper's G̃, Q̃ and H̃ for a problem, with their factors G±, Q± and H±."""
    from mode3.planning import prepare
    from mode3.rules.conflicts import build_matrices

    prepare()
    fleet = fleet_of(*read_problem(problem))
    return build_matrices(fleet.clustering, fleet.settings.pool.subframes)
