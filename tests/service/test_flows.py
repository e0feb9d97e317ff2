"""Flows, as a user meets them: over HTTP, and through the Python client."""

from collections import Counter
from time import time

import numpy as np
import pytest

from mode3.recording.replay import replay
from mode3_client import Client, ServiceError
from tests.support.services import metric, own_service

SETTINGS = {"clock": "stepped", "pool": "lte_10mhz", "solver": {"objective": "reliability"}}
PERIOD_MS, WINDOWS = 100, 6


@pytest.fixture
def client(url, cell):
    with Client(url, cell.rpartition("/")[2]) as client:
        client.configure(SETTINGS)
        yield client


def row(name, **fields):
    return {"vehicle_id": name, "packet_bytes": 300, "position_m": [15 * name, 0]} | fields


def traffic(window):
    """CAMs with their own offsets, a warning in each window, a listener and a plain vehicle."""
    cams = [row(i, flow_id="cam", arrival_ms=8.25 * i, interval_ms=(50, 100, 300)[i % 3]) for i in range(12)]
    arrival_ms = PERIOD_MS * window + 90
    warning = row(
        window, flow_id="denm", arrival_ms=arrival_ms, interval_ms=0, delay_budget_ms=20, priority=1
    )
    return [*cams, warning, row(12, packet_bytes=0), row(13)]


def budgets_ms(until_ms):
    """Of each packet of that traffic that arrives before then."""
    budgets = {(str(n), "denm", PERIOD_MS * n + 90): 20 for n in range(WINDOWS)}
    for cam in traffic(0)[:12]:
        for arrival_ms in np.arange(cam["arrival_ms"], until_ms, cam["interval_ms"]).tolist():
            budgets[str(cam["vehicle_id"]), "cam", arrival_ms] = min(cam["interval_ms"], 100)
    return budgets


def packets_in(results):
    return [
        (grant.vehicle_id, each.flow_id, each.arrival_ms, each.send_ms)
        for result in results
        for grant in result.grants
        for each in grant.packets or ()
    ]


@pytest.mark.parametrize("objective", ["reliability", "sum_rate"])
def test_each_packet_is_sent_once_within_its_budget_and_its_window_verifies(api, cell, client, objective):
    client.configure(SETTINGS, solver={"objective": objective})
    results = [client.step(traffic(window)) for window in range(WINDOWS)]
    sent, budgets = packets_in(results), budgets_ms(WINDOWS * PERIOD_MS)
    assert max(Counter(packet[:3] for packet in sent).values()) == 1
    overdue = {
        packet for packet, budget_ms in budgets.items() if packet[2] + budget_ms <= WINDOWS * PERIOD_MS
    }
    assert {packet[:3] for packet in sent} >= overdue
    assert all(0 <= send_ms - packet[2] < budgets[*packet] for *packet, send_ms in sent)
    for window, result in enumerate(results):
        assert result.start_ms == PERIOD_MS * window
        assert {"12", "13"} & {grant.vehicle_id for grant in result.grants} == {"13"}
        problem = api.get(f"{cell}/windows/{window}/problem").json()
        for form in ("list", "columns"):
            served = api.get(f"{cell}/windows/{window}", params={"grants": form}).json()
            verdict = api.post("/v1/verify", json={"problem": problem, "grants": served}).json()
            assert verdict["valid"], verdict
        assert client.verify(problem, result).valid
        result.grants.pop(0)
        assert not client.verify(problem, result).valid


def test_columns_say_what_lists_do(url, client):
    with Client(url, "columns") as other:
        other.configure(SETTINGS)
        for window in range(3):
            rows = traffic(window)
            columns = {name: [each.get(name) for each in rows] for name in set().union(*rows)}
            grants = other.step_columns({"columns": columns}).grants
            timed = grants.flow_id != ""
            found = (
                column[timed].tolist()
                for column in (grants.vehicle_id, grants.flow_id, grants.arrival_ms, grants.send_ms)
            )
            assert list(zip(*found, strict=True)) == packets_in([client.step(rows)])
            assert (grants.vehicle_id[~timed].tolist(), np.isnan(grants.arrival_ms[~timed]).all()) == (
                ["13"],
                True,
            )
        other.delete()


def test_rows_are_matched_with_their_vehicles(client):
    client.report([row(3, arrival_ms=500, interval_ms=0), row(3, packet_bytes=0)])
    client.leave(3)
    grants = client.step_columns([row(2, interval_ms=50), row(1), row(4, packet_bytes=0)]).grants
    assert grants.vehicle_id.tolist() == ["1", "2", "2", "3"]
    assert grants.owners([4, 2, 2, 1]).tolist() == [3, 1, 1, -1]
    assert grants.rows([3, 1]).tolist() == [3, 0]
    for name, count in ((2, 2), (4, 0)):
        with pytest.raises(KeyError, match=f"has {count} rows; with flows, use owners"):
            grants.rows([name])


