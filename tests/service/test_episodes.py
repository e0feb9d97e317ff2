"""Resetting a cell, and steps that say what time it is."""

import numpy as np
import pytest

from mode3_client import Client, ServiceError

SETTINGS = {"clock": "stepped", "pool": "lte_10mhz", "origin_ms": 500, "solver": {"objective": "reliability"}}
CAMS = [
    {"vehicle_id": i, "packet_bytes": 300, "position_m": [20 * i, 0], "arrival_ms": 500 + 7 * i}
    for i in range(12)
]
COLUMNS = {"columns": {"vehicle_id": ["a"], "rate_mbps": 5, "clusters": "c", "cqi": 12}}


def test_a_reset_repeats_the_first_run(url):
    with Client(url, "episodes") as client:
        first_epoch = client.configure(SETTINGS).state.epoch
        first = [client.step(CAMS if n == 0 else ()).grants for n in range(4)]
        info = client.reset()
        assert (info.state.vehicles, info.state.window, info.state.next_start_ms) == (0, None, 500)
        assert info.state.epoch != first_epoch
        assert [client.step(CAMS if n == 0 else ()).grants for n in range(4)] == first
        assert len(first[-1]) == 12
        client.delete()


def test_a_reset_of_a_restored_cell_goes_back_to_the_first_origin(url, api):
    with Client(url, "lost episodes") as client:
        client.configure(SETTINGS)
        first = client.step(CAMS)
        api.delete("/v1/cells/lost episodes")
        with pytest.warns(RuntimeWarning, match="restored"):
            client.step(start_ms=600)
        api.delete("/v1/cells/lost episodes")
        client.reset()
        again = client.step(CAMS, start_ms=500)
        assert (again.grants, again.warnings) == (first.grants, None)
        client.delete()


def test_a_reset_may_be_sent_again_until_the_cell_is_stepped(api, cell):
    old = {"Mode3-Epoch": api.get(cell).headers["Mode3-Epoch"]}
    first, again = (api.post(f"{cell}/reset", headers=old).json() for _ in range(2))
    assert first == again
    assert api.post(f"{cell}/windows", headers=old).json()["code"] == "restarted"
    api.post(f"{cell}/windows")
    assert api.post(f"{cell}/reset", headers=old).json()["code"] == "restarted"


@pytest.mark.parametrize("body", [{"reports": COLUMNS}, COLUMNS])
def test_a_step_at_the_wrong_time_is_refused_with_both_and_changes_nothing(api, cell, body):
    refused = api.post(f"{cell}/windows", json=body | {"start_ms": 50})
    assert (refused.status_code, refused.json()["code"]) == (409, "wrong_time")
    assert "start_ms is 50, but the cell's next window begins at 0" in refused.json()["message"]
    assert api.get(cell).json()["state"]["vehicles"] == 0
    first, again = (api.post(f"{cell}/windows?window=0", json=body | {"start_ms": 0}) for _ in range(2))
    assert (first.status_code, first.content) == (200, again.content)
    assert api.post(f"{cell}/windows", json=body | {"start_ms": "100"}).status_code == 422


def test_the_client_sends_the_time_that_it_is_given(url, cell):
    with Client(url, cell.rpartition("/")[2]) as client:
        for n in range(4):  # the last is 300.00000000000006
            assert client.step_columns(COLUMNS, start_ms=np.float64(0.1 * n * 1000)).window == n
        with pytest.raises(ServiceError, match="begins at 400") as refusal:
            client.step(COLUMNS, start_ms=350)
        assert refusal.value.code == "wrong_time"
        assert client.step(COLUMNS, start_ms=400).window == 4
