"""The steps of `benchmarks.flows`, on a release and on the checkout in turns: their time and delays."""

import argparse
from contextlib import ExitStack
from itertools import islice, product

import numpy as np

from benchmarks import calls, release
from benchmarks.flows import NO_LINKS, RUNS
from benchmarks.reception import FIRST_SEED, WARM_UP_WINDOWS
from mode3.cell.local import LocalCell
from mode3.terminal import print_table
from mode3_sim.radio.settings import Radio
from mode3_sim.schedulers.served import Served
from mode3_sim.study.cell import cell_settings
from mode3_sim.study.simulation import Setting
from mode3_sim.traffic.packets import Applications
from mode3_sim.traffic.scenarios import Freeway


class NotingCell(LocalCell):
    """Keeps each step's leavers and reports."""

    def __init__(self, settings):
        super().__init__(settings)
        self.steps, self._leavers = [], []

    def leave(self, vehicle_id):
        self._leavers.append(vehicle_id)
        super().leave(vehicle_id)

    def step(self, reports):
        self.steps.append((self._leavers, reports))
        self._leavers = []
        return super().step(reports)


def measure(callers, run, road, seed, windows):
    """For each side: its ms for each 100 ms of traffic, and the warnings' delays."""
    (load, copies), radio = RUNS[run], Radio()
    setting = Setting(radio, radio.pool(100), road.range_m, load=load, copies=copies)
    cell = NotingCell(cell_settings(setting, objective="reliability", seed=seed))
    served, applications = (
        Served(cell, radio, load, setting.subframes(seed), copies),
        Applications(load, seed),
    )
    for call in callers.values():
        call(calls.open_local, cell.settings.model_dump())
    found = {side: ([], []) for side in callers}
    for frame in islice(road.frames(seed), WARM_UP_WINDOWS + windows):
        cell.steps.clear()
        served.allocate(frame, applications.advance(frame), NO_LINKS)
        for side in sorted(callers, reverse=frame.window % 2):
            elapsed_ms, delays_ms = callers[side](calls.steps_local, cell.steps)
            if frame.window >= WARM_UP_WINDOWS:
                found[side][0].append(elapsed_ms)
                found[side][1].extend(delays_ms)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", nargs="+", choices=RUNS, default=list(RUNS))
    parser.add_argument("--densities", type=float, nargs="+", default=[123, 240], help="vehicles/km")
    parser.add_argument("--seed", type=int, default=FIRST_SEED)
    parser.add_argument("--windows", type=int, default=30)
    release.add_option(parser)
    options, rows = parser.parse_args(), []
    with ExitStack() as stack:
        sides = release.sides(options.against)
        callers = {side: stack.enter_context(release.caller(env)) for side, env in sides.items()}
        for run, road in product(options.runs, map(Freeway, options.densities)):
            found = measure(callers, run, road, options.seed, options.windows)
            (old_ms, old_delays), (new_ms, new_delays) = found["release"], found["today"]
            delays = [f"{np.mean(each):.1f}" if each else "" for each in (old_delays, new_delays)]
            ratio = np.median(np.divide(new_ms, old_ms))
            rows.append([run, road.vehicles, f"{np.median(old_ms):.1f}", f"{ratio:.2f}", *delays])
    print(f"Processor time for 100 ms of traffic, against {options.against}: medians of {options.windows}.")
    print_table(
        ["run", "vehicles", "release\nms", "today's\nshare", "warnings' delay,\nrelease", "today"], rows
    )


if __name__ == "__main__":
    main()
