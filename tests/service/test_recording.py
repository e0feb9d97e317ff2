import json
import os
import shutil
import signal

import pytest

from mode3 import InputError
from mode3.recording.file import read_recording
from mode3.recording.replay import replay
from mode3_client import Client
from tests.support.problems import family
from tests.support.services import ROOT, command, json_of, own_service

VERSION_1 = ROOT / "tests/releases/0.1/recording.jsonl"


@pytest.fixture(scope="module")
def recorder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recorder") / "recordings"
    with own_service("--record", folder, "--workers", 1) as api:
        yield api, folder


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """Four windows of an overloaded cell, from a service that was then killed."""
    folder = tmp_path_factory.mktemp("recorded")
    with own_service("--record", folder, "--workers", 1) as api, Client(api.url, "../a/b") as client:
        client.configure(clock="stepped", pool={"subframes": 12})
        for index in range(4):
            client.step(family("overload", index)["vehicles"])
        os.kill(api.pid, signal.SIGKILL)
    (file,) = folder.iterdir()
    return file


def test_a_stepped_cell_replays_to_the_same_grants(recording):
    found = json_of("mode3", "replay", recording.parent)
    assert (found["windows"], found["same_grants"], found["results"][0]["cell"]) == (4, 4, "../a/b")


def test_a_thinned_cell_replays_to_the_same_grants(recorder):
    api, folder = recorder
    solver = {"objective": "reliability", "congestion_control": True, "repeats": True}
    pool = {"subframes": 10, "subchannels": 5, "subchannel_bandwidth_mhz": 1.8, "contiguous": True}
    kinds = [{"packet_bytes": 300}, {"packet_bytes": 300, "arrival_ms": 30}, {"rate_mbps": 2, "cqi": 12}]
    reports = [{"vehicle_id": i, "position_m": [20 * i, 0]} | kinds[i % 3] for i in range(40)]
    with Client(api.url, "thinned") as client:
        client.configure(clock="stepped", pool=pool, solver=solver)
        reasons = {grant.reason for _ in range(8) for grant in client.step(reports).grants}
        client.delete()
    assert "congestion" in reasons
    windows = list(replay(next(folder.glob("thinned*")), {}, print))
    assert [each.same_grants for each in windows] == [True] * 8
    assert all(each.replayed.expected_prr == each.recorded.expected_prr for each in windows)


def test_it_replays_under_other_settings(recording):
    found = json_of("mode3", "replay", recording, "--set", "solver.admission=strict")
    assert [window["replayed"]["status"] for window in found["results"]] == ["infeasible"] * 4


def test_a_pool_that_the_tables_do_not_fit_names_the_window(recording):
    with pytest.raises(
        InputError, match=r"window 0, with the changed settings: [^\n]*expected a 5×4 table[^\n]*$"
    ):
        list(replay(recording, {"pool.subframes": 5}, print))


def test_a_last_line_that_was_cut_off_is_left_out_with_a_warning(recording, tmp_path):
    cut, warnings = tmp_path / "cut.jsonl", []
    cut.write_bytes(recording.read_bytes()[:-200])
    assert [item.window for item in replay(cut, {}, warnings.append)] == [0, 1, 2]
    assert "cut off in line 5" in warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [
        (b'"version":1', b'"version":3', "upgrade mode3"),
        (b'"rate_mbps"', b'"rate"', "line 2"),
        (b"{", b"", "not a recording"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, old, new, advice):
    (tmp_path / "r.jsonl").write_bytes(VERSION_1.read_bytes().replace(old, new, 1))
    with pytest.raises(InputError, match=advice):
        list(replay(tmp_path / "r.jsonl", {}, print))


def test_grants_of_an_earlier_solver_are_said_to_differ_for_that_reason(tmp_path):
    file = tmp_path / "r.jsonl"
    file.write_bytes(VERSION_1.read_bytes().replace(b'"subchannels":[0]', b'"subchannels":[9]'))
    found = json_of("mode3", "replay", file)
    assert [window["cause"] for window in found["results"]] == ["solver_changed"] * 3
    assert "because the solver has changed" in found["notes"][0]
    assert found["notes"][0] in command("mode3", "replay", file).stdout


@pytest.mark.parametrize(
    ("clock", "changes", "cause"),
    [
        (b"stepped", {}, "unexplained"),
        (b"realtime", {}, "real_time"),
        (b"stepped", {"solver.seed": 1}, "settings_changed"),
    ],
)
def test_the_same_solver_is_not_blamed(recording, tmp_path, clock, changes, cause):
    file = tmp_path / "r.jsonl"
    file.write_bytes(
        recording.read_bytes().replace(b'"subchannels":[', b'"subchannels":[ 9', 1).replace(b"stepped", clock)
    )
    assert next(replay(file, changes, print)).cause == cause


def test_the_table_of_a_replay_has_the_figures_of_reliability(recording):
    lines = command("mode3", "replay", recording, "--set", "solver.objective=reliability").stdout
    recorded = next(line.split() for line in lines.splitlines() if line.split()[:1] == ["recorded"])
    assert "expected PRR" in lines
    assert recorded[5] == "-"
    moved = [json.loads(line)["result"]["changed"] for line in recording.read_text().splitlines()[1:]]
    assert recorded[6] == f"{sum(moved) / 4:.2f}" != "0.00"


@pytest.mark.parametrize(
    ("meddle", "kept"),
    [
        (lambda file: file.rename(file.parent.with_name("moved.jsonl")), [2, 3]),
        (lambda file: shutil.rmtree(file.parent), [2, 3]),
        (lambda file: os.truncate(file, 0), [2, 3]),
        (lambda file: os.truncate(file, 20), [2, 3]),
        (lambda file: os.truncate(file, file.stat().st_size - 5000), [0, 2, 3]),
        (lambda file: file.write_text("notes"), [2, 3]),
    ],
    ids=["moved", "folder removed", "emptied", "cut in its header", "cut in a window", "replaced"],
)
def test_a_file_that_is_meddled_with_goes_on_as_a_recording(recorder, meddle, kept, request):
    api, folder = recorder
    with Client(api.url, "meddled") as client:
        client.configure(clock="stepped", solver={"time_limit_ms": 5})
        epoch = client.info().state.epoch
        for window in range(4):
            client.step(family("s1")["vehicles"])
            if window == 1:
                meddle(*folder.glob(f"*{epoch}*"))
        client.delete()
    *foreign, file = sorted(folder.glob(f"*{epoch}*"))
    assert [item.window for _, item in read_recording(file, pytest.fail)] == kept
    assert [file.read_text() for file in foreign] == ["notes"] * ("replaced" in request.node.name)
