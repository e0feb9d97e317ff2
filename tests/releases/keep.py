"""Stores a release's files, as its own code writes them: `python -m tests.releases.keep 0.3`.

They then stay as they are. This module runs on the release's packages, and so uses only what those have.
"""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import numpy as np

import mode3
from benchmarks import release
from mode3_client import Client
from mode3_sim.service import local_service
from tests.releases.surface import surface

POOL = {"subframes": 3, "subchannels": 4, "subchannel_bandwidth_mhz": 1.8, "contiguous": True}
RATES = [
    {"vehicle_id": "a", "rate_mbps": 10, "clusters": "c1", "sinr_db": np.tile([17.5, 3.25, 9, -2], (3, 1))},
    {"vehicle_id": 2, "rate_mbps": 10, "clusters": ["c1", "c2"], "cqi": [15, 0, 7, 9], "position_m": [10, 0]},
    {"vehicle_id": "mute", "rate_mbps": 7, "tolerance_mbps": 1, "cqi": 0, "position_m": [40, 0]},
]
# With `a` and `2`, these are one too many for the cluster, so that the priorities decide.
PACKETS = [
    {"vehicle_id": "urgent", "packet_bytes": 190, "priority": 1, "mcs": 7, "clusters": "c1"},
    {"vehicle_id": "idle", "packet_bytes": 300, "priority": 8, "clusters": "c1", "sinr_db": 20},
    {"vehicle_id": "lorry", "packet_bytes": 9000, "position_m": [900, 4]},
]
VAN = {"vehicle_id": "van", "packet_bytes": 300, "position_m": [700, 0]}
FLOWS = [
    VAN | {"flow_id": "cam", "arrival_ms": 37.5, "interval_ms": 100, "delay_budget_ms": 50},
    VAN | {"flow_id": "denm", "arrival_ms": 12, "interval_ms": 0, "delay_budget_ms": 20, "priority": 1},
    VAN | {"flow_id": "late", "arrival_ms": -40, "interval_ms": 0, "delay_budget_ms": 10},
    {"vehicle_id": "plain", "packet_bytes": 190, "position_m": [900, 0]},
    {"vehicle_id": "pinned", "packet_bytes": 190, "mcs": 7, "position_m": [650, 4], "site_id": "east"},
    {"vehicle_id": "mute", "packet_bytes": 0, "position_m": [500, 0]},
    PACKETS[-1],
]
VEHICLES = {"0.1": RATES, "0.2": RATES + PACKETS, "0.3": FLOWS}
SETTINGS = {
    "0.1": {"pool": POOL, "cluster_range_m": 120, "solver": {"seed": 3}},
    "0.2": {"pool": POOL, "solver": {"seed": 3, "change_price": 0.5}, "radio": {"range_m": 200}},
    "0.3": {
        "pool": "lte_10mhz",
        "solver": {"objective": "reliability", "repeats": True, "seed": 3},
        "sites": [{"site_id": "west", "position_m": [400, 0]}, {"site_id": "east", "position_m": [1200, 0]}],
    },
}


def settings_file(version):
    if version == "0.1":
        from mode3.cell.config import Config
    else:
        from mode3.station.config import Config
    cells = {"junction": SETTINGS[version] | {"solver": {"objective": "reliability"}, "period_ms": 50}}
    if version not in ("0.1", "0.2"):
        cells["city"] = SETTINGS[version] | {
            "clock": "stepped",
            "origin_ms": 500,
            "sites": {"spacing_m": 800},
        }
    return Config(max_vehicles=1500, workers=1, cells=cells).model_dump_json()


def recording(version):
    """Three windows: a vehicle or flow joins in the second, and another has left in the third."""
    first, *others = VEHICLES[version]
    with TemporaryDirectory() as folder:
        with local_service("--record", folder) as (url, _), Client(url, "north") as client:
            client.configure(SETTINGS[version], clock="stepped")
            client.step(others)
            client.step(first)
            client.leave("mute")
            client.step()
        (file,) = Path(folder).iterdir()
        return file.read_text().rstrip()


def openapi():
    with local_service() as (url, _):
        return httpx.get(f"{url}/openapi.json", trust_env=False).json()


def write(version):
    problem = mode3.Problem(**SETTINGS[version], vehicles=VEHICLES[version])
    texts = {
        "problem.json": problem.model_dump_json(),
        "result.json": mode3.solve(problem).model_dump_json(),
        "settings.json": settings_file(version),
        "recording.jsonl": recording(version),
        "surface.txt": "\n".join(surface(openapi())),
    }
    folder = Path(__file__).with_name(version)
    folder.mkdir()
    for name, text in texts.items():
        (folder / name).write_text(text + "\n", encoding="utf-8")


if __name__ == "__main__":
    version = sys.argv[1]
    code = f"from tests.releases.keep import write; write({version!r})"
    environment = release.sides(release.COMMITS[version])["release"]
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)
