"""With `--state`, a kill or a full disk loses nothing that was acknowledged."""

import os
import signal
import sqlite3
import sys
from collections import Counter
from contextlib import closing
from functools import partial
from itertools import islice

import pytest

from benchmarks import kills
from benchmarks.kills import CELL, answer, limit_files, log_end, requests
from mode3 import CellSettings, InputError
from mode3.cell.core import Core
from mode3.cell.run import Run
from mode3.codec.intake import read_reports
from mode3.codec.limits import Limits
from mode3.store.database import FILE, Store
from mode3.workers.jobs import solve_window
from mode3_client import Client, ServiceError
from tests.support.problems import report
from tests.support.services import command, eventually, free_port, own_service

VEHICLES = 24
linux = pytest.mark.skipif(sys.platform != "linux", reason="it limits the files of another process")
serve = partial(own_service, script=kills.MORTAL)


@linux
def test_a_client_that_only_retries_gets_the_grants_of_an_undisturbed_run(api, tmp_path):
    answers, kinds = kills.stepped(serve, tmp_path, 4, VEHICLES)
    assert kinds["at a random moment"] >= 2
    assert answers == kills.undisturbed(api, len(answers), VEHICLES)
    api.delete(CELL)


def test_a_stream_that_reconnects_sees_every_packet_answered_once(tmp_path):
    seen, reasons = kills.in_real_time(own_service, tmp_path, 1, VEHICLES)
    assert (len(seen), kills.not_once(seen)) == (VEHICLES, 0)
    assert reasons[None]


def test_cells_come_back_as_they_were_left_and_the_client_sees_no_restart(tmp_path, recwarn):
    flags = "--state", tmp_path, "--workers", 1, "--port", (port := free_port())
    with Client(f"127.0.0.1:{port}", "kept", patience_s=60) as client:
        with own_service(*flags) as api:
            client.configure(clock="stepped")
            client.step(report("a"))
            client.configure(clock="stepped", period_ms=50)
            first = api.post("/v1/cells/kept/windows?window=1", headers={"Idempotency-Key": "k"})
            api.put("/v1/cells/default", json={"clock": "stepped"})
            api.put("/v1/cells/copy/snapshot", json=api.get("/v1/cells/kept/snapshot").json())
            api.put("/v1/cells/gone")
            api.delete("/v1/cells/gone")
            cells = api.get("/v1/cells").json()
            os.kill(api.pid, signal.SIGKILL)
        with own_service(*flags) as api:
            assert sorted(api.get("/v1/cells").json(), key=str) == sorted(cells, key=str)
            again = api.post("/v1/cells/kept/windows?window=1", headers={"Idempotency-Key": "k"})
            assert again.content == first.content
            result = client.step(start_ms=150)
            assert (result.window, result.changed, client.restarts, recwarn.list) == (2, 0, 0, [])


def test_after_a_power_cut_the_store_opens_and_the_client_does_not_go_back_unnoticed(tmp_path):
    flags = "--state", tmp_path, "--workers", 1, "--port", (port := free_port())
    with Client(f"127.0.0.1:{port}", "default") as client:
        with own_service(*flags) as api:
            client.configure(clock="stepped")
            client.step(report("a"))
            kept_bytes = log_end(tmp_path) + 100
            client.step()
            os.kill(api.pid, signal.SIGKILL)
        os.truncate(tmp_path / f"{FILE}-wal", kept_bytes)
        with own_service(*flags):
            with pytest.raises(ServiceError, match="gone back from window 2 to 1"):
                client.step()
            assert client.step().grants[0].vehicle_id == "a"


