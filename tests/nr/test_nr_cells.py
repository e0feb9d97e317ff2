"""Problems and cells on NR pools."""

import json
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mode3 import solve, verify
from mode3_client import Client
from tests.support import brute_force
from tests.support.flows import RELIABLE, cell_of, flow
from tests.support.problems import mixed_problems

REPEATS = RELIABLE | {"repeats": True}
SPACINGS = (15, 30, 60)
# Counted out in the order in which TS 38.214, 8.1.5, numbers them, for five subchannels.
FRIVS = [(width, s2, s3) for width in range(1, 6) for s3, s2 in product(range(6 - width), repeat=2)]
TRIVS = {0: []} | {gap: [gap] for gap in range(1, 32)}
for t1, t2 in combinations(range(1, 32), 2):
    TRIVS[30 * (t2 - t1 - 1) + t1 + 31 if t2 - t1 <= 16 else 30 * (31 - t2 + t1) + 62 - t1] = [t1, t2]


def pool_of(subcarrier_khz):
    return {"standard": "nr", "subcarrier_khz": subcarrier_khz}


def road(count, spacing_m, **fields):
    return [flow(i, (190, 300, 900)[i % 3], spacing_m * i, **fields) for i in range(count)]


@pytest.mark.parametrize("subcarrier_khz", SPACINGS)
@settings(max_examples=25)
@given(data=st.data())
def test_tiny_problems_agree_with_a_brute_force(subcarrier_khz, data):
    document = data.draw(mixed_problems(subcarrier_khz))
    result, (*counts, sum_rate_mbps) = solve(document), brute_force.optimum(document)
    statuses = [grant.status for grant in result.grants]
    assert (result.status, verify(document, result).valid) == ("optimal", True)
    assert len(statuses) - statuses.count("denied") == sum(counts[: len(counts) // 2])
    assert statuses.count("granted") == sum(counts[len(counts) // 2 :])
    assert result.sum_rate_mbps == pytest.approx(sum_rate_mbps, abs=1e-3)


@pytest.mark.parametrize("subcarrier_khz", SPACINGS)
def test_every_dci_decodes_to_its_grant(url, subcarrier_khz):
    slot_ms, copies = 15 / subcarrier_khz, set()
    with Client(url, f"nr{subcarrier_khz}") as client:
        client.configure(clock="stepped", pool=pool_of(subcarrier_khz), solver=REPEATS, origin_ms=10_230)
        cars = [car | {"mcs": 14} if i % 2 else car for i, car in enumerate(road(60, 45))]
        result = client.step(
            [*cars, flow("late", x_m=9000, arrival_ms=10_330 - 2 * slot_ms, interval_ms=0, delay_budget_ms=1)]
        )
        client.delete()
    assert result.slot_ms == slot_ms
    for grant in result.grants:
        dci, later = grant.dci_3_0, grant.repeats or []
        (width, *starts), gaps = FRIVS[dci.friv], TRIVS[dci.triv]
        named = zip([0, *gaps], [dci.lowest_subchannel, *starts], strict=False)
        assert [(grant.subframe + gap, [*range(k, k + width)]) for gap, k in named] == [
            (copy.subframe, copy.subchannels) for copy in (grant, *later)
        ]
        assert all(copy.send_ms == 10_230 + copy.subframe * slot_ms for copy in (grant, *later))
        assert (grant.dci_5a, grant.repeat) == (None, next(iter(later), None))
        assert 10 * grant.sfn + grant.slot_number * slot_ms == grant.send_ms % 10_240
        copies.add(1 + len(later))
    assert copies > {3}


def test_a_third_copy_loses_less_than_two_on_a_quiet_road():
    problem = {"pool": "nr_20mhz", "solver": REPEATS, "vehicles": road(20, 50)}
    thrice, once = solve(problem), solve(problem | {"solver": RELIABLE})
    assert all(len(grant.repeats) == 2 for grant in thrice.grants)
    assert 1 - thrice.expected_prr < 0.3 * (1 - once.expected_prr)


@pytest.mark.parametrize("sites", [None, {"spacing_m": 500}])
def test_reservations_in_half_slots_stand_still_on_a_parked_road(sites):
    cell = cell_of(pool="nr_20mhz", solver=REPEATS, sites=sites, report_ttl_ms=1e6)
    cell.step([flow(i, x_m=25 * i, arrival_ms=1.3 * i, interval_ms=100 * (1 + i % 3)) for i in range(60)])
    last = [cell.step([]) for _ in range(29)][-6:]
    assert sum(result.changed for result in last) == 0
    assert any((result.grants.send_ms % 1 == 0.5).any() for result in last)


@pytest.mark.parametrize("subcarrier_khz", SPACINGS)
@pytest.mark.parametrize("solver", [RELIABLE, REPEATS, {"objective": "sum_rate"}], ids=str)
def test_a_platoon_with_3_ms_budgets_is_sent_in_time_beside_other_traffic(solver, subcarrier_khz):
    cell = cell_of(pool=pool_of(subcarrier_khz), solver=solver, report_ttl_ms=1e6)
    times = {"interval_ms": 20, "delay_budget_ms": 3, "priority": 2}
    platoon = [flow(f"p{i}", x_m=400 + 12 * i, arrival_ms=100.1 + 2.3 * i, **times) for i in range(8)]
    others = [flow(i, x_m=8 * i, arrival_ms=37 * i % 100) for i in range(120)]
    delays_ms = []
    for reports in (others + platoon, [], [], [], []):
        grants = cell.step(reports).grants
        assert set(grants.status) == {"granted"}
        last_ms = np.max([grants.send_ms, grants.repeat_send_ms, grants.repeat2_send_ms], axis=0)
        delays_ms += [*(last_ms - grants.arrival_ms)[np.strings.startswith(grants.vehicle_id, "p")]]
    assert (len(delays_ms), min(delays_ms) >= 0, max(delays_ms) < 3) == (8 * 20, True, True)


def test_a_snapshot_goes_on_with_the_same_grants(url):
    cars = [flow(i, x_m=40 * i, arrival_ms=1.3 * i, interval_ms=100 * (1 + i % 3)) for i in range(30)]
    with Client(url, "saved") as saved, Client(url, "restored") as restored:
        solver = REPEATS | {"congestion_control": True}
        saved.configure(clock="stepped", pool="nr_20mhz", solver=solver, report_ttl_ms=1e6)
        for reports in (cars, *[[]] * 19):  # until the reservations rest
            saved.step(reports)
        restored.restore(saved.snapshot())
        for _ in range(3):
            one, other = saved.step(), restored.step()
            assert one.grants == other.grants
        assert any(len(grant.repeats) == 2 for grant in one.grants)
        assert json.loads(saved.snapshot())["state"] == json.loads(restored.snapshot())["state"]
        saved.delete()
        restored.delete()


def test_measured_links_keep_a_sender_from_drowning_another():
    pool = pool_of(30) | {"subframes": 2, "subchannels": 1}
    cars = [flow(name, x_m=x_m) for name, x_m in (("a", 0), ("b", 20), ("c", 5000), ("d", 5020))]
    cars[1]["path_loss_db"], cars[2]["power_dbm"] = {"c": 70}, 20
    problem = {"pool": pool, "solver": RELIABLE, "vehicles": cars}
    result = solve(problem)
    assert verify(problem, result).valid
    assert result.grants[0].subframe != result.grants[2].subframe


def test_a_cell_changes_its_standard_and_keeps_its_flows(url):
    with Client(url, "both") as client:
        statuses = []
        for pool in ("nr_20mhz", "lte_10mhz", "nr_40mhz"):
            client.configure(clock="stepped", pool=pool, solver=REPEATS)
            first = [flow("a", arrival_ms=0), flow("b", x_m=9, arrival_ms=0, mcs=25)]
            statuses.append([grant.reason for grant in client.step([] if statuses else first).grants])
        client.delete()
    assert statuses == [[None, None], [None, "packet_too_large"], [None, None]]
