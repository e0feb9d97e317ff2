"""Files as each release wrote them (see keep.py) open whole."""

import gzip
import json
from pathlib import Path

import pytest

from benchmarks import release
from mode3 import Problem, Result, solve, verify
from mode3.recording.replay import replay
from mode3.station.config import load_config
from tests.support.services import own_service


@pytest.fixture(params=release.COMMITS)
def folder(request):
    return Path(__file__).with_name(request.param)


def as_stored(found, stored):
    """What was found, less whatever has been added beside the stored fields."""
    if isinstance(stored, dict) and isinstance(found, dict):
        return {key: as_stored(found.get(key), value) for key, value in stored.items()}
    if isinstance(stored, list) and isinstance(found, list) and len(found) == len(stored):
        return list(map(as_stored, found, stored))
    return found


def outcome(result):
    return {grant.vehicle_id: (grant.status, grant.reason, grant.rate_mbps) for grant in result.grants}


def test_a_recording_opens_whole(folder):
    _, *lines = map(json.loads, (folder / "recording.jsonl").read_text().splitlines())
    items = list(replay(folder / "recording.jsonl", {}, pytest.fail))
    assert len(items) == 3
    for item, line in zip(items, lines, strict=True):
        assert item.recorded.model_dump() == line["result"]
        assert outcome(item.replayed) == outcome(item.recorded)


def test_a_problem_and_its_result_open_whole(folder):
    problem, result = (json.loads((folder / name).read_text()) for name in ("problem.json", "result.json"))
    assert as_stored(Problem(**problem).model_dump(mode="json"), problem) == problem
    assert Result(**result).model_dump() == result
    assert verify(problem, result).valid
    assert outcome(solve(problem)) == outcome(Result(**result))


def test_a_settings_file_opens_whole(folder):
    stored = json.loads((folder / "settings.json").read_text())
    assert as_stored(load_config({}, folder / "settings.json").model_dump(mode="json"), stored) == stored


@pytest.mark.parametrize("sample", sorted(Path(__file__).parent.glob("state-*")), ids=lambda path: path.name)
def test_a_snapshot_and_a_store_open_whole(sample, tmp_path):
    """See keep_state.py. If this fails over a field of the state, that has been renamed or dropped."""
    snapshot, result = (json.loads((sample / name).read_text()) for name in ("snapshot.json", "result.json"))
    (tmp_path / "cells.sqlite").write_bytes(gzip.decompress((sample / "cells.sqlite.gz").read_bytes()))
    with own_service("--state", tmp_path, "--workers", 1) as api:
        api.put("/v1/cells/copy/snapshot", json=snapshot).raise_for_status()
        assert (
            as_stored(api.get("/v1/cells/copy/snapshot").json()["state"], snapshot["state"])
            == snapshot["state"]
        )
        assert as_stored(api.get("/v1/cells/road/windows/latest").json(), result) == result
        stored, copied = (api.post(f"/v1/cells/{name}/windows").json() for name in ("road", "copy"))
        assert (stored["window"], stored["grants"]) == (result["window"] + 1, copied["grants"])
        assert any(grant["status"] == "granted" for grant in stored["grants"])
        assert api.get("/v1/cells/default/vehicles/rate/grant").json()["status"] == "granted"
