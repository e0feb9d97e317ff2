"""What the client tells a cell that was lost. Deleting a cell loses it, as a restart of the service does."""

import warnings
from collections import Counter
from math import remainder
from time import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mode3_client import Client
from tests.support.problems import report

pytestmark = pytest.mark.filterwarnings("ignore:.*has been restored:RuntimeWarning")


@pytest.fixture
def client(url, cell):
    with Client(url, cell.rpartition("/")[2]) as client:
        yield client


def served(result):
    return [grant.vehicle_id for grant in result.grants]


def test_the_first_step_after_a_loss_warns(api, cell, client):
    client.configure(clock="stepped")
    client.step(report())
    api.delete(cell)
    client.report(report("b"))
    with pytest.warns(RuntimeWarning, match="placed afresh") as caught:
        assert "placed afresh" in client.step().warnings[0]
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        assert client.step().warnings is None
        client.delete()
        client.configure(clock="stepped")
        assert client.step(report()).warnings is None


@pytest.mark.parametrize(("periods_ms", "kept"), [((20, 500), ["a", "b"]), ((500, 20), ["b"])])
def test_reports_age_by_the_periods_that_have_passed(api, cell, client, periods_ms, kept):
    client.configure(clock="stepped", period_ms=periods_ms[0])
    for reports in (report("a"), [], []):
        client.step(reports)
    client.configure(clock="stepped", period_ms=periods_ms[1])
    assert served(client.step(report("b"))) == kept
    api.delete(cell)
    assert served(client.step()) == kept


@pytest.mark.parametrize(("ttl_ms", "kept"), [(5000, ["a", "b"]), (300, ["b"])])
def test_reports_last_as_long_as_another_clients_settings_say(api, cell, client, ttl_ms, kept):
    settings = {"clock": "stepped", "report_ttl_ms": ttl_ms}
    api.put(cell, json=settings)
    client.step(report("a"))
    for _ in range(4 if ttl_ms < 1000 else 12):
        client.step(report("b"))
    api.delete(cell)
    api.put(cell, json=settings)
    assert served(client.step()) == kept


def test_new_settings_keep_the_vehicles_of_a_cell_that_was_lost(api, cell, client):
    client.configure(clock="stepped")
    client.step(report("a"))
    api.delete(cell)
    client.configure(clock="stepped", tolerance_mbps=1)
    assert served(client.step()) == ["a"]


LTE = {"clock": "stepped", "pool": "lte_10mhz"}
FLOWS = [(vehicle, flow) for vehicle in "ab" for flow in ("default", "warning")]
FIELDS = {
    "packet_bytes": [0, 190, 300, 300, 600],
    "arrival_ms": [None, -1500, -130, -40, -0.5, 0, 37.25, 95, 99.5, 130, 260, 1400],  # from the next window
    "interval_ms": [None, 0, 0, 30, 100, 100 / 3, 250],
    "delay_budget_ms": [None, None, 5, 20, 100, 400, 1000],
}
ROWS = st.tuples(st.sampled_from(FLOWS), *map(st.sampled_from, FIELDS.values()))
LISTS = st.lists(ROWS, min_size=1, max_size=4, unique_by=lambda row: (row[0], row[2]))
ACTIONS = st.one_of(
    st.tuples(st.sampled_from(["step", "step", "report"]), LISTS),
    st.tuples(st.sampled_from(["repeat", "wait"]), st.sampled_from([1, 1, 2, 13])),
    st.tuples(st.just("leave"), st.sampled_from("ab")),
    st.tuples(st.just("set_period"), st.sampled_from([20, 100, 300])),
)


def answers_in(result):
    """The vehicle, flow and arrival of each packet."""
    grants = result.grants
    if isinstance(grants, list):
        rows = [(g.vehicle_id, each.flow_id, each.arrival_ms) for g in grants for each in g.packets or ()]
    else:
        rows = zip(
            grants.vehicle_id.tolist(), grants.flow_id.tolist(), grants.arrival_ms.tolist(), strict=True
        )
    return [(name, flow_id, round(arrival_ms, 2)) for name, flow_id, arrival_ms in rows if flow_id]


class Run:
    """A simulator that keeps its own clock, and counts the answers."""

    def __init__(self, client, columns):
        self.client, self._step = client, client.step_columns if columns else client.step
        self.now_ms, self.rows, self.backdated, self.answers = 5000, [], [], Counter()
        self.leave = client.leave
        self.set_period(100)

    def set_period(self, period_ms):
        self.period_ms = period_ms
        self.client.configure(LTE, period_ms=period_ms, origin_ms=5000, report_ttl_ms=1e9)

    def report(self, rows):
        self.client.report(self._dated(rows))

    def step(self, rows):
        self._dated(rows)
        self.repeat(1)

    def wait(self, windows):
        self.rows = []
        self.repeat(windows)

    def repeat(self, windows):
        for _ in range(windows):
            self.backdated += [(row, self.now_ms, self.period_ms) for row in self.rows]
            result = self._step(self.rows)
            assert result.start_ms == self.now_ms
            self.now_ms += self.period_ms
            self.answers.update(answers_in(result))

    def finish(self):
        self.set_period(300)
        self.repeat(1)
        self.step([(flow, 0, None, None, None) for flow in FLOWS])
        self.wait(8)
        self.client.delete()

    def is_withdrawn(self, name, flow_id, arrival_ms):
        """Whether a report from after its arrival replaced it, unless it had been answered by then."""
        for row, now_ms, period_ms in self.backdated:
            first_ms, interval_ms = row["arrival_ms"], row["interval_ms"]
            if (row["vehicle_id"], row["flow_id"]) == (name, flow_id) and first_ms is not None:
                interval_ms = period_ms if interval_ms is None else interval_ms or 1e9
                restated = row["packet_bytes"] and abs(remainder(arrival_ms - first_ms, interval_ms)) < 0.01
                if first_ms <= arrival_ms < now_ms and not restated:
                    return True
        return False

    def _dated(self, rows):
        self.rows = [
            dict(
                zip(FIELDS, values, strict=True), vehicle_id=name, flow_id=flow_id, position_m=[ord(name), 0]
            )
            for (name, flow_id), *values in rows
        ]
        for row in self.rows:
            if row["arrival_ms"] is not None:
                row["arrival_ms"] += self.now_ms
        self.backdated += [(row, self.now_ms, self.period_ms) for row in self.rows]
        return self.rows


