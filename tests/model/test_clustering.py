from itertools import combinations
from math import dist

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mode3 import solve
from mode3.links.clustering import cluster
from tests.support.problems import problem, report


def at(name, x_m, clusters=None):
    return report(name, clusters, position_m=[x_m, 0])


@given(st.integers(0, 10**6), st.integers(1, 60), st.sampled_from([0, 40, 400, 3000]), st.integers(1, 30))
def test_all_within_the_stated_range_share_a_cluster_that_fits_the_pool(seed, count, extent_m, subframes):
    position_m = np.random.default_rng(seed).uniform(-extent_m, extent_m, (count, 2)) * [1, 0.2 + seed % 2]
    found = cluster([()] * count, position_m, np.ones(count, int), 150, subframes)
    member = np.zeros((count, found.count), int)
    member[np.arange(count).repeat(np.diff(found.starts)), found.clusters] = 1
    assert member.any(axis=1).all()
    assert member.sum(axis=0).max() <= subframes
    assert found.range_m == 150 or count > subframes
    for i, j in combinations(range(count), 2):
        if dist(position_m[i], position_m[j]) <= found.range_m and found.range_m > 0:
            assert member[i] @ member[j]
        elif dist(position_m[i], position_m[j]) > 1.36 * 150:
            assert not member[i] @ member[j]


@given(st.integers(0, 10**6), st.integers(2, 12))
def test_clusters_do_not_depend_on_the_windows_before(seed, subframes):
    rng = np.random.default_rng(seed)
    position_m = rng.uniform(0, 900, (30, 2)) * [1, 0.02]
    loads = [rng.poisson(mean, 30) for mean in rng.choice([0.1, 0.5, 2], 4)]

    def clusters(load):
        found = cluster([()] * 30, position_m, load, 150, subframes)
        return found.range_m, found.derived.listed(list(map(str, range(30))))

    for load, in_turn in zip(loads, list(map(clusters, loads)), strict=True):
        cluster([()], np.zeros((1, 2)), np.zeros(1, int), 150, subframes)
        assert clusters(load) == in_turn


def test_distant_vehicles_reuse_a_subframe_and_near_ones_do_not():
    result = solve(problem(at("a", 0), at("b", 149), at("c", 2000), at("d", 2010)))
    assert sorted(result.clusters.values()) == [["a", "b"], ["c", "d"]]
    assert [grant.status for grant in result.grants] == ["granted"] * 4


def test_the_result_says_when_the_range_shrank():
    result = solve(problem(*(at(f"v{i}", 40 * i) for i in range(8)), subframes=3))
    assert 0 < result.cluster_range_m < 150
    assert "shrank" in result.warnings[0]


def test_a_vehicle_without_clusters_avoids_a_near_one_that_names_its_own():
    result = solve(problem(at("a", 0), at("b", 20, clusters="@0"), subframes=2))
    assert result.grants[0].subframe != result.grants[1].subframe
    assert "@0" not in result.clusters
