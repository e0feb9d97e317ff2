"""A row's mask of blocked subchannels binds the search and the exact model."""

from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mode3 import solve
from mode3.codec.problem import fleet_of, read_problem
from mode3.planning import schedule
from mode3.solver import Budget
from tests.support.problems import small_problems


@given(small_problems(), st.integers(0, 1000))
def test_a_blocked_subchannel_is_as_good_as_an_unusable_one(document, seed):
    fleet = fleet_of(*read_problem(document))
    pool = fleet.settings.pool
    barred = np.random.default_rng(seed).random((len(fleet), pool.subframes, pool.subchannels)) < 0.4
    blocked = (barred @ (1 << np.arange(pool.subchannels))).astype(np.int32)
    found = schedule(replace(fleet, rows=replace(fleet.rows, blocked=blocked)), Budget.start(10_000)).result()
    for vehicle, own in zip(document["vehicles"], barred, strict=True):
        name = "cqi" if "cqi" in vehicle else "sinr_db"
        vehicle[name] = np.where(own, None, np.array(vehicle[name], object)).tolist()
    assert abs(found.sum_rate_mbps - solve(document).sum_rate_mbps) < 1e-4
    for grant, own in zip(found.grants, barred, strict=True):
        assert not any(own[grant.subframe, k] for k in grant.subchannels)
