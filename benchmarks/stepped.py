"""A stepped freeway under `reliability`, with plain reports over HTTP: today's code against the release."""

import argparse
from contextlib import ExitStack
from itertools import islice, product

import numpy as np

from benchmarks import calls, release
from benchmarks.problems import FIRST_SEED
from mode3.terminal import print_table, progress
from mode3_sim.radio.air import Sends
from mode3_sim.radio.reporting import band_mbps, channel_tables
from mode3_sim.radio.settings import Radio
from mode3_sim.study.simulation import Setting, simulate
from mode3_sim.traffic.frame import carry
from mode3_sim.traffic.scenarios import Freeway

RADIO = Radio()
POOL = RADIO.pool(100)
RATE_MBPS, TOLERANCE_MBPS = band_mbps(RADIO)
WIDEBAND_DB = 15
WARM_UP_WINDOWS = 10
REPORTS = ("tables", "wideband")


class Side:
    """A scheduler for the simulator, which hands a list of reports to one side's client and service."""

    def __init__(self, call, tables):
        self._call, self._tables = call, tables
        self._ids, self._sensed_mw = [], np.zeros((0, POOL.subframes, POOL.subchannels))
        self.times_ms = []
        settings = {"pool": POOL.model_dump(), "tolerance_mbps": TOLERANCE_MBPS, "clock": "stepped"}
        call(calls.open_cell, settings | {"solver": {"objective": "reliability"}})

    def allocate(self, frame, packets, links):
        channels = [WIDEBAND_DB] * len(frame.ids)
        if self._tables:
            channels = channel_tables(RADIO, links, carry(self._sensed_mw, self._ids, frame.ids, 0))
        reports = [
            {"vehicle_id": name, "rate_mbps": RATE_MBPS, "position_m": position_m, "sinr_db": sinr_db}
            for name, position_m, sinr_db in zip(
                frame.ids, frame.position_m.round(2).tolist(), channels, strict=True
            )
        ]
        elapsed_ms, runs = self._call(calls.step, sorted(set(self._ids) - set(frame.ids)), reports)
        self.times_ms.append(elapsed_ms)
        self._ids = frame.ids
        subframe, start, width = np.array([runs.get(name, (-1, 0, 1)) for name in frame.ids]).T
        return Sends(subframe[None], start[None], width)

    def listen(self, air):
        self._sensed_mw = air.heard_mw.transpose(2, 0, 1)


def measure(road, tables, seed, options):
    """Each side's mean step and share lost. They take turns, on one traffic and one draw of the channel."""
    with ExitStack() as stack:
        sides = {
            name: Side(stack.enter_context(release.caller(environment)), tables)
            for name, environment in release.sides(options.against).items()
        }
        frames = islice(road.frames(seed), WARM_UP_WINDOWS + options.windows)
        measures = simulate(frames, Setting(RADIO, POOL, road.range_m, WARM_UP_WINDOWS), sides, seed)
    return [
        (np.mean(side.times_ms[WARM_UP_WINDOWS:]), 1 - measures[name].figures()["prr"])
        for name, side in sides.items()
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--windows", type=int, default=50)
    parser.add_argument("--densities", type=float, nargs="+", default=[62, 240], help="vehicles/km")
    parser.add_argument(
        "--reports",
        nargs="+",
        choices=REPORTS,
        default=REPORTS,
        help=f"with its position, a vehicle reports the 100×5 table that it senses, or {WIDEBAND_DB} dB",
    )
    release.add_option(parser)
    options = parser.parse_args()
    rows = []
    with progress(quiet=False) as bar:
        for kind, road in product(options.reports, map(Freeway, options.densities)):
            seeds = bar.track(range(options.seeds), description=f"{road.vehicles} with {kind}")
            found = [measure(road, kind == "tables", FIRST_SEED + seed, options) for seed in seeds]
            (old_ms, old_lost), (new_ms, new_lost) = np.mean(found, axis=0)
            times = [f"{old_ms:.1f}", f"{new_ms:.1f}", f"{old_ms / new_ms:.1f}"]
            rows.append([kind, road.vehicles, *times, f"{old_lost:.2%}", f"{new_lost:.2%}"])
    print(f"Means of {options.windows} windows on each of {options.seeds} seeds. Losses are within 320 m.")
    print_table(
        ["reports", "vehicles", "release\nms", "today\nms", "speed-\nup", "release\nlost", "today\nlost"],
        rows,
    )


if __name__ == "__main__":
    main()
