"""What `reliability` does with widths, with traffic that moves, and with what it is told of the radio."""

from itertools import islice

import numpy as np
import pytest

from mode3 import solve
from mode3.codec.problem import fleet_of, read_problem
from mode3.solver import Memory
from mode3.workers.jobs import allocate
from mode3_sim.traffic.scenarios import Freeway


def road(position_m, ids=None, radio=None, **solver):
    columns = {"vehicle_id": ids or list(range(len(position_m))), "packet_bytes": 300}
    return {
        "pool": "lte_10mhz",
        "radio": radio or {},
        "solver": {"objective": "reliability", **solver},
        "vehicles": {"columns": columns | {"position_m": np.asarray(position_m).tolist()}},
    }


def even(per_km, count=480):
    return np.column_stack([np.arange(count) * 1000 / per_km, np.zeros(count)])


def run(problems):
    memory = Memory()
    for window, problem in enumerate(problems):
        scheduled = allocate(fleet_of(*read_problem(problem)), memory, 80, None, window=window)
        memory = scheduled.memory
        yield scheduled.result()


def mean_width(result):
    return np.mean([len(grant.subchannels) for grant in result.grants])


@pytest.mark.parametrize(("per_km", "least", "most"), [(60, 5, 5), (180, 2, 2.7), (240, 2, 2.7)])
def test_packets_spread_over_spare_spectrum_and_share_it_in_dense_traffic(per_km, least, most):
    assert least <= mean_width(solve(road(even(per_km)), deterministic=True)) <= most


def test_widths_follow_traffic_that_thickens_and_thins_again():
    densities = [*range(100, 181, 10), *range(170, 79, -10)]
    results = list(run(road(even(per_km)) for per_km in densities))
    first, densest, last = results[0], results[densities.index(180)], results[-1]
    assert min(mean_width(first), mean_width(last)) > 4.5
    assert mean_width(densest) < 2.7
    assert densest.expected_prr > solve(road(even(180)), deterministic=True).expected_prr - 0.01


@pytest.mark.parametrize(("price", "settled", "most_moved"), [(None, 10, 0.03), (1e6, 1, 0.002)])
def test_moving_traffic_keeps_its_places(price, settled, most_moved):
    frames = islice(Freeway(123).frames(7), 20)
    results = list(run(road(frame.position_m, frame.ids, change_price=price) for frame in frames))
    assert np.mean([result.changed / len(result.grants) for result in results[settled:]]) <= most_moved


def test_the_expected_ratio_counts_the_receivers_that_are_there():
    near, far, cornered = (
        solve(road([[0, 0], [apart_m, 0]], radio=radio)).expected_prr
        for apart_m, radio in ((40, {}), (315, {}), (40, {"nlos_share": 0.5}))
    )
    assert near > 0.999
    assert 0.8 < far < 0.9
    assert 0.5 < cornered < 0.7


def test_nobody_moves_while_each_has_a_subframe_to_itself():
    problems = (road(even(50, count) + np.array([2 * count, 0])) for count in range(3, 12))
    assert [result.changed for result in run(problems)] == [0] * 9
