"""Each release's program runs on today's packages, and on its own against today's service."""

import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks import release
from mode3_client import Client, ServiceError
from mode3_sim.service import SERVE
from tests.releases import program_01, program_02, program_03
from tests.releases.surface import surface
from tests.support.services import own_service, packages_of

PROGRAMS = {"0.1": program_01, "0.2": program_02, "0.3": program_03}
OTHER = {"vehicle_id": "other", "packet_bytes": 300, "position_m": [30, 0], "priority": 2}
# The settings of cells that a later client has set up, and what its vehicle reports.
LATER_CELLS = {
    "packets": ({}, {}),
    "tuned": ({"radio": {"range_m": 150}, "solver": {"change_price": 1}}, {}),
}


@pytest.mark.parametrize("version", release.COMMITS)
def test_every_name_argument_flag_and_route_is_still_there(version, api):
    stored = (Path(__file__).with_name(version) / "surface.txt").read_text().splitlines()
    assert sorted(set(stored) - set(surface(api.get("/openapi.json").json()))) == []


def test_the_surface_covers_the_simulators_library():
    names = "compare(seeds=3)", "Window.send(width at 4)", "Window.packets", "Packet.vehicle", "Study.rows"
    assert {f"mode3_sim.{name}" for name in names} <= set(surface({"paths": {}}))


@pytest.mark.parametrize("version", release.COMMITS)
def test_its_program_runs_on_todays_packages(version, url):
    PROGRAMS[version].library()
    PROGRAMS[version].client(url)


@pytest.fixture
def later_cell(api):
    names = []

    def create(name, settings, *reports):
        names.append(name)
        settings = settings | {"pool": "lte_10mhz", "clock": "stepped", "tolerance_mbps": 1}
        api.put(f"/v1/cells/{name}", json=settings).raise_for_status()
        api.post(f"/v1/cells/{name}/reports", json=reports).raise_for_status()

    yield create
    for name in names:
        api.delete(f"/v1/cells/{name}")


@pytest.mark.parametrize("version", release.COMMITS)
def test_its_own_client_works_against_todays_service(version, api, url, later_cell):
    commit = release.COMMITS[version]
    environment = packages_of(commit)
    lines = [
        f"import {PROGRAMS[version].__name__} as program",
        f"assert program.mode3_client.__file__.startswith({str(release.exported(commit))!r})",
        f"program.client({url!r})",
    ]
    for name, (settings, fields) in LATER_CELLS.items():
        later_cell(name, settings, OTHER | fields)
        lines.append(f"program.beside({url!r}, {name!r})")
    if version == "0.1":
        later_cell("refusal", {}, OTHER | {"packet_bytes": 3000}, program_01.CAR)
        assert api.post("/v1/cells/refusal/windows").json()["grants"][1]["reason"] == "packet_too_large"
        lines.append(f"program.beside_a_refusal({url!r}, 'refusal')")
    done = subprocess.run(
        [sys.executable, "-c", "\n".join(lines)], env=environment, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.slow  # the release compiles its solver
def test_todays_client_steps_the_last_release_and_says_what_that_lacks():
    path = packages_of(release.LATEST)["PYTHONPATH"]
    with own_service(command=("env", f"PYTHONPATH={path}", *SERVE)) as api, Client(api.url) as client:
        client.configure(clock="stepped", pool="lte_10mhz")
        for call in (client.reset, client.snapshot, lambda: client.step(OTHER, start_ms=0)):
            with pytest.raises(ServiceError, match=r"need a service later than 0\.3"):
                call()
        assert client.step(OTHER).window == 0