@linux
def test_a_full_disk_is_a_clear_error_and_changes_nothing(api, tmp_path):
    run, answers = list(islice(requests(VEHICLES), 14)), []
    with own_service("--state", tmp_path, "--workers", 1) as full:
        answers += [answer(full, request) for request in run[:8]]
        before, (_, path, body) = full.get(f"{CELL}/snapshot").content, run[8]
        limit_files(full.pid, log_end(tmp_path) + 100)
        for refusal in (
            full.post(path, json=body),
            full.post(f"{CELL}/reports", json=body["reports"]),
            full.post(f"{CELL}/reset"),
            full.delete(CELL),
            full.post("/v1/cells/default/reports", json=report()),
        ):
            assert (refusal.status_code, refusal.json()["code"]) == (507, "store_failed")
            assert f"cannot be written to {tmp_path}" in refusal.json()["message"]
        assert full.get(f"{CELL}/snapshot").content == before
        assert full.get("/v1/cells/default").json()["state"]["vehicles"] == 0
        limit_files(full.pid)
        eventually(lambda: full.post(path, json=body).is_success)
        eventually(lambda: full.post("/v1/cells/default/reports", json=report()).is_success)
        assert full.get(f"/v1/cells/default/vehicles/{report()['vehicle_id']}/grant?wait_ms=20000").json()
        answers += [answer(full, request) for request in run[8:11]]
        os.kill(full.pid, signal.SIGKILL)
    with own_service("--state", tmp_path, "--workers", 1) as again:
        answers += [answer(again, request) for request in run[11:]]
    assert answers == kills.undisturbed(api, len(run), VEHICLES)
    api.delete(CELL)


def test_after_a_long_outage_the_denials_are_bounded_and_the_flows_go_on():
    core = Core(CellSettings(clock="stepped", pool="lte_10mhz"), Limits(max_packets=100))
    cam = {"packet_bytes": 300, "clusters": "c", "arrival_ms": 0, "interval_ms": 100}
    core.report(read_reports([cam | {"vehicle_id": i} for i in range(4)]))
    core.skip(36_000)
    core.roster.resume(core.moment().now_ms, core.next_start_ms)
    core.report(read_reports(cam | {"vehicle_id": "new"}))
    grants = core.finish(solve_window(core.begin())).encoded.result().grants
    reasons = Counter(packet.reason for grant in grants for packet in grant.packets)
    assert reasons == {"deadline_passed": 200, None: 5}


def fill(folder, windows):
    """A store with one cell, and the rows that it had after each window."""
    with closing(Store(folder)) as store:
        store.open()
        run, rows = Run.anew("c", Core(CellSettings(clock="stepped"), Limits()), "e", store), []
        for _ in range(windows):
            run.report(read_reports([report("a"), report("b")]))
            run.finish(solve_window(run.begin(None)), None)
            run.save()
            rows.append(len(store.rows("c")))
    return rows


def test_the_store_does_not_grow_with_the_windows(tmp_path):
    rows = fill(tmp_path, 70)
    assert max(rows[35:]) == max(rows[:35])


def edited(statement):
    def edit(file):
        with closing(sqlite3.connect(file)) as database, database:
            database.execute(statement)

    return edit


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda file: file.write_bytes(b"rubbish" * 999), "is damaged"),
        (lambda file: file.write_bytes(b""), "is damaged"),
        (lambda file: os.truncate(file, file.stat().st_size - 20_000), "is damaged"),
        (
            lambda file: file.write_bytes(file.read_bytes().replace(b'"epoch":"e"', b'"epoch":"f"')),
            "checksum",
        ),
        (edited("DELETE FROM entries WHERE kind = 'State'"), "lacks its state"),
        (edited("PRAGMA user_version = 2"), "upgrade mode3"),
        (lambda _: None, "higher --max-vehicles"),
    ],
)
def test_a_store_that_cannot_be_used_is_refused_by_name_and_left_as_it_is(tmp_path, spoil, words):
    fill(tmp_path, 3)
    spoil(tmp_path / FILE)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    done = command("mode3", "serve", "--port", 0, "--state", tmp_path, "--max-vehicles", 1)
    said = " ".join(done.stderr.split())
    assert (done.returncode != 0, words in said, FILE in said, "Traceback" in said) == (
        True,
        True,
        True,
        False,
    )
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_store_is_used_by_one_service_and_its_log_outlasts_a_refusal(tmp_path):
    with own_service("--state", tmp_path, "--workers", 1) as api:
        api.put(CELL, json={"clock": "stepped"})
        api.post(f"{CELL}/reports", json=[report("a"), report("b")])
        with pytest.raises(InputError, match=f"{tmp_path} is in use by another service"):
            Store(tmp_path)
        os.kill(api.pid, signal.SIGKILL)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    assert "--max-vehicles" in command("mode3", "serve", "--state", tmp_path, "--max-vehicles", 1).stderr
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
