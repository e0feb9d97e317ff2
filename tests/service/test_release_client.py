"""The release's own client, exported from its commit, against this service."""

import os

import pytest

from benchmarks import release
from tests.support.services import command


def test_the_client_of_the_release_works(api, url):
    try:
        environment = release.sides("ca12f52")["release"]
    except SystemExit:
        missing = (
            f"the release, commit {release.LATEST}, is not in this checkout; run `git fetch --unshallow`"
        )
        (pytest.fail if os.environ.get("REQUIRE_TOOLS") else pytest.skip)(missing)
    cells = {
        "old-packets": (300, {}),
        "old-tuned": (300, {"radio": {"range_m": 150}, "solver": {"change_price": 1}}),
        "old-refused": (3000, {}),
    }
    for name, (size, settings) in cells.items():
        packet = {"vehicle_id": "packet", "packet_bytes": size, "position_m": [30, 0], "priority": 2}
        settings |= {"pool": "lte_10mhz", "clock": "stepped", "tolerance_mbps": 1}
        api.put(f"/v1/cells/{name}", json=settings).raise_for_status()
        api.post(f"/v1/cells/{name}/reports", json=packet).raise_for_status()
    done = command("tests.support.release_program", url, release.exported("ca12f52"), env=environment)
    for name in cells:
        api.delete(f"/v1/cells/{name}")
    assert done.returncode == 0, done.stderr
