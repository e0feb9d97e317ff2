"""Positions on the globe, in problems, cells, views and recordings."""

import json

import numpy as np
import pytest

from mode3 import CellSettings, InputError, solve
from mode3.cell.core import Core
from mode3.codec.intake import read_reports
from mode3.codec.limits import Limits
from mode3.recording.file import Recorder
from mode3.recording.replay import replay
from mode3.workers.jobs import solve_window
from mode3_client import Client
from tests.support.services import events

SETTINGS = {"pool": "lte_10mhz", "solver": {"objective": "reliability"}}
EAST_M_PER_DEG = 73_524  # at 48.76° north


def car(name, east_m=0.0, **fields):
    place = {"latitude_deg": 48.76, "longitude_deg": 11.42 + east_m / EAST_M_PER_DEG}
    return {"vehicle_id": name, "packet_bytes": 300} | place | fields


def flat(name, position_m):
    return {"vehicle_id": name, "packet_bytes": 300, "position_m": position_m}


def as_columns(reports):
    return {"columns": {name: [row.get(name) for row in reports] for name in set().union(*reports)}}


@pytest.mark.parametrize("form", [list, as_columns])
def test_degrees_give_what_the_same_metres_do(form):
    road_m = [0, 140, 400, 700]
    found = solve(SETTINGS | {"vehicles": form([car(x, x) for x in road_m])})
    expected = solve(SETTINGS | {"vehicles": [flat(x, [x, 0]) for x in road_m]})
    assert found.clusters == expected.clusters
    assert found.expected_prr == pytest.approx(expected.expected_prr, abs=1e-4)
    assert found.warnings is None


@pytest.mark.parametrize("form", [list, as_columns])
@pytest.mark.parametrize(
    ("report", "words"),
    [
        (car("b", latitude_deg=487600000), "latitude_deg: expected degrees .* divide .* by 10\\^7"),
        (car("b", longitude_deg=-1224000000), "longitude_deg: expected degrees .* divide .* by 10\\^7"),
        (car("b", latitude_deg=900000001), "code for no position"),
        (car("b", latitude_deg=116.4), "swapped"),
        (car("b", longitude_deg=None), "give both"),
        (car("b", position_m=[0, 0]), "not both"),
        (
            flat("b", [0, 0]),
            r"vehicles\[1\].position_m: cannot be compared with the latitude_deg of vehicle 'a'",
        ),
        (flat("b", [-1224000000, 377000000]), "give latitude_deg and longitude_deg"),
    ],
)
def test_a_position_that_cannot_be_meant_is_refused(form, report, words):
    with pytest.raises(InputError, match=words):
        solve(SETTINGS | {"vehicles": form([car("a"), report])})


@pytest.mark.parametrize(
    ("positions", "words"),
    [
        ([[11.42 + 0.004 * i, 48.76] for i in range(8)], "latitude_deg and longitude_deg"),
        ([[0, 0], [11.42, 48.76], [11.43, 48.76], [11.44, 48.77]], "latitude_deg and longitude_deg"),
        ([[179.999, -16.8], [-179.999, -16.8]], "latitude_deg and longitude_deg"),
        ([[114200000 + 4000 * i, 487600000] for i in range(8)], "10^7"),
        ([[0, 0], [1, 0], [40, 4]], None),
        ([[12, 4], [12, 4]], None),
        ([[677_000 + 30 * i, 5_403_000] for i in range(3)], None),
    ],
)
def test_metres_that_look_like_degrees_have_a_warning(positions, words):
    warnings = solve(SETTINGS | {"vehicles": [flat(*each) for each in enumerate(positions)]}).warnings
    assert [words in warning for warning in warnings or []] == ([True] if words else [])


def test_a_vehicle_far_from_the_origin_has_a_warning():
    (warning,) = solve(
        SETTINGS | {"vehicles": [car("a"), car("b", latitude_deg=0, longitude_deg=0)]}
    ).warnings
    assert "'b' is over 800 km" in warning


def test_a_cell_keeps_its_plane_and_its_kind_while_it_has_vehicles(url, api):
    def positions():
        with api.stream("GET", "/v1/cells/globe/views") as stream:
            return np.array([vehicle["position_m"] for vehicle in next(events(stream))[1]["vehicles"]])

    with Client(url, "globe") as client:
        client.configure(SETTINGS, clock="stepped")
        client.step([car("z"), car("a", 200, flow_id="cam")])
        client.leave("z")
        client.step(car("b", -300))
        assert positions() == pytest.approx(np.array([[200, 0], [-300, 0]]), abs=0.1)
        refused = api.post("/v1/cells/globe/reports", json=flat("c", [0, 0]))
        assert "latitude_deg of vehicle 'a'" in refused.json()["message"]

        client.step([flat("a", [5, 0]), flat("b", [50, 0])])
        assert positions().tolist() == [[5, 0], [50, 0]]
        assert api.post("/v1/cells/globe/reports", json=car("c")).status_code == 422

        client.configure(
            SETTINGS, clock="stepped", plane_origin={"latitude_deg": 48.76, "longitude_deg": 11.42}
        )
        client.step(car("c", 70))
        assert positions() == pytest.approx(np.array([[70, 0]]), abs=0.1)
        client.delete()


def test_the_client_restores_a_cell_in_degrees(url, api):
    with Client(url, "lost-globe") as client:
        client.configure(SETTINGS, clock="stepped")
        client.step([car("a"), car("b", 100), car("c", 900)])
        api.delete("/v1/cells/lost-globe")
        with pytest.warns(RuntimeWarning, match="restored"):
            assert sorted(client.step().clusters.values()) == [["a", "b"], ["c"]]
        client.delete()


def test_a_recording_replays_on_the_plane_of_its_cell(tmp_path):
    core = Core(CellSettings(**SETTINGS, clock="stepped"), Limits())
    recorder = Recorder(tmp_path, "globe", "epoch")
    for window in range(3):
        core.report(read_reports([car(-i, 9 * i + 3 * window * (-1) ** i) for i in range(120, 0, -1)]))
        recorder.write(core.finish(solve_window(core.begin())))
    (path,) = tmp_path.iterdir()
    origins = [json.loads(line)["problem"]["plane_origin"] for line in path.read_text().splitlines()[1:]]
    assert origins == [{"latitude_deg": 48.76, "longitude_deg": car("first", 1080)["longitude_deg"]}] * 3
    assert [item.same_grants for item in replay(path, {}, pytest.fail)] == [True] * 3


@pytest.mark.parametrize(
    "place", [{"position_m": [-(2.0**30)] * 2}, {"latitude_deg": -(2.0**30), "longitude_deg": -(2.0**30)}]
)
def test_tracis_value_for_no_position_is_named(api, place):
    car = {"vehicle_id": "a", "packet_bytes": 300} | place
    for vehicles in ([car], {"columns": {name: [value] for name, value in car.items()}}):
        message = api.post("/v1/solve", json={"pool": "lte_10mhz", "vehicles": vehicles}).json()["message"]
        assert ("TraCI" in message, "leave it out" in message, "ETSI" in message) == (True, True, False)
