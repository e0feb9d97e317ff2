"""The benchmark of a million windows, on a few hundred."""

from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.endurance import FAULTS, conflicts, run_episode


@pytest.mark.parametrize("episode", range(6))
def test_an_episode_has_no_fault(episode):
    tally = run_episode((episode, 50))
    assert (tally["windows"], [tally[name] for name in FAULTS]) == (50, [0] * len(FAULTS))


@pytest.mark.parametrize(
    ("other", "subframe", "mask", "expected"),
    [("mate", 0, 2, 1), ("mate", 1, 1, 0), ("hidden", 0, 3, 1), ("hidden", 0, 2, 0), ("far", 0, 1, 0)],
)
def test_the_count_finds_planted_conflicts(other, subframe, mask, expected):
    clusters = {"v": {"a"}, "mate": {"a", "b"}, "hidden": {"b", "c"}, "far": {"c"}}
    grants = SimpleNamespace(ids=["v", other], subframe=np.array([0, subframe]), mask=np.array([1, mask]))
    assert conflicts(grants, clusters) == expected
