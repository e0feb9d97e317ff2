"""Congestion control. The pool has a fifth of the usual subframes, so that a hundred vehicles are a jam."""

import json
from collections import Counter, defaultdict

import numpy as np
import pytest

from mode3 import CellSettings, solve
from mode3.cell.core import Core
from mode3.cell.snapshots import core_of
from mode3.codec.intake import read_reports
from mode3.codec.limits import Limits
from mode3.store.snapshot import write_snapshot
from mode3.workers.jobs import solve_window
from tests.support.flows import RELIABLE, cell_of, flow

POOL = {"subframes": 20, "subchannels": 5, "subchannel_bandwidth_mhz": 1.8, "contiguous": True}
CONTROL = RELIABLE | {"congestion_control": True}
KINDS = {
    "periodic": lambda i, now_ms: {"arrival_ms": now_ms + i * 37 % 100, "interval_ms": 100},
    "single": lambda i, now_ms: {"arrival_ms": now_ms + i * 37 % 100, "interval_ms": 0},
    "plain": lambda i, now_ms: {},
    "rate": lambda i, now_ms: {"packet_bytes": None, "rate_mbps": 2, "cqi": 12},
}


def road(count, now_ms=0, kind="periodic", apart_m=8, own=lambda i: {}):
    return [flow(f"v{i}", x_m=i * apart_m) | KINDS[kind](i, now_ms) | own(i) for i in range(count)]


def run(reports, windows=30, solver=CONTROL, **fields):
    cell = cell_of(**{"pool": POOL, "solver": solver} | fields)
    return [cell.step(reports(now_ms)) for now_ms in range(0, 100 * windows, 100)]


def sent_ms(results):
    times = defaultdict(list)
    for result in results:
        for name, subframe in zip(result.grants.vehicle_id, result.grants.subframe, strict=True):
            if subframe >= 0:
                times[int(name[1:])].append(result.start_ms + 5 * subframe)
    return times


def thinned(results):
    grants = [result.grants for result in results]
    return Counter(int(name[1:]) for each in grants for name in each.vehicle_id[each.reason == "congestion"])


