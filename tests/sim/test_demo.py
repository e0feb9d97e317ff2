"""The real-time demos. Each is ended by what it has done, since a busy machine does less in a second."""

import json
import os
import signal
import subprocess
import sys
from itertools import islice

from mode3_client import Client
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


def test_the_demo_gets_grants_to_every_vehicle_with_no_conflict(api, url):
    summary = summary_once(lambda tally: tally.statuses.total() >= 3 * 40, api, url, streams=41)
    assert summary["vehicles"] == 40
    assert summary["fewest_grants"] >= 3
    for kind in summary["classes"]:
        assert kind["rate_mbps"] - 0.8 <= kind["min_mbps"] <= kind["max_mbps"] <= kind["rate_mbps"] + 0.8


def test_the_freeway_demo_sends_both_sizes_of_packet_and_warnings_with_no_conflict(api, url):
    def enough(tally):
        return len({size for size, _, _ in tally.formats}) == 3 and tally.formats.total() > 1000

    summary = summary_once(enough, api, url, "--freeway")
    reasons = set(summary["reasons"]) - {"vehicle_left"}
    # On a busy machine, packets expire, and those with little of their budget left crowd the first subframes.
    fell_behind = summary["late_windows"] or "deadline_passed" in reasons
    assert reasons <= ({"deadline_passed", "cluster_full", "subchannels_taken"} if fell_behind else set())
    assert {kind["packet_bytes"] for kind in summary["packets"]} == {190, 300, 600}
    assert sum(kind["grants"] for kind in summary["packets"]) >= summary["vehicles"]
    assert 0.5 < summary["expected_prr"] < 1


def test_the_city_demo_hands_vehicles_over_with_no_conflict(api, url):
    assert summary_once(lambda tally: tally.handovers, api, url, "--city")["handovers"] > 0


def test_the_demo_sums_up_after_a_ctrl_c_that_ends_its_service_too():
    with own_service("--workers", 1) as api, start(api.url) as demo:
        eventually(lambda: metric(api, "mode3_streams") > 40)
        demo.send_signal(signal.SIGINT)
        os.kill(api.pid, signal.SIGKILL)
        assert "Conflicts, counted by the vehicles: 0" in demo.stdout.read()
    assert demo.returncode == 0
