"""What `--state` costs: a step's time with it and without, and the size of the store."""

import argparse
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np

from benchmarks.serving import own_service
from mode3.terminal import print_table
from mode3_client import Client

WARM_UP_WINDOWS = 20
PER_M, STEP_M = 0.12, 1.94  # 120 vehicles/km, at 70 km/h


def measure(vehicles, flows, windows):
    """Two services take turns at the same steps. Returns their times, and the store's size after each."""
    draw = np.random.default_rng(0)
    x_m, way = draw.uniform(0, vehicles / PER_M, vehicles), draw.choice([-1, 1], vehicles)
    columns = {"vehicle_id": np.arange(vehicles), "packet_bytes": 300}
    if flows:
        columns |= {"arrival_ms": draw.integers(0, 100, vehicles), "interval_ms": 100}
    times_ms, sizes_mb = np.zeros((windows, 2)), []
    with TemporaryDirectory() as folder, own_service() as plain, own_service("--state", folder) as stored:
        clients = [Client(api.url, "road") for api in (plain, stored)]
        for client in clients:
            client.configure(clock="stepped", pool="lte_10mhz", solver={"objective": "reliability"})
        for window in range(windows):
            position_m = np.column_stack([x_m + way * STEP_M * window, 4 * way])
            for side in (window % 2, 1 - window % 2):
                began_s = perf_counter()
                clients[side].step_columns({"columns": columns | {"position_m": position_m}})
                times_ms[window, side] = (perf_counter() - began_s) * 1000
            sizes_mb.append(sum(file.stat().st_size for file in Path(folder).iterdir()) / 2**20)
    return times_ms[WARM_UP_WINDOWS:], sizes_mb


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--vehicles", type=int, nargs="+", default=[200, 2000])
    parser.add_argument("--windows", type=int, default=600)
    options = parser.parse_args()
    rows = []
    for vehicles, flows in product(options.vehicles, (False, True)):
        times_ms, sizes_mb = measure(vehicles, flows, options.windows)
        without_ms, with_ms = times_ms.mean(axis=0)
        figures = without_ms, with_ms, with_ms / without_ms, sizes_mb[len(sizes_mb) // 2], sizes_mb[-1]
        rows.append([vehicles, "flows" if flows else "plain", *(f"{figure:.2f}" for figure in figures)])
    print(f"Means of {options.windows - WARM_UP_WINDOWS} steps, as the Python client times them.")
    print_table(
        ["vehicles", "reports", "ms", "ms with\n--state", "ratio", "MB\nhalfway", "MB at\nthe end"], rows
    )


if __name__ == "__main__":
    main()
