"""The real-time demos. Each is ended by what it has done, since a busy machine does less in a second."""

import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack
from itertools import islice, pairwise

import pytest

from mode3 import Grant
from mode3_client import Client, Unreachable, session
from mode3_client.connection import Connection
from mode3_sim.cli import demo as command
from mode3_sim.live import roads
from mode3_sim.live.paper import Inboxes
from mode3_sim.service import local_service
from mode3_sim.tally import Tally
from tests.support.services import eventually, metric, own_service

MOST_WINDOWS = 1000
SPARE_WINDOWS = 10  # for the demo to hear what the test has heard


def start(url, *flags):
    arguments = [sys.executable, "-m", "mode3_sim", "demo", "--url", url, "--duration", "200", *flags]
    return subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True)


def summary_once(enough, api, url, *flags, streams=1):
    """The demo's summary, after a Ctrl-C that comes once the tally of its cell is enough."""
    with start(url, "--json", "--cell", "watched", *flags) as demo, Client(url, "watched") as watcher:
        try:
            eventually(lambda: api.get("/v1/cells/watched").is_success)
            eventually(lambda: metric(api, "mode3_streams") >= streams)
            tally, results = Tally(), islice(watcher.follow_columns(), MOST_WINDOWS)
            while not enough(tally):
                tally.add(next(results), 0)
            assert len(list(islice(results, SPARE_WINDOWS))) == SPARE_WINDOWS
        finally:
            demo.send_signal(signal.SIGINT)
        summary = json.load(demo.stdout)
        watcher.delete()
    assert (demo.returncode, summary["conflicts"]) == (0, 0)
    return summary


@pytest.mark.parametrize(("flags", "streams"), [((), 2), (("--per-vehicle",), 41)])
def test_the_demo_gets_grants_to_every_vehicle_with_no_conflict(api, url, flags, streams):
    summary = summary_once(lambda tally: tally.statuses.total() >= 3 * 40, api, url, *flags, streams=streams)
    assert summary["vehicles"] == 40
    assert sum(summary["solved_by"].values()) == summary["windows"]
    assert summary["fewest_grants"] >= 3
    for kind in summary["classes"]:
        assert kind["rate_mbps"] - 0.8 <= kind["min_mbps"] <= kind["max_mbps"] <= kind["rate_mbps"] + 0.8


def test_the_vehicles_count_each_windows_conflicts_once_and_none_between_windows():
    inboxes = Inboxes([{"vehicle_id": name, "rate_mbps": 3, "clusters": ["c1"]} for name in "ab"])
    for window in range(230):
        for name, subframe in (("a", window % 2), ("b", 1 if window % 10 == 1 else 1 - window % 2)):
            place = {"window": window, "subframe": subframe, "subchannels": [0], "rate_mbps": 3}
            inboxes.add(0, Grant.model_construct(vehicle_id=name, status="granted", **place))
    inboxes.finish()
    assert inboxes.conflicts == 23


@pytest.mark.parametrize("flag", ["--freeway", "--nr"])
def test_the_freeway_demo_sends_both_sizes_of_packet_and_warnings_with_no_conflict(api, url, flag):
    def enough(tally):
        return len({size for size, _, _ in tally.formats}) == 3 and tally.formats.total() > 1000

    summary = summary_once(enough, api, url, flag)
    assert {kind["packet_bytes"] for kind in summary["packets"]} == {190, 300, 600}
    assert sum(kind["grants"] for kind in summary["packets"]) >= summary["vehicles"]
    assert 0.5 < summary["expected_prr"] < 1


@pytest.mark.parametrize("lead_ms", [100, 200])
def test_the_freeway_demo_is_denied_nothing_while_it_keeps_its_pace(url, cell, monkeypatch, lead_ms):
    """In real time, a report is for a window that begins one to two periods later. Steps do the same."""
    monkeypatch.setattr(roads, "time", lambda: 1000)
    road, settings = roads.ROADS["freeway"]
    announcer, tally, frames = roads.Announcer(roads.LOAD, 0), Tally(), list(islice(road.frames(0), 20))
    with Client(url, cell.rpartition("/")[2]) as client:
        client.configure(settings, clock="stepped", origin_ms=1000 * 1000 + lead_ms)
        for before, frame in pairwise([frames[0], *frames]):
            roads.drive_to(frame, before, client, announcer)
            tally.add(client.step_columns(), frame.window)
    assert set(tally.reasons) <= {"vehicle_left"}
    assert {size for size, _, _ in tally.formats} == {190, 300, 600}
    assert (tally.formats.total() > 15 * road.vehicles, tally.conflicts) == (True, 0)


