"""What flows and repeats cost a stepped cell in time, against the same road without them."""

import argparse
import gc
from dataclasses import replace
from itertools import islice
from time import process_time

import numpy as np

from benchmarks.reception import FIRST_SEED, WARM_UP_WINDOWS
from benchmarks.reception_cases import CAMS, CYCLE, EVENTS, STEADY
from mode3.cell.local import LocalCell
from mode3.terminal import print_table
from mode3_sim.radio.propagation import Links
from mode3_sim.radio.settings import Radio
from mode3_sim.schedulers.served import Served
from mode3_sim.study.cell import cell_settings
from mode3_sim.study.simulation import Setting
from mode3_sim.traffic.packets import Applications
from mode3_sim.traffic.scenarios import Freeway

RUNS = {  # the load, and the most copies
    "plain cycle": (replace(CYCLE, offsets=False), 1),
    "cycle with offsets": (CYCLE, 1),
    "plain 300 bytes": (replace(STEADY, offsets=False), 1),
    "300 bytes with offsets": (STEADY, 1),
    "300 bytes with repeats": (STEADY, 2),
    "CAMs and warnings": (EVENTS, 1),
    "CAMs": (CAMS, 1),
    "CAMs with repeats": (CAMS, 2),
}
RATIOS = [  # a run, the one that it is held against, and the most that it may take
    ("cycle with offsets", "plain cycle", 1.3),
    ("300 bytes with offsets", "plain 300 bytes", 1.3),
    ("CAMs and warnings", "plain cycle", 2),
    ("300 bytes with repeats", "300 bytes with offsets", 2),
    ("CAMs with repeats", "CAMs", 2),
]
NO_LINKS = Links(np.zeros((0, 0)), np.zeros((1, 0, 0)))  # a packet's report says nothing of the channel


class TimedCell(LocalCell):
    spent_s = 0.0

    def step(self, reports):
        began_s = process_time()
        result = super().step(reports)
        self.spent_s += process_time() - began_s
        return result


def measure(road, seed, windows):
    """The ms that each run's steps take for 100 ms of traffic. The runs take turns, frame by frame."""
    radio, runs = Radio(), []
    for load, copies in RUNS.values():
        setting = Setting(radio, radio.pool(100), road.range_m, load=load, copies=copies)
        cell = TimedCell(cell_settings(setting, objective="reliability", seed=seed))
        runs.append(
            (cell, Served(cell, radio, load, setting.subframes(seed), copies), Applications(load, seed))
        )
    gc.freeze()  # as the service and its workers do
    for frame in islice(road.frames(seed), WARM_UP_WINDOWS + windows):
        for cell, served, applications in runs:
            if frame.window == WARM_UP_WINDOWS:
                cell.spent_s = 0.0
            served.allocate(frame, applications.advance(frame), NO_LINKS)
    return [1000 * cell.spent_s / windows for cell, _, _ in runs]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--densities", type=float, nargs="+", default=[62, 123, 240], help="vehicles/km")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--windows", type=int, default=30)
    options, rows = parser.parse_args(), []
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    for road in map(Freeway, options.densities):
        means_ms = np.mean([measure(road, seed, options.windows) for seed in seeds], axis=0)
        spent_ms = dict(zip(RUNS, means_ms, strict=True))
        for run, against, most in RATIOS:
            ratio = spent_ms[run] / spent_ms[against]
            times = f"{spent_ms[run]:.1f}", f"{spent_ms[against]:.1f}", f"{ratio:.2f}"
            rows.append([run, against, road.vehicles, *times, most, "met" if ratio <= most else "MISSED"])
    print(f"CPU time for 100 ms of traffic: means of {options.windows} on each of {options.seeds} seeds.")
    print_table(["run", "against", "vehicles", "ms", "ms", "ratio", "at most", ""], rows, labels=2)


if __name__ == "__main__":
    main()