@pytest.mark.parametrize("kind", KINDS)
def test_a_jam_is_thinned_evenly_and_each_packet_is_answered_once(kind):
    results = run(lambda now_ms: road(100, now_ms, kind), 40)
    named = Counter(
        (name, result.start_ms if np.isnan(ms) else ms // 100 * 100)
        for result in results
        for name, ms in zip(result.grants.vehicle_id, result.grants.arrival_ms, strict=True)
    )
    assert {named[f"v{i}", ms] for i in range(100) for ms in range(0, 3900, 100)} == {1}

    settled = results[20:]
    advised = {ms for each in settled for ms in each.grants.advised_interval_ms[30:70].tolist()}
    assert len(advised) == 1
    assert (interval_ms := advised.pop()) >= 300
    for i in range(30, 70):
        assert np.diff(sent_ms(settled)[i]).mean() == pytest.approx(interval_ms, rel=0.1)
    sent = [np.count_nonzero(result.grants.subframe >= 0) for result in settled]
    assert max(sent) < 1.6 * min(sent)  # the flows take turns
    assert max(result.expected_prr for result in settled) < 0.45  # a thinned packet counts as lost


@pytest.mark.parametrize("kind", KINDS)
def test_a_quiet_road_gets_the_same_grants_with_and_without(kind):
    on, off = (run(lambda now_ms: road(30, now_ms, kind, 80), 6, solver) for solver in (CONTROL, RELIABLE))
    assert [result.grants for result in on] == [result.grants for result in off]
    assert not any(result.warnings for result in off)


def test_it_follows_a_jam_that_forms_and_clears_and_spares_the_road_beside_it():
    def beside(now_ms):
        return road(120, now_ms, own=lambda i: {"position_m": [i * 8 if i < 100 else i * 80 - 7200, 0]})

    results = run(lambda now_ms: road(100, now_ms, apart_m=8 if 1000 <= now_ms < 2500 else 100), 35)
    assert not thinned(results[:10] + results[26:])
    assert len(thinned(results[11:16])) == 100
    assert set(range(20, 80)) < set(thinned(run(beside, 10))) <= set(range(105))


def test_the_lowest_priority_goes_first_and_urgent_ones_never():
    def results(priorities):
        return run(lambda ms: road(100, ms, apart_m=18, own=lambda i: {"priority": priorities[i % 4]}), 12)

    assert {i % 4 for i in thinned(results([2, 7, 7, 4]))} == {1, 2}
    assert {i % 4 for i in thinned(results([2, 1, 2, 3]))} == {3}


@pytest.mark.parametrize("kind", KINDS)
def test_no_flow_is_silent_beyond_its_max_interval(kind):
    most = {"max_interval_ms": 300}
    times = sent_ms(run(lambda now_ms: road(100, now_ms, kind, own=lambda i: {} if i % 5 else most)))
    assert max(np.diff(times[i]).max() for i in range(0, 100, 5)) <= 300
    assert np.diff(times[51]).max() > 300


def test_the_advice_can_be_followed():
    grants = run(lambda now_ms: road(100, now_ms), 5)[-1].grants
    advice, advised_ms = (
        grants.advice[grants.reason == "congestion"][0],
        int(grants.advised_interval_ms.max()),
    )
    cures = {
        "advised_interval_ms": lambda i: {"interval_ms": advised_ms, "arrival_ms": i * 37 % advised_ms},
        "lower max_interval_ms": lambda i: {"max_interval_ms": 200},
        "priority 1 or 2": lambda i: {"priority": 2},
    }
    for words, own in cures.items():
        assert words in advice
        assert not thinned(run(lambda now_ms, own=own: road(100, now_ms, own=own), 8))


def test_repeats_go_before_first_copies():
    results = run(lambda now_ms: road(45, now_ms, apart_m=20), 12, CONTROL | {"repeats": True})[6:]
    assert thinned(results)
    assert not any(
        (each.grants.repeat_subframe[each.grants.advised_interval_ms > 0] >= 0).any() for each in results
    )


@pytest.mark.parametrize(
    "fields",
    [
        {"sites": [{"site_id": name, "position_m": [x_m, 0]} for name, x_m in (("a", 200), ("b", 600))]},
        {"pool": {"standard": "nr", "subcarrier_khz": 15, "subchannels": 2, "subchannel_blocks": 10}},
    ],
)
def test_other_cells_are_thinned_too(fields):
    results = run(lambda now_ms: road(150, now_ms, apart_m=1 if "pool" in fields else 5), 12, **fields)
    assert len(thinned(results)) == len(sent_ms(results[3:])) == 150


@pytest.mark.parametrize("kind", ["periodic", "single", "plain"])
def test_a_snapshot_goes_on_with_the_same_thinning(kind):
    def step(core):
        core.report(read_reports(road(100, core.next_start_ms, kind)))
        return core.finish(solve_window(core.begin())).encoded.column_result()

    core = Core(
        CellSettings(clock="stepped", period_ms=40, pool=POOL | {"subframes": 8}, solver=CONTROL), Limits()
    )
    assert thinned([step(core) for _ in range(13)])
    branch = core_of(json.loads(write_snapshot(core)), Limits())
    for _ in range(8):
        one, other = step(core), step(branch)
        assert (one.grants, one.busy_ratio) == (other.grants, other.busy_ratio)


def test_a_cell_that_it_would_help_says_so_once():
    results = run(lambda now_ms: road(100, now_ms), 12, RELIABLE)
    assert sum("congestion_control" in warning for each in results for warning in each.warnings or ()) == 1
    assert not thinned(results)


def test_the_busy_ratio_is_the_share_of_the_pool_in_use_nearby():
    near, far = (run(lambda _, m=m: road(10, 0, "plain", m), 2)[-1].busy_ratio for m in (1, 5000))
    assert (near, far) == pytest.approx((10 / 20, 1 / 20), abs=0.01)


def test_it_needs_reliability_and_a_cell():
    with pytest.raises(ValueError, match="set objective to 'reliability'"):
        CellSettings(solver={"congestion_control": True})
    assert "use a cell" in solve({"pool": POOL, "solver": CONTROL, "vehicles": [flow()]}).warnings[0]
