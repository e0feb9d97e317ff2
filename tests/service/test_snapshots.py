"""A snapshot goes on with the same grants anywhere, or is refused and changes nothing."""

import json
from base64 import b64decode, b64encode
from dataclasses import is_dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
import pytest
from pydantic import BaseModel

from benchmarks.kills import CELL, answer, requests
from mode3 import CellSettings, InputError
from mode3.cell.core import Core
from mode3.cell.snapshots import core_of
from mode3.codec.intake import read_reports
from mode3.codec.limits import Limits
from mode3.codec.problem import read_step
from mode3.store.fields import fields_of
from mode3.store.snapshot import read_snapshot, sealed, write_snapshot
from mode3.workers.jobs import solve_window
from mode3_client import Client, ServiceError
from tests.support.services import JSON, own_service

VEHICLES = 24
# Whatever else a cell's classes hold must be annotated in their bodies, which is what has it saved.
NOT_SAVED = {
    "Core": {
        "limits",
        "timetable",
        "_begun",
        "_announced_before",
        "doubted",
    },  # the last three are a window's
    "Roster": {"_limits", "_room"},
    "LatestReports": {"_rows", "_row_of"},
    "Columns": {"row_of", "timed"},
    "Flows": {"_doubts"},  # the roster's
    "FlowTable": {"_queue"},  # which is flushed
    "LoadGuard": {"_table", "_limits", "_room", "_flow_room", "_next_ms"},
}
ON_THE_GLOBE = [
    {"vehicle_id": i, "rate_mbps": 7, "latitude_deg": 48 + i / 1000, "longitude_deg": 11} | more
    for i, more in enumerate(
        [{"cqi": [9, 0, 12, 15]}, {"sinr_db": np.pi, "clusters": ["a", "b"]}, {"cqi": 7}]
    )
]


@pytest.fixture(scope="module")
def core():
    """It has vehicles that have left, packets that wait, and reports that no window has taken yet."""
    (_, _, settings), *run = islice(requests(VEHICLES), 15)
    core = Core(CellSettings(**settings), Limits())
    for method, path, body in run:
        if method == "DELETE":
            core.roster.detach(path.rpartition("/")[2])
        elif "/windows" in path:
            core.report(read_step(body)[0])
            core.finish(solve_window(core.begin()))
        else:
            core.report(read_reports(body))
    return core


@pytest.fixture
def snapshot(core):
    return json.loads(write_snapshot(core))


def assert_same(one, other, place):
    if isinstance(one, np.ndarray):
        np.testing.assert_array_equal(one, other, place, strict=True)
    elif isinstance(one, BaseModel):
        assert (one, one.model_fields_set) == (other, other.model_fields_set), place
    elif isinstance(one, dict):
        assert_same([*one.items()], [*other.items()], place)
    elif isinstance(one, list | tuple):
        for name, *pair in zip(getattr(one, "_fields", range(len(one))), one, other, strict=True):
            assert_same(*pair, f"{place}.{name}")
    elif is_dataclass(one) or type(one).__module__.startswith("mode3"):
        saved = {attribute for attribute, _ in fields_of(type(one)).values()}
        assert vars(one).keys() - NOT_SAVED.get(type(one).__name__, set()) == saved, (
            f"{place} is not all saved"
        )
        for name in saved:
            assert_same(getattr(one, name), getattr(other, name), f"{place}.{name}")
    else:
        assert one == other or (one != one and other != other), place


@pytest.mark.parametrize("pool", [{}, {"standard": "nr", "subcarrier_khz": 60, "subchannels": 4}])
def test_all_of_a_cells_state_is_saved(core, snapshot, pool):
    assert_same(core, core_of(snapshot, Limits()), "core")
    rates = Core(CellSettings(clock="stepped", pool=pool), Limits())
    rates.report(read_reports(ON_THE_GLOBE))
    rates.finish(solve_window(rates.begin()))
    assert_same(rates, core_of(json.loads(write_snapshot(rates)), Limits()), "core")


def test_state_that_is_added_and_not_saved_is_noticed(snapshot):
    changed = core_of(snapshot, Limits())
    changed.roster.flows._thinned = {}
    with pytest.raises(AssertionError, match="flows is not all saved"):
        assert_same(changed, core_of(snapshot, Limits()), "core")


class Early(NamedTuple):
    times_ms: dict[str, float] = {}  # noqa: RUF012


class Late(NamedTuple):
    rate: float = 0.5
    times_ms: dict[str, float] = {}  # noqa: RUF012