def test_the_city_demo_hands_vehicles_over_with_no_conflict(api, url):
    assert summary_once(lambda tally: tally.handovers, api, url, "--city")["handovers"] > 0


def test_the_demo_sums_up_after_a_ctrl_c_that_ends_its_service_too():
    with own_service("--workers", 1) as api, start(api.url) as demo:
        eventually(lambda: metric(api, "mode3_streams") == 2)
        demo.send_signal(signal.SIGINT)
        os.kill(api.pid, signal.SIGKILL)
        assert "Conflicts, counted by the vehicles: 0" in demo.stdout.read()
    assert demo.returncode == 0


def test_the_demo_outlasts_a_restart_of_its_service():
    def hears_the_fleet(api):
        eventually(lambda: metric(api, "mode3_streams") == 2)
        with Client(api.url, "demo") as watcher:
            results = (result for result in watcher.follow_columns() if len(result.grants) == 40)
            assert len(list(islice(results, SPARE_WINDOWS))) == SPARE_WINDOWS

    with ExitStack() as stack:
        with own_service("--workers", 1) as api:
            demo = stack.enter_context(start(api.url, "--json"))
            stack.callback(demo.kill)
            hears_the_fleet(api)
        with own_service("--workers", 1, "--port", api.base_url.port) as api:
            hears_the_fleet(api)
            demo.send_signal(signal.SIGINT)
            summary = json.load(demo.stdout)
        assert (demo.wait(), summary["restarts"], summary["conflicts"]) == (0, 1, 0)


def test_a_service_that_answers_as_patience_ends_gets_its_cell_back(api, url, cell, monkeypatch):
    """A service that is starting keeps a request waiting, and then says that the cell has begun anew."""
    with Client(url, cell.rpartition("/")[2]) as client:
        client.configure(clock="stepped", pool={"subframes": 5})
        api.delete(cell)
        api.put(cell, json={"clock": "stepped"})
        now_s, send = [0], Connection.send

        def slow_start(*arguments):
            if not now_s[0]:
                now_s[0] = 1
                raise Unreachable("away", "unreachable")
            now_s[0] = 60
            return send(*arguments)

        monkeypatch.setattr(session, "monotonic", lambda: now_s[0])
        monkeypatch.setattr(Connection, "send", slow_start)
        assert (client.info().pool.subframes, client.restarts) == (5, 1)


def test_the_demo_tells_its_services_faults_in_words_and_leaves_slowness_to_the_summary(capsys):
    service = """if 1:
        import logging, sys
        from mode3.telemetry.logs import configure_logs, log
        configure_logs("warning", True)
        print("mode3 is compiling", file=sys.stderr)
        for cause in ("hung", "busy", "died"):
            log(logging.ERROR, "solver_fault", cause=cause, detail=f"it {cause}")
        log(logging.WARNING, "cell_suspended", cell="demo")
        print('{"url": "none"}')
    """
    with local_service(command=[sys.executable, "-c", service], on_log=command._show_log):
        pass
    said = capsys.readouterr().err.splitlines()
    assert said == ["mode3 is compiling", "warning: the service logged solver_fault: it died"]


@pytest.mark.parametrize(
    ("late", "faults", "proved", "sentences"),
    [(2, 1, 190, 0), (30, 0, 190, 1), (0, 30, 190, 1), (0, 0, 4, 1), (30, 30, 4, 1)],
)
def test_the_demo_says_once_that_the_machine_is_too_slow(capsys, late, faults, proved, sentences):
    figures = {"late_windows": late, "solver_faults": faults, "solve_ms": {"median": 9, "p99": 9}}
    command._describe_windows(
        {
            "windows": 200,
            "optimal_windows": proved,
            "classes": [],
            "solved_by": {"cpsat": 198, "search": 2},
            "restarts": 0,
            "conflicts": 0,
        }
        | figures
    )
    printed = capsys.readouterr()
    assert printed.err.count("too slow") == sentences
    assert "Solved by: CP-SAT in 198, the search in 2" in printed.out
