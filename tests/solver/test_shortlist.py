"""Patterns are listed on demand, which must change nothing but the work."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mode3.codec.problem import fleet_of, read_problem
from mode3.planning import recall, schedule
from mode3.solver import Budget, Memory
from mode3.solver.problem import patterns
from mode3.solver.problem.instance import Instance
from tests.support.problems import mixed_problems


def listed(found, row):
    own = slice(found.starts[row], found.ends[row])
    return [column[own].tolist() for column in found[2:]]


@given(mixed_problems(objective="reliability"), st.randoms())
def test_rows_listed_one_by_one_have_the_patterns_of_all_at_once(document, random):
    fleet = fleet_of(*read_problem(document))
    lazy, eager = (Instance(fleet, recall(None, fleet)) for _ in range(2))
    foreseen, whole = lazy.best_utility.copy(), eager.shortlist.covering(eager.everyone)
    for row in random.sample(range(len(fleet.rows)), len(fleet.rows)):
        assert listed(lazy.shortlist.covering(np.array([row])), row) == listed(whole, row)
    assert foreseen.tolist() == eager.best_utility.tolist()


def road(count, crowd=0):
    """Vehicles 10 m apart, and at their end a crowd in one cluster."""
    vehicles = [{"vehicle_id": i, "position_m": [10 * i, 0]} for i in range(count)]
    vehicles += [{"vehicle_id": f"c{i}", "clusters": "crowd", "position_m": [-100, 0]} for i in range(crowd)]
    reports = [vehicle | {"packet_bytes": 190} for vehicle in vehicles]
    problem = {"pool": "lte_10mhz", "solver": {"objective": "reliability"}, "vehicles": reports}
    return fleet_of(*read_problem(problem))


@pytest.fixture
def rows_listed(monkeypatch):
    rows, select = [], patterns._select
    monkeypatch.setattr(patterns, "_select", lambda *given: (rows.extend(given[1]), select(*given)))
    return rows


def test_a_window_with_no_time_left_lists_only_its_newcomer(rows_listed):
    memory = schedule(road(1000), Budget.start(80, deterministic=True), Memory()).memory
    rows_listed.clear()
    late = schedule(road(1001), Budget.start(0), memory)
    assert (rows_listed, late.summary.changed, late.grants.subframe.min() >= 0) == ([1000], 0, True)


def test_nor_does_it_list_the_whole_road_for_a_vehicle_that_finds_no_room(rows_listed):
    fleet = road(1000, crowd=101)
    memory = schedule(fleet, Budget.start(80, deterministic=True), Memory()).memory
    rows_listed.clear()
    late = schedule(fleet, Budget.start(0), memory)
    assert len(rows_listed) < 200
    assert (late.summary.status, np.count_nonzero(late.grants.subframe < 0) > 0) == ("feasible", True)