@given(st.lists(st.tuples(ACTIONS, st.booleans()), min_size=6, max_size=10), st.booleans())
@settings(max_examples=15)
def test_a_run_with_losses_answers_once_each_packet_of_an_unbroken_one(url, api, actions, columns):
    with Client(url, "whole") as one, Client(url, "broken", patience_s=1) as two:
        whole, broken = Run(one, columns), Run(two, columns)
        try:
            for (action, value), lost in actions:
                getattr(whole, action)(value)
                getattr(broken, action)(value)
                if lost:
                    api.delete("/v1/cells/broken")
        finally:
            whole.finish()
            broken.finish()
    assert [packet for packet, count in broken.answers.items() if count > 1] == []
    assert [
        packet for packet in whole.answers.keys() ^ broken.answers if not whole.is_withdrawn(*packet)
    ] == []


def packet(name="a", **fields):
    return {"vehicle_id": name, "packet_bytes": 300, "position_m": [ord(name), 0]} | fields


def run(api, cell, client, *steps, **settings):
    """The answers of each step. The cell is lost at each None."""
    client.configure(LTE, **settings)
    results = [api.delete(cell) and None if rows is None else client.step(rows) for rows in steps]
    return [answers_in(result) for result in results if result]


def test_a_pattern_that_is_reported_in_every_step_brings_no_packet_again(api, cell, client):
    cam = packet(arrival_ms=10, delay_budget_ms=1000)
    assert run(api, cell, client, cam, cam, None, cam, None, cam) == [
        [("a", "default", 10 + 100 * n)] for n in range(4)
    ]


def test_a_pattern_and_a_packet_outlast_the_recent_past(api, cell, client):
    rows = [packet(arrival_ms=30, interval_ms=2500), packet(flow_id="late", arrival_ms=2520, interval_ms=0)]
    idle = [packet("b", packet_bytes=0)]
    *_, last = run(api, cell, client, rows, *[idle] * 24, None, idle, report_ttl_ms=5000)
    assert last == [("a", "late", 2520), ("a", "default", 2530)]


def test_a_plain_report_is_restored_as_the_default_flow(api, cell, client):
    warning = packet(flow_id="warning", interval_ms=0)
    assert run(api, cell, client, packet(), warning, None, [])[-1] == [("a", "default", 200)]


def test_a_vehicle_that_lapsed_returns_without_its_flows(api, cell, client):
    cam, listener = packet(flow_id="cam"), packet(packet_bytes=0)
    answers = run(api, cell, client, cam, [], [], listener, None, listener, report_ttl_ms=200)
    assert answers == [[("a", "cam", 0)], [("a", "cam", 100)], [], [], []]


def test_a_vehicle_that_has_left_gets_its_denials(api, cell, client):
    client.configure(LTE)
    client.step(packet(arrival_ms=700, interval_ms=0))
    client.report(packet(flow_id="cam", arrival_ms=50))
    client.leave("a")
    api.delete(cell)
    (grant,) = client.step().grants
    assert [(each.arrival_ms, each.reason) for each in grant.packets] == [
        (50, "vehicle_left"),
        (700, "vehicle_left"),
    ]


def test_a_cell_that_came_back_by_itself_gets_the_clock_too(api, cell, client):
    api.put(cell, json=LTE | {"origin_ms": 60_000})
    client.step(packet(arrival_ms=60_010))
    api.delete(cell)
    api.put(cell, json=LTE)
    assert answers_in(client.step()) == [("a", "default", 60_110)]


def test_a_stream_misses_no_window_of_the_new_cell(api, cell, client):
    client.configure(LTE)
    grants = client.follow("a")
    client.step(packet(arrival_ms=10))
    assert next(grants).arrival_ms == 10
    api.delete(cell)
    for _ in range(3):
        client.step()
    assert [next(grants).arrival_ms for _ in range(3)] == [110, 210, 310]


@pytest.mark.parametrize("reads", [True, False], ids=["it reads its grants", "another reads them"])
def test_in_real_time_no_packet_is_answered_twice(api, url, cell, client, reads):
    client.configure(pool="lte_10mhz", period_ms=50, report_ttl_ms=60_000)
    now_ms = round(time() * 1000)
    cam = packet(arrival_ms=now_ms, interval_ms=50, delay_budget_ms=1000)
    client.report(
        [cam, packet(flow_id="late", arrival_ms=now_ms + 1500, interval_ms=0, delay_budget_ms=1000)]
    )
    answers, lost = [], False
    with Client(url, cell.rpartition("/")[2]) as other:
        for result in (client if reads else other).follow_cell():
            answers += answers_in(result)
            if len(answers) >= 3 and not lost:
                lost = api.delete(cell)
                client.report(cam)
            if ("a", "late", now_ms + 1500) in answers or result.start_ms > now_ms + 20_000:
                break
    assert max(Counter(answers).values()) == 1
    assert ("a", "late", now_ms + 1500) in answers
    arrivals_ms = sorted(arrival_ms for _, flow_id, arrival_ms in answers if flow_id == "default")
    assert not reads or set(np.diff(arrivals_ms)) == {50}