def test_a_reader_that_lags_gets_every_answer_and_nothing_in_between(client):
    report = row(1, arrival_ms=10, interval_ms=300)
    stream = client.follow(1)
    first = client.step(report).grants[0]
    assert next(stream) == first
    assert [len(client.step(report).grants) for _ in range(10)] == [0, 0, 1] * 3 + [0]
    polled = [first]
    while grant := client.grant(1, after=polled[-1].window, wait_ms=0):
        polled.append(grant)
    assert [grant.arrival_ms for grant in polled] == [10, 310, 610, 910]
    assert [next(stream) for _ in range(3)] == polled[1:]
    assert client.grant(1) == polled[-1]


def test_a_real_time_cell_goes_by_unix_time(api, cell, client):
    client.configure(pool="lte_10mhz", period_ms=50, report_ttl_ms=60_000)
    start_ms = int(
        api.post(f"{cell}/reports", json=row(2, interval_ms=0, delay_budget_ms=1000)).headers[
            "Mode3-Start-Ms"
        ]
    )
    assert abs(start_ms - 1000 * time()) < 5000
    assert client.grant(2, wait_ms=20_000).arrival_ms == start_ms

    first_ms = round(1000 * time()) + 300.5
    client.report(row(1, arrival_ms=first_ms, interval_ms=70, delay_budget_ms=1000))
    packets, after = [], 0
    while len(packets) < 5:
        grant = client.grant(1, after, wait_ms=20_000)
        packets, after = packets + grant.packets, grant.window
    assert [each.arrival_ms for each in packets] == [first_ms + 70 * n for n in range(len(packets))]
    assert all(0 <= each.send_ms - each.arrival_ms < 1000 for each in packets)
    assert all(each.send_ms == each.on_air_unix_ms for each in packets)


def test_a_recording_replays_to_the_same_answers(tmp_path):
    with own_service("--record", tmp_path, "--workers", 1) as api, Client(api.url, "road") as client:
        client.configure(SETTINGS, origin_ms=50)
        results = [client.step(traffic(window)) for window in range(WINDOWS - 1)]
        client.leave(4)
        client.configure(SETTINGS, origin_ms=50, period_ms=20)
        results += [client.step(), client.step(row(0, arrival_ms=0, interval_ms=0))]
    (file,) = tmp_path.iterdir()
    replayed = list(replay(file, {}, pytest.fail))
    assert packets_in(window.recorded for window in replayed) == packets_in(results)
    assert [window.same_grants for window in replayed] == [True] * len(results)


def test_metrics_count_packets_and_their_delay(api, cell, client):
    singles = [row(1, arrival_ms=arrival_ms, interval_ms=0) for arrival_ms in (-500, 3, 40, 900)]
    sent = [packet for packet in packets_in([client.step([*singles, row(2)])]) if packet[3] is not None]
    labels = {"cell": cell.rpartition("/")[2]}
    counts = [metric(api, "mode3_packets_total", status=status, **labels) for status in ("granted", "denied")]
    assert (counts, metric(api, "mode3_pending_packets", **labels)) == ([2, 1], 1)
    delay_ms = sum(send_ms - arrival_ms for *_, arrival_ms, send_ms in sent)
    assert metric(api, "mode3_packet_delay_seconds_total", **labels) == pytest.approx(delay_ms / 1000)


REFUSED = {
    "ninth flow": [row(1, flow_id=n) for n in range(8)],
    "more than 10 s after": [row(1, arrival_ms=10_101)],
    "only packets have flows": [
        {"vehicle_id": 2, "rate_mbps": 1, "cqi": 9, "clusters": "c", "flow_id": "cam"}
    ],
    "has flows of packets": [{"vehicle_id": 1, "rate_mbps": 1, "cqi": 9, "clusters": "c"}],
    "interval_ms": [row(1, interval_ms=5)],
    "delay_budget_ms": [row(1, delay_budget_ms=1001)],
    "packets pending": [row(1, arrival_ms=n, interval_ms=0) for n in range(200, 1300)],
}


@pytest.mark.parametrize("words", REFUSED)
def test_a_refusal_changes_nothing_in_the_cell_or_in_what_the_client_restores(api, cell, client, words):
    client.step(row(1, flow_id="cam", arrival_ms=10))
    reports = [row(3), row(1, flow_id="cam", arrival_ms=150), *REFUSED[words]]
    for route, body in (("reports", reports), ("windows", {"reports": reports})):
        refusal = api.post(f"{cell}/{route}", json=body)
        assert (refusal.is_client_error, words in refusal.json()["message"]) == (True, True)
    with pytest.raises((ServiceError, ValueError), match=words):
        client.step(reports)
    results = [client.step()]
    api.delete(cell)
    with pytest.warns(RuntimeWarning, match="restored"):
        results.append(client.step())
    assert [[(g.vehicle_id, len(g.packets), g.arrival_ms) for g in result.grants] for result in results] == [
        [("1", 1, 110)],
        [("1", 1, 210)],
    ]


def test_the_clock_of_a_cell_with_flows_cannot_be_set_back(api, cell, client):
    client.configure(SETTINGS, origin_ms=5000)
    client.step(row(1, arrival_ms=5010))
    refusal = api.put(cell, json=SETTINGS).json()
    assert (refusal["details"][0]["field"], "give 5000" in refusal["message"]) == ("origin_ms", True)
    assert client.step().grants[0].arrival_ms == 5110
