import re
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

from tests.support.problems import report
from tests.support.services import events, eventually, metric, stalled_listener


def step(api, cell, times=1, reports=None):
    for _ in range(times):
        result = api.post(f"{cell}/windows", json={"reports": reports or [report("v1"), report("v2")]})
    return result.json()


def test_streams_opened_before_any_report_get_each_window(api, cell):
    with api.stream("GET", f"{cell}/vehicles/v2/grants") as own, api.stream("GET", f"{cell}/grants") as whole:
        results = [step(api, cell) for _ in range(2)]
        assert own.headers["content-type"].startswith("text/event-stream")
        assert list(islice(events(own), 2)) == [(i, result["grants"][1]) for i, result in enumerate(results)]
        assert list(islice(events(whole), 2)) == list(enumerate(results))


def test_a_stream_begins_with_the_latest_or_resumes_after_the_last_event(api, cell):
    step(api, cell, times=8)
    for last, expected in ((None, [7]), ("1", [2, 3, 4, 5, 6, 7]), ("900", [7]), ("junk", [7])):
        headers = {"Last-Event-ID": last} if last else {}
        with api.stream("GET", f"{cell}/vehicles/v1/grants", headers=headers) as stream:
            assert [number for number, _ in islice(events(stream), len(expected))] == expected


def test_a_long_poll_waits_for_a_later_window(api, cell):
    step(api, cell)
    path = f"{cell}/vehicles/v1/grant"
    assert api.get(path).json()["window"] == 0
    assert api.get(path, params={"after": 0, "wait_ms": 10}).status_code == 204
    with ThreadPoolExecutor() as thread:
        waiting = thread.submit(api.get, path, params={"after": 0, "wait_ms": 20_000})
        eventually(lambda: metric(api, "mode3_streams"))
        step(api, cell)
        assert waiting.result().json()["window"] == 1


def test_a_stalled_listener_holds_up_nobody_and_skips_to_the_latest(url, api, cell):
    # Long ids make each result large enough to fill the sockets' buffers.
    reports = [report(f"{i:0128}", [f"{i}-{j:0100}" for j in range(25)], cqi=0) for i in range(80)]
    with stalled_listener(url, f"{cell}/views") as stream:
        eventually(lambda: metric(api, "mode3_streams"))
        assert step(api, cell, 50, reports)["window"] == 49
        stream.settimeout(20)
        received = bytearray()
        while b"id: 49\n" not in received[-70_000:]:
            received += stream.recv(65_536)
    assert len(re.findall(rb"id: \d+\n", received)) < 40
    eventually(lambda: metric(api, "mode3_streams") == 0)
