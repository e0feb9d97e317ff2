"""Each limit, on a service that has little memory to spare."""

import json
import os
import signal
import socket
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from select import select

import httpx
import psutil
import pytest

from tests.support.problems import family, problem, report
from tests.support.services import JSON, eventually, metric, own_service

SPARE_MB = 400
OVERSIZE = {
    "max-nesting": lambda: b"[" * 100_000,
    "max-vehicles": lambda: b'{"vehicles":[%b0]}' % (b"{}," * 5_000_000),
    "max-patterns": lambda: json.dumps(
        problem(*(report(i, i) for i in range(4000)), subframes=1000, subchannels=8)
    ),
    "max-clusters-per-vehicle": lambda: json.dumps(problem(report(clusters=list(range(300))))),
    "max-clusters": lambda: json.dumps(
        problem(*(report(i, [f"{i}-{j}" for j in range(200)]) for i in range(30)))
    ),
    "max-time-limit-ms": lambda: json.dumps(problem(time_limit_ms=1e7)),
}


@pytest.fixture(scope="module")
def api():
    limits = ("--max-cells", 3, "--max-streams", 2, "--max-running-solves", 1, "--max-queued-solves", 1)
    with own_service(*limits) as client:
        client.post("/v1/solve", json=problem(report()))
        client.timeout = httpx.Timeout(10)
        service = psutil.Process(client.pid)
        for process in (service, *service.children()) if psutil.LINUX else ():
            process.rlimit(psutil.RLIMIT_DATA, (process.memory_info().data + SPARE_MB * 2**20,) * 2)
        yield client


@pytest.mark.parametrize("flag", OVERSIZE)
def test_an_oversize_problem_is_refused_with_the_flag_that_raises_the_limit(api, flag):
    reply = api.post("/v1/solve", content=OVERSIZE[flag](), headers=JSON)
    assert reply.status_code in (413, 422)
    assert reply.json()["message"].endswith(f"--{flag}")


def test_a_declared_gigabyte_is_refused_before_it_is_sent(api):
    with socket.create_connection(("127.0.0.1", api.base_url.port), timeout=10) as raw:
        raw.sendall(b"POST /v1/solve HTTP/1.1\r\nHost: test\r\nContent-Length: 1000000000\r\n\r\n")
        assert raw.recv(100).startswith(b"HTTP/1.1 413")


def test_a_body_of_undeclared_length_is_cut_off(api):
    reply = api.post("/v1/cells/default/reports", content=(b" " * 2**20 for _ in range(40)), headers=JSON)
    assert (reply.status_code, reply.json()["message"][-13:]) == (413, "--max-body-mb")


def test_a_cell_cannot_be_filled_past_its_limit_batch_by_batch(api, cell):
    def post(first):
        return api.post(f"{cell}/reports", json=[report(i) for i in range(first, first + 3000)]).status_code

    assert [post(0), post(3000), post(1000)] == [202, 413, 202]
    assert api.get(cell).json()["state"]["vehicles"] == 4000


def test_too_many_cells_or_streams_get_429(api, cell):
    assert api.put("/v1/cells/third", json={"clock": "stepped"}).status_code == 201
    with ExitStack() as stack:
        streams = [stack.enter_context(api.stream("GET", f"{cell}/grants")) for _ in range(3)]
        assert [stream.status_code for stream in streams[:2]] == [200, 200]
        for reply in (api.put("/v1/cells/fourth"), streams[2]):
            assert (reply.status_code, reply.headers["retry-after"]) == (429, "1")
    api.delete("/v1/cells/third")
    eventually(lambda: metric(api, "mode3_streams") == 0)


def test_heavy_solves_queue_up_to_a_limit_and_yield_to_real_time_windows(api):
    heavy = json.dumps(family("road330", time_limit_ms=60_000))
    solves = [HTTPConnection("127.0.0.1", api.base_url.port, timeout=30) for _ in range(3)]

    def answered():
        return [solve for solve in solves if select([solve.sock], [], [], 0)[0]]

    with ExitStack() as abandoning:
        for solve in solves:
            abandoning.enter_context(closing(solve)).request("POST", "/v1/solve", heavy, JSON)
        (first,) = eventually(answered)
        solves.remove(first)
        refused = first.getresponse()
        assert (refused.status, refused.headers["retry-after"]) == (429, "1")
        api.post("/v1/cells/default/reports", json=report())
        assert api.get("/v1/cells/default/vehicles/v1/grant").json()["status"] == "granted"
        assert not answered()
        assert any(worker.nice() > os.nice(0) for worker in psutil.Process(api.pid).children())
    eventually(lambda: api.post("/v1/solve", json={}).status_code == 200)  # long before 60 s


def test_a_crowd_of_reports_does_not_hold_up_what_comes_after_it():
    """A window needs the event loop several times, so it would otherwise wait for several such crowds."""
    with own_service("--workers", 1) as api, ExitStack() as stack:
        api.put("/v1/cells/c", json={"clock": "stepped"}).raise_for_status()
        *crowd, asker = connections = [HTTPConnection("127.0.0.1", api.base_url.port) for _ in range(41)]
        for connection in connections:
            stack.enter_context(closing(connection)).request("GET", "/v1/cells/c")
            connection.getresponse().read()
        os.kill(api.pid, signal.SIGSTOP)  # so that all are waiting when it looks
        try:
            eventually(lambda: psutil.Process(api.pid).status() == psutil.STATUS_STOPPED)
            for number, connection in enumerate(crowd):
                connection.request("POST", "/v1/cells/c/reports", json.dumps(report(number)), JSON)
            asker.request("GET", "/v1/cells/c")
        finally:
            os.kill(api.pid, signal.SIGCONT)
        assert json.load(asker.getresponse())["state"]["vehicles"] < 10
        assert [connection.getresponse().status for connection in crowd] == [202] * 40
        assert api.get("/v1/cells/c").json()["state"]["vehicles"] == 40
