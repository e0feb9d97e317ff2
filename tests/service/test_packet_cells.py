"""Packets through a cell: grants, views, recordings, the client and the command line."""

import json

import pytest

from mode3 import CellSettings, Grant, verify
from mode3.codec.intake import read_reports
from mode3.schema.state import View
from mode3_client import Client, ServiceError
from mode3_client.ledger import Ledger
from tests.support.services import command, events, json_of, own_service

LTE = {"pool": "lte_10mhz", "clock": "stepped"}
FLEET = [
    {"vehicle_id": "a", "packet_bytes": 300, "position_m": [0, 0], "priority": 2},
    {"vehicle_id": "b", "packet_bytes": 190, "position_m": [9, 0], "mcs": 5},
    {"vehicle_id": "c", "packet_bytes": 2578, "position_m": [18, 0]},
    {"vehicle_id": "d", "rate_mbps": 10, "position_m": [27, 0], "cqi": 15},
]


def test_both_forms_of_a_grant_say_how_a_packet_is_sent(api, cell):
    api.put(cell, json=LTE)
    api.post(f"{cell}/windows", json={"reports": FLEET})
    grants = api.post(f"{cell}/windows").json()["grants"]
    columns = api.get(f"{cell}/windows/1?grants=columns").json()
    expected = {
        "mcs": [16, 5, None, None],
        "transport_block_bytes": [309, 193, None, None],
        "since": [0, 0, None, 0],
        "on_air_unix_ms": [None] * 4,
    }
    for name, values in expected.items():
        assert [grant.get(name) for grant in grants] == columns["grants"][name] == values
    assert grants[2]["reason"] == "packet_too_large"
    problem = api.get(f"{cell}/windows/1/problem").json()
    assert verify(problem, columns).valid
    columns["grants"]["mcs"][0] = 15
    assert not verify(problem, columns).valid


def test_a_view_shows_the_packets(api, cell):
    api.put(cell, json=LTE)
    api.post(f"{cell}/windows", json={"reports": FLEET})
    with api.stream("GET", f"{cell}/views") as stream:
        view = View.model_validate(next(events(stream))[1])
    assert [(v.packet_bytes, v.mcs, v.priority, v.rate_mbps, v.tolerance_mbps) for v in view.vehicles] == [
        (300, None, 2, 2.4, 0),
        (190, 5, 5, 1.52, 0),
        (2578, None, 5, 20.624, 0),
        (None, None, 5, 10, 0.8),
    ]
    assert view.cell.state.nonstandard_pool is None


@pytest.mark.parametrize("change", [{"pool": {}}, {"solver": {"formulation": "exact"}}])
def test_settings_that_take_no_packets_detach_them(url, cell, change):
    with Client(url, cell.rpartition("/")[2]) as client:
        client.configure(LTE)
        client.report(FLEET)
        assert client.configure(LTE | change).state.vehicles == 1
        with pytest.raises(ServiceError, match="packets"):
            client.report(FLEET[0])
    ledger = Ledger(CellSettings(**LTE))
    ledger.note(read_reports(FLEET), 0)
    ledger.refit(CellSettings(**LTE | change))
    assert ledger.restoration(None, 0)[0].ids == ["d"]


def test_a_recording_of_packets_replays_the_same(tmp_path):
    settings = LTE | {"radio": {"range_m": 150}, "solver": {"objective": "reliability", "change_price": 0.5}}
    with own_service("--workers", 1, "--record", tmp_path) as api, Client(api.url, "c") as client:
        client.configure(settings)
        results = [client.step([FLEET[0] | {"packet_bytes": size}, *FLEET[1:]]) for size in (190, 900, 300)]
    (path,) = tmp_path.iterdir()
    last = json.loads(path.read_text().splitlines()[-1])
    assert (last["problem"]["radio"]["range_m"], last["problem"]["solver"]["change_price"]) == (150, 0.5)
    assert [Grant(**grant) for grant in last["result"]["grants"]] == results[-1].grants
    assert json_of("mode3", "replay", path)["same_grants"] == 3


def test_solve_draws_how_packets_are_sent():
    done = command("mode3", "solve", "-", "--set", "pool=lte_10mhz", input=json.dumps({"vehicles": FLEET}))
    assert ["1", "16", "309", "a"] in [line.split() for line in done.stdout.splitlines()], done
    assert "denied (packet_too_large): c" in done.stdout


def test_a_reason_from_a_later_service_is_kept():
    denied = {"vehicle_id": "a", "status": "denied", "subframe": None, "subchannels": [], "rate_mbps": 0}
    assert Grant(**denied, reason="unheard_of").reason == "unheard_of"
