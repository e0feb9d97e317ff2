"""A solver that fails, and a service that is killed."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks import faulty
from mode3 import verify
from mode3_client import Client, Unreachable
from tests.support.problems import family, report
from tests.support.services import eventually, free_port, metric, own_service


@pytest.fixture(scope="module")
def api():
    with own_service(script=faulty.__file__) as client:
        yield client


def latest_with(api, cell, wanted):
    def check():
        result = api.get(f"{cell}/windows/latest").json()
        return wanted(result) and result

    return eventually(check)


@pytest.mark.parametrize("fault", faulty.FAULTS)
def test_a_real_time_window_outlives_its_solver(api, cell, fault):
    api.put(cell, json={"report_ttl_ms": 60_000, "period_ms": 250})
    api.post(f"{cell}/reports", json=[report(fault, "c4"), *family("s1")["vehicles"]])
    result = latest_with(api, cell, lambda result: f"({fault})" in str(result.get("warnings")))
    api.delete(f"{cell}/vehicles/{fault}")
    verdict = verify(api.get(f"{cell}/windows/{result['window']}/problem").json(), result)
    assert (verdict.valid, verdict.sending) == (True, 41)
    assert metric(api, "mode3_solver_faults_total", cause=fault) >= 1
    assert api.get(cell).json()["state"]["solver_faults"] >= 1
    latest_with(api, cell, lambda result: len(result["grants"]) == 40 and "warnings" not in result)


@pytest.mark.parametrize("fault", ["raised", "died"])
def test_the_step_after_a_fault_is_normal(api, cell, fault):
    faulted = api.post(f"{cell}/windows", json={"reports": [report(fault), report()]}).json()
    assert [grant["status"] for grant in faulted["grants"]] == ["granted"] * 2
    assert fault in faulted["warnings"][0]
    api.delete(f"{cell}/vehicles/{fault}")
    assert "warnings" not in api.post(f"{cell}/windows").json()


def test_the_client_restores_its_cell_after_a_kill():
    flags = ("--port", free_port(), "--workers", 1)
    with own_service(*flags) as first, ThreadPoolExecutor() as thread:
        live, stepped = Client(first.url, "live", patience_s=60), Client(first.url, "stepped")
        live.configure(pool={"subframes": 5}, report_ttl_ms=60_000)
        live.report([report("a"), report("b")])
        stepped.configure(clock="stepped")
        assert [stepped.step(report()).window for _ in range(3)] == [0, 1, 2]
        grants = live.follow("b")
        next(grants)
        os.kill(first.pid, signal.SIGKILL)
        resumed = thread.submit(next, (grant for grant in grants if live.restarts))
        with own_service(*flags), live, stepped:
            assert resumed.result(timeout=30).status == "granted"
            assert (live.restarts, live.info().pool.subframes, live.info().state.vehicles) == (1, 5, 2)
            with pytest.warns(RuntimeWarning, match="restored"):
                result = stepped.step()
            assert (stepped.restarts, result.window, result.grants[0].vehicle_id) == (1, 0, "v1")


def test_a_request_that_relies_on_an_earlier_run_is_refused(api, cell):
    epoch = {"Mode3-Epoch": api.get(cell).headers["mode3-epoch"]}
    assert api.post(f"{cell}/reports", json=report(), headers=epoch).status_code == 202
    api.delete(cell)
    api.put(cell)
    assert api.post(f"{cell}/reports", json=report(), headers=epoch).json()["code"] == "restarted"


def test_a_client_without_a_service_says_what_to_start():
    with (
        Client(f"127.0.0.1:{free_port()}", patience_s=0) as client,
        pytest.raises(Unreachable, match="mode3 serve"),
    ):
        client.info()
