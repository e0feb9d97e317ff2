"""Files as each release wrote them (see keep.py) open whole."""

import json
from pathlib import Path

import pytest

from benchmarks import release
from mode3 import Problem, Result, solve, verify
from mode3.recording.replay import replay
from mode3.station.config import load_config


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