def test_a_field_that_a_snapshot_lacks_takes_its_default(snapshot):
    times_ms = {"b": -np.inf, "a": 1.5}
    assert read_snapshot(json.loads(write_snapshot(Early(times_ms))), Late()) == (0.5, times_ms)
    state = snapshot["state"]
    del state["memory"]["places"]["denials"], state["roster"]["flows"]["table"]["state"]["delay_ms"]
    older = core_of(sealed(state).model_dump(), Limits())
    assert older.memory.places.denials.tolist() == [0] * len(older.memory.places.ids)
    assert older.finish(solve_window(older.begin())).encoded.grants.ids


def test_a_snapshot_goes_on_in_another_service_with_the_same_grants(api):
    run = list(islice(requests(VEHICLES), 30))
    for request in run[:15]:
        answer(api, request)
    # As jq or JavaScript might pass it on.
    text = json.dumps(api.get(f"{CELL}/snapshot").json(), sort_keys=True, indent=1).replace(".0,", ",")
    expected = [answer(api, request) for request in run[15:]]
    api.delete(CELL)
    with own_service("--workers", 1) as other:
        made = other.put(f"{CELL}/snapshot", content=text, headers=JSON)
        assert (made.status_code, made.json()["state"]["window"]) == (201, 5)
        assert other.post(f"{CELL}/windows?window=5").json()["code"] == "unknown_window"
        assert [answer(other, request) for request in run[15:]] == expected


def test_the_client_branches_from_a_snapshot_and_does_not_pass_off_a_part_of_it(url, api):
    with Client(url, "trunk") as trunk, Client(url, "branch") as branch:
        trunk.configure(clock="stepped")
        trunk.step(ON_THE_GLOBE)
        saved, expected = trunk.snapshot(), trunk.step()
        for client in (branch, trunk):
            assert client.restore(saved).state.next_start_ms == 100
            assert client.step(start_ms=100).grants == expected.grants
        api.delete("/v1/cells/trunk")
        with pytest.raises(ServiceError, match="`restore` that again"):
            trunk.step()
        branch.delete()


def test_a_real_time_cell_has_no_snapshot(api):
    assert api.get("/v1/cells/default/snapshot").json()["code"] == "not_stepped"


@pytest.mark.parametrize(
    ("spoil", "code", "words"),
    [
        (lambda text: text[: len(text) // 2], "bad_json", "cut off"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "invalid_input", "upgrade mode3"),
        (lambda text: text.replace('"next_window": 6', '"next_window": 5'), "invalid_input", "checksum"),
        (lambda _: '{"clock": "stepped"}', "invalid_input", "not a snapshot"),
    ],
)
def test_a_spoilt_snapshot_is_refused_and_changes_nothing(api, cell, snapshot, spoil, code, words):
    api.post(f"{cell}/windows", json={"reports": ON_THE_GLOBE})
    before = api.get(f"{cell}/snapshot")
    refusal = api.put(f"{cell}/snapshot", content=spoil(json.dumps(snapshot)), headers=JSON).json()
    assert (refusal["code"], words in refusal["message"]) == (code, True), refusal
    after = api.get(f"{cell}/snapshot")
    assert (after.content, after.headers["Mode3-Epoch"]) == (before.content, before.headers["Mode3-Epoch"])


@pytest.mark.parametrize("limit", ["max_vehicles", "max_vehicles_with_sites", "max_packets", "max_patterns"])
def test_a_snapshot_beyond_a_limit_is_refused_by_its_flag(snapshot, limit):
    with pytest.raises(InputError, match=f"--{limit.replace('_', '-')}$"):
        core_of(snapshot, Limits(**{limit: 3}))


def places_in(document):
    """Each field, and the first entry of each list, as its holder and its key."""
    keys = document if isinstance(document, dict) else [0] if isinstance(document, list) and document else ()
    for key in list(keys):
        yield document, key
        yield from places_in(document[key])


def test_an_edit_under_a_new_checksum_is_refused_or_leaves_a_cell_that_works(snapshot):
    state, refused, taken = snapshot["state"], 0, 0
    for number, (holder, key) in enumerate(places_in(state)):
        original = holder[key]
        shorter = original[1:] if isinstance(original, list | str) else -7
        if isinstance(original, dict) and original.get("shape", [0])[0]:  # a sound array, but a row short
            values = b64decode(original["base64"])
            rest, (rows, *shape) = values[len(values) // original["shape"][0] :], original["shape"]
            shorter, number = original | {"shape": [rows - 1, *shape], "base64": b64encode(rest).decode()}, 0
        elif key in ("dtype", "shape", "base64") and number % 5:
            continue
        holder[key] = (shorter, None, "x", 10**6, [], {})[number % 6 if number % 2 else 0]
        try:
            core = core_of(sealed(state).model_dump(), Limits())
        except InputError:
            refused += 1
        else:
            taken += 1
            core.finish(solve_window(core.begin()))
        holder[key] = original
    assert refused > 2 * taken > 0
