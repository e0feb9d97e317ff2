"""What one window owes to those before it: a turn for the denied, and no needless change."""

from collections import Counter
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mode3 import Problem, solve, verify
from mode3.codec.problem import fleet_of, read_problem
from mode3.planning import recall
from mode3.solver import Memory
from mode3.workers.jobs import allocate
from tests.support.problems import family, places, problem, report, small_problems


def windows(document, limit_ms=80, memory=None):
    given_problem, memory = Problem(**document), memory or Memory()
    while True:
        scheduled = allocate(fleet_of(given_problem, given_problem.vehicles), memory, limit_ms, None)
        result, memory = scheduled.result(), scheduled.memory
        yield result


def longest_waits(results):
    waiting, longest = Counter(), Counter()
    for result in results:
        waiting = Counter(
            {g.vehicle_id: waiting[g.vehicle_id] + 1 for g in result.grants if g.subframe is None}
        )
        longest |= waiting
    return longest


def test_a_full_cluster_takes_turns():
    vehicles = [report(f"v{i}", cqi=15 - i, tolerance_mbps=5) for i in range(6)]
    assert longest_waits(islice(windows(problem(*vehicles)), 12)) == {f"v{i}": 2 for i in range(6)}


def test_nobody_starves_at_a_crossing_where_denying_one_serves_three():
    vehicles = [report("middle", ["a", "b", "c"]), *(report(name, name) for name in "abc")]
    waits = longest_waits(islice(windows(problem(*vehicles, subframes=1, subchannels=3)), 20))
    assert waits == {"middle": 5, "a": 1, "b": 1, "c": 1}


def test_nobody_starves_in_the_papers_topology_with_too_few_subframes():
    assert 1 <= max(longest_waits(islice(windows(family("overload")), 16)).values()) <= 6


@pytest.mark.parametrize("name", ["s1", "s2b", "tight"])
def test_unchanged_reports_change_no_grant(name):
    first, *later = islice(windows(family(name), limit_ms=10_000), 3)
    assert first.status == "optimal"
    assert [(result.changed, places(result.grants)) for result in later] == [(0, places(first.grants))] * 2


@given(small_problems())
def test_only_an_overloaded_cell_changes_grants_without_cause(document):
    first, second = islice(windows(document, limit_ms=10_000), 2)
    if all(grant.reason in (None, "no_usable_subchannel") or grant.subchannels for grant in first.grants):
        assert places(second.grants) == places(first.grants)
    assert second.changed == sum(
        a != b for a, b in zip(*(places(r.grants).values() for r in (first, second)), strict=True)
    )


def test_a_newcomer_moves_nobody_where_all_places_are_equal():
    old = [report(f"v{i}", [["a"], ["a", "b"], ["b"]][i % 3]) for i in range(6)]
    before = Problem(**problem(*old, subframes=8))
    memory = allocate(fleet_of(before, before.vehicles), Memory(), 80, None).memory
    second = next(windows(problem(report("new", "a"), *old, subframes=8), memory=memory))
    assert (second.changed, second.grants[0].status) == (0, "granted")


@given(small_problems(), st.data())
def test_old_places_that_now_conflict_are_not_issued_again(document, data):
    pool = document["pool"]
    place = st.tuples(st.integers(0, pool["subframes"] - 1), st.integers(1, 2 ** pool["subchannels"] - 1))
    ids = [vehicle["vehicle_id"] for vehicle in document["vehicles"]]
    subframe, mask, status = np.array([(*data.draw(place), data.draw(st.integers(0, 1))) for _ in ids]).T
    known = recall(None, fleet_of(*read_problem(document)))
    memory = known._replace(places=known.places._replace(subframe=subframe, mask=mask, status=status))
    result = next(windows(document, limit_ms=10_000, memory=memory))
    assert verify(document, result).valid
    assert result.sum_rate_mbps == pytest.approx(solve(document).sum_rate_mbps, abs=1e-4)
