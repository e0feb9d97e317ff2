import json
import signal
import subprocess
import sys
from collections import Counter
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest

from mode3 import verify
from mode3_sim import compare
from mode3_sim.paper.assumptions import Assumptions, RandomWidth, Spread
from mode3_sim.paper.random_allocation import random_allocation
from mode3_sim.paper.scenarios import SCENARIOS
from tests.support.services import eventually, free_port, json_of

CAMPAIGN = ("mode3_sim", "paper", "--runs", "6", "--slow-runs", "0", "--seed", "3")


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    return folder, json_of(*CAMPAIGN, "--out", folder)


@pytest.mark.parametrize("spread", Spread)
def test_every_spread_has_ten_vehicles_of_each_rate(spread):
    problem = Assumptions(spread=spread).draw_problem(SCENARIOS["1"], np.random.default_rng(0))
    assert Counter(vehicle["rate_mbps"] for vehicle in problem["vehicles"]) == dict.fromkeys(
        (12, 10, 5, 3), 10
    )
    sizes = Counter(cluster for vehicle in problem["vehicles"] for cluster in vehicle["clusters"])
    assert sizes == {"c1": 16, "c2": 16, "c3": 16, "c4": 8}


@pytest.mark.parametrize("scenario", SCENARIOS.values(), ids=SCENARIOS)
@pytest.mark.parametrize("width", RandomWidth)
def test_the_random_allocation_breaks_only_type_1(scenario, width):
    rng = np.random.default_rng(0)
    problem = Assumptions().draw_problem(scenario, rng)
    for _ in range(10):
        places = zip(*random_allocation(scenario.clusters, 16, scenario.subchannels, rng, width), strict=True)
        grants = [
            {
                "vehicle_id": f"v{i}",
                "subframe": int(row),
                "subchannels": [k for k in range(7) if mask >> k & 1],
            }
            for i, (row, mask) in enumerate(places, 1)
        ]
        assert (max(len(grant["subchannels"]) for grant in grants) == 1) == (width == "one")
        verdict = verify(problem, grants)
        assert ([kind for kind, found in verdict.violations if found], verdict.sending) == (["type_1"], 40)


def test_a_campaign_stays_in_band_and_writes_its_files(local):
    folder, document = local
    assert document == json.loads((folder / "paper.json").read_text())
    assert document["out_of_band"] == 0
    row = document["rates"][0]
    assert (row["demand_mbps"], row["published_average"]) == (12, 12.3)
    assert 11.2 <= row["minimum"] < row["average"] < row["maximum"] <= 12.8
    sweep = [row["success"] for row in document["success"] if row["scenario"] == "1"]
    assert sweep == sorted(sweep)
    assert sweep[0] < sweep[-1]
    assert {file.name for file in folder.glob("*.png")} == {
        *(f"figure{n}.png" for n in range(3, 8)),
        "success.png",
    }


@pytest.mark.slow
def test_an_interrupted_campaign_resumes_to_the_same_result(local, tmp_path):
    def lines():
        return [line for file in tmp_path.glob("runs-*.jsonl") for line in file.read_text().splitlines()]

    with subprocess.Popen([sys.executable, "-m", *CAMPAIGN, "--out", tmp_path, "--workers", "1"]) as first:
        eventually(lambda: len(lines()) > 2)
        first.send_signal(signal.SIGKILL)
    kept = lines()
    assert len(kept) < 7
    assert json_of(*CAMPAIGN, "--out", tmp_path) == local[1]
    assert (lines()[: len(kept)], len(lines())) == (kept, 7)


@pytest.fixture
def dask(tmp_path):
    """Its `start` starts a scheduler and two workers at its `address`, and returns the scheduler."""
    address = f"tcp://127.0.0.1:{free_port()}"
    quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    scheduler = ["distributed.cli.dask_scheduler", "--host", address, *quiet]
    worker = ["distributed.cli.dask_worker", address, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny"]

    def process(*arguments):
        started = stack.enter_context(subprocess.Popen([sys.executable, "-m", *arguments], cwd=tmp_path))
        stack.callback(started.kill)
        return started

    def start():
        for _ in range(2):
            process(*worker, *quiet)
        return process(*scheduler)

    with ExitStack() as stack:
        yield SimpleNamespace(address=address, start=start)


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM], ids=["killed", "stopped"])
def test_a_campaign_that_loses_its_dask_scheduler_says_so_and_resumes_to_the_local_result(
    local, dask, stop, tmp_path
):
    flags = "--out", tmp_path, "--dask", dask.address
    scheduler, longer = dask.start(), [sys.executable, "-m", *CAMPAIGN, *flags, "--runs", "500"]
    with subprocess.Popen(longer, stderr=subprocess.PIPE, text=True) as first:
        eventually(lambda: any(file.read_text().count("\n") > 1 for file in tmp_path.glob("runs-*.jsonl")))
        scheduler.send_signal(stop)
        scheduler.wait()
        dask.start()
        said = first.communicate(timeout=120)[1]
    assert (first.returncode, "Traceback" in said) == (2, False), said
    assert "Dask scheduler restarted or went away" in said
    assert json_of(*CAMPAIGN, *flags) == local[1]


@pytest.mark.slow
def test_a_sweep_on_dask_equals_the_local_one(dask, tmp_path):
    (tmp_path / "mine.py").write_text(
        "def schedule(w):\n    for p in w.packets: w.send(p, w.rng.choice(w.slots_ms), 0, 5)"
    )
    dask.start()
    sweep = "freeway", [f"{tmp_path}/mine.py:schedule", "mrd", "reliability"]
    options = {"density": [10, 20], "seeds": 2, "duration": 0.5}
    np.testing.assert_equal(
        compare(*sweep, dask=dask.address, **options).rows, compare(*sweep, workers=1, **options).rows
    )
