"""A stepped and then a real-time cell with sites and flows, while their Dask workers are killed at random."""

import argparse
import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from time import monotonic, sleep, time

import numpy as np

from benchmarks.cluster import dask_cluster, wait_for_workers
from benchmarks.flows import NO_LINKS
from benchmarks.serving import metric, own_service
from mode3.terminal import print_table
from mode3_client import Client
from mode3_sim.cells import own_cell
from mode3_sim.radio.settings import Radio
from mode3_sim.schedulers.served import Served
from mode3_sim.study.cell import cell_settings
from mode3_sim.study.simulation import Setting
from mode3_sim.tally import Tally
from mode3_sim.traffic.load import STANDARD_CYCLE, Load
from mode3_sim.traffic.packets import Applications
from mode3_sim.traffic.scenarios import Urban

LOAD = Load(STANDARD_CYCLE, offsets=True, warnings_per_s=0.2, listeners=0.05)
SITES = {"spacing_m": 500}
VEHICLES, ROAD_M, SPEED_M_S = 200, 3000, 30
AHEAD_MS = 1000  # of their arrivals, packets are reported
BETWEEN_KILLS_S = (2, 10)
FAULTS = ("conflicts", "answered_twice", "never_answered", "outside_budget", "never_owed")


def stepped(url, seed, stop):
    """The simulator's city, with repeats. Its own audit counts the faults."""
    radio, road, applications = Radio(), Urban(), Applications(LOAD, seed)
    setting = Setting(radio, radio.pool(100), road.range_m, load=LOAD, copies=2)
    settings = cell_settings(setting, {"sites": SITES}, objective="reliability")
    with own_cell(settings, url, None, "stepped") as cell:
        served = Served(cell, radio, LOAD, setting.subframes(seed), setting.copies)
        for frame in road.frames(seed):
            served.allocate(frame, applications.advance(frame), NO_LINKS)
            if stop.is_set():
                break
    return summed(served.tally) | served.faults()


def in_real_time(url, seed, stop):
    """A flow for each vehicle, and a warning with every round of reports. The answers are ticked off."""
    rng, ids = np.random.default_rng(seed), [f"v{i}" for i in range(VEHICLES)]
    start_m, way = rng.uniform(0, ROAD_M, VEHICLES), rng.choice([-1, 1], VEHICLES)
    tally, answers, owed, began_s = Tally(), Counter(), set(), monotonic()

    def fleet():
        x_m = abs((start_m + way * SPEED_M_S * (monotonic() - began_s)) % (2 * ROAD_M) - ROAD_M)
        return {"vehicle_id": ids, "position_m": np.column_stack([x_m, 4.0 * way])}

    def follow():
        for result in cell.follow_columns():
            got = result.grants
            tally.add(result, result.window)
            answers.update(zip(got.vehicle_id, got.flow_id, got.arrival_ms, strict=True))
            delay_ms = (got.send_ms - got.arrival_ms)[got.subframe >= 0]
            faults["outside_budget"] += np.count_nonzero((delay_ms < 0) | (delay_ms >= 100))

    faults = Counter()
    with ThreadPoolExecutor(1) as thread, Client(url, "realtime") as cell:
        cell.configure(pool="lte_10mhz", sites=SITES, solver={"objective": "reliability"}, report_ttl_ms=60e3)
        following, first_ms = thread.submit(follow), soon_ms() + rng.integers(100, size=VEHICLES)
        cell.report({"columns": fleet() | {"flow_id": "cam", "packet_bytes": 300, "arrival_ms": first_ms}})
        while not stop.wait(0.1):
            cell.report({"columns": (now := fleet()) | {"packet_bytes": 0}})
            i, arrival_ms = rng.integers(VEHICLES), soon_ms()
            warning = {"flow_id": "denm", "packet_bytes": 600, "arrival_ms": arrival_ms, "interval_ms": 0}
            cell.report(warning | {"vehicle_id": ids[i], "position_m": now["position_m"][i], "priority": 1})
            owed.add((ids[i], "denm", arrival_ms))
        end_ms = soon_ms()
        cell.report({"columns": fleet() | {"flow_id": "cam", "packet_bytes": 0, "arrival_ms": end_ms}})
        sleep(3 * AHEAD_MS / 1000)
    following.result()
    for name, own_ms in zip(ids, first_ms.tolist(), strict=True):
        owed.update((name, "cam", arrival_ms) for arrival_ms in range(own_ms, end_ms, 100))
    faults.update(answered_twice=answers.total() - len(answers), conflicts=tally.conflicts)
    faults.update(never_answered=len(owed - answers.keys()), never_owed=len(answers.keys() - owed))
    return summed(tally) | faults


def soon_ms():
    return round(time() * 1000) + AHEAD_MS


def summed(tally):
    counts = {"windows": len(tally.solve_ms), "packets": tally.statuses.total()}
    return counts | {"handovers": tally.handovers} | {f"denied: {why}": n for why, n in tally.reasons.items()}


def keep_killing(dask, workers, seconds, rng):
    """Each is replaced at once. Returns how many were killed."""
    end_s, kills = monotonic() + seconds, 0
    while monotonic() < end_s:
        sleep(rng.uniform(*BETWEEN_KILLS_S))
        workers.pop(rng.randrange(len(workers))).kill()
        workers.append(dask.start_worker())
        kills += 1
    return kills


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=60, help="for each cell")
    parser.add_argument("--seed", type=int, default=0)
    options, cells = parser.parse_args(), []
    with dask_cluster() as dask, own_service("--dask", dask.address, "--log-level", "error") as api:
        workers = [dask.start_worker() for _ in range(2)]
        for drive in (stepped, in_real_time):
            wait_for_workers(api, len(workers))
            before, stop = metric(api, "mode3_solver_faults_total"), Event()
            with ThreadPoolExecutor(1) as thread:
                driving = thread.submit(drive, api.url, options.seed, stop)
                try:
                    kills = keep_killing(dask, workers, options.seconds, random.Random(options.seed))
                finally:
                    stop.set()
            fallbacks = round(metric(api, "mode3_solver_faults_total") - before)
            cells.append({"workers killed": kills, "fallbacks": fallbacks} | driving.result())
    names = dict.fromkeys([*cells[0], *cells[1], *FAULTS])
    rows = [[name, *(cell.get(name, 0) for cell in cells)] for name in names]
    print_table([f"{options.seconds} s", "stepped", "real time"], rows)
    if any(cell.get(name) for cell in cells for name in FAULTS):
        raise SystemExit("failed: a conflict, or a packet that was not answered once and in time")
    if not all(cell["fallbacks"] for cell in cells):
        raise SystemExit("failed: no kill reached a solve, so nothing was shown; run for longer")


if __name__ == "__main__":
    main()
