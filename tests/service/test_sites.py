"""A cell with sites on the service's own workers, and on real Dask processes."""

import os
from itertools import islice

import pytest

from benchmarks.cities import reports_of
from benchmarks.cluster import dask_cluster, wait_for_workers
from mode3 import CellSettings
from mode3.cell.local import LocalCell
from mode3_client import Client, ServiceError
from mode3_sim.traffic.scenarios import Freeway
from tests.support.services import command, eventually, free_port, metric, own_service

CELL = {"clock": "stepped", "pool": "lte_10mhz", "sites": {"spacing_m": 600}}
CELL |= {"solver": {"objective": "reliability", "repeats": True}}
STEPS = [reports_of(frame) for frame in islice(Freeway(60).frames(1), 4)]


@pytest.fixture(scope="module")
def expected():
    cell = LocalCell(CellSettings(**CELL))
    return [cell.step(reports).grants for reports in STEPS]


def run(url, name="city"):
    """The grants of each step, and all their warnings."""
    with Client(url, name) as cell:
        cell.configure(CELL)
        results = [cell.step_columns(reports) for reports in STEPS]
        cell.delete()
    return [result.grants for result in results], " ".join(w for r in results for w in r.warnings or ())


def test_two_workers_give_the_grants_of_one_process(url, expected):
    assert run(url) == (expected, "")
    assert len(set(expected[0].site_id)) == 6


def test_one_worker_does_too_and_its_recording_replays(tmp_path, expected):
    with own_service("--workers", 1, "--record", tmp_path) as api:
        assert run(api.url) == (expected, "")
    replayed = command("mode3", "replay", tmp_path, "--json")
    assert (replayed.returncode, "unexplained" in replayed.stdout) == (0, False)


def test_the_limits_hold_for_each_site_and_for_the_cell():
    def fleet(*places_m):
        return [{"vehicle_id": x_m, "packet_bytes": 190, "position_m": [x_m, 0]} for x_m in places_m]

    with own_service("--max-vehicles", 2, "--max-vehicles-with-sites", 5) as api, Client(api.url) as cell:
        cell.configure(CELL)
        assert len(cell.step(fleet(0, 1, 600, 601)).grants) == 4
        with pytest.raises(ServiceError, match=r"x0y0.*--max-vehicles\b"):
            cell.step(fleet(2))
        with pytest.raises(ServiceError, match="--max-vehicles-with-sites"):
            cell.step(fleet(1200, 1800))
        assert len(cell.step().grants) == 4


@pytest.mark.slow
def test_dask_gives_the_same_grants_whatever_becomes_of_it(expected):
    with dask_cluster() as dask, own_service("--dask", dask.address, "--log-level", "error") as api:
        workers = [dask.start_worker() for _ in range(2)]
        wait_for_workers(api, 2)
        assert run(api.url) == (expected, "")
        assert metric(api, "mode3_solver_faults_total") == 0

        for worker in workers:
            worker.kill()
        grants, warnings = run(api.url)
        assert (grants, "The service solved sites itself" in warnings) == (expected, True)

        dask.scheduler.kill()
        eventually(lambda: "cannot be reached" in run(api.url)[1])
        assert run(api.url)[0] == expected


@pytest.mark.slow
def test_a_cluster_may_come_late_and_a_worker_of_another_version_is_refused_by_name(tmp_path, expected):
    (other := tmp_path / "mode3-9.9.dist-info").mkdir()
    (other / "METADATA").write_text("Name: mode3\nVersion: 9.9\n")
    port = free_port()
    with dask_cluster(start=False) as dask, own_service("--dask", f"tcp://127.0.0.1:{port}") as api:
        grants, warnings = run(api.url)
        assert (grants, f"tcp://127.0.0.1:{port} cannot be reached" in warnings) == (expected, True)
        dask.start_scheduler(port)
        dask.start_worker(os.environ | {"PYTHONPATH": str(tmp_path)})
        eventually(lambda: "has mode3 9.9; install" in run(api.url)[1])
        assert "Dask worker tcp://127.0.0.1:" in run(api.url)[1]
        assert metric(api, "mode3_dask_threads") == 0


@pytest.mark.slow
def test_a_scheduler_of_another_dask_is_named(tmp_path):
    """It stands for Dask 2025.1, whose scheduler fails on the first call of a later client."""
    (old := tmp_path / "old.py").write_text(
        "def dask_setup(scheduler):\n"
        "    scheduler.handlers['identity'] = lambda: scheduler.identity()\n"
        "    scheduler.handlers['versions'] = lambda: {'packages': {'distributed': '2025.1.0'}}\n"
    )
    with dask_cluster(start=False) as dask:
        dask.start_scheduler(0, "--preload", old)
        with own_service("--dask", dask.address) as api:
            assert "has Dask 2025.1.0; install this service's Dask" in run(api.url)[1]


@pytest.mark.slow
def test_a_worker_that_its_memory_limit_kills_is_named_and_left_in_peace():
    with dask_cluster() as dask, own_service("--dask", dask.address) as api:
        dask.start_nanny("--memory-limit", "200MB")
        eventually(lambda: "memory limit of 200 MB; start it again" in run(api.url)[1])


@pytest.mark.slow
def test_jobs_keep_a_scheduler_from_its_idle_timeout_and_a_new_one_is_joined(expected):
    from distributed import Client as DaskClient  # here, since it takes a second

    port = free_port()
    with dask_cluster(start=False) as dask, own_service("--dask", f"tcp://127.0.0.1:{port}") as api:
        dask.start_scheduler(port)
        worker = dask.start_worker()
        wait_for_workers(api, 1)
        with DaskClient(dask.address, set_as_default=False) as watcher:

            def tasks_seen():
                assert run(api.url) == (expected, "")
                return watcher.run_on_scheduler(lambda dask_scheduler: dask_scheduler.transition_counter)

            before = tasks_seen()
            eventually(lambda: tasks_seen() > before, patience_s=20)

        dask.scheduler.kill()
        worker.wait(60)
        dask.start_scheduler(port)
        eventually(lambda: "start them again" in run(api.url)[1])
        dask.start_worker()
        wait_for_workers(api, 1)
        assert run(api.url) == (expected, "")
