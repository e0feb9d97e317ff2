"""Steps a million small windows, and counts their conflicts without the service's verifier.

An episode is a run of a stepped cell's jobs, each with the memory of the last, as a worker solves them.
Its settings and vehicles are drawn from its number. There is no fallback, so every fault shows.
Every third episode is a whole cell with flows, whose answers are held against an account of what is owed.
Half of those are NR, at each spacing in turn.
"""

import argparse
import multiprocessing
import random
from collections import Counter
from itertools import combinations
from time import perf_counter

import numpy as np

from benchmarks.account import Account, draw_episode
from mode3 import CellSettings
from mode3.cell.local import LocalCell
from mode3.codec.intake import read_reports
from mode3.codec.problem import fleet_of
from mode3.planning import prepare
from mode3.planning.scheduling import VerificationError
from mode3.solver import Memory
from mode3.terminal import print_table
from mode3.workers.jobs import WindowJob, solve_window

EPISODE_WINDOWS, FLOW_WINDOWS = 100, 50  # the account looks only so far ahead
SHORT_LIMITS_MS, LONG_LIMITS_MS, LONG_SHARE = (0.02, 2), (2, 50), 0.03
CHURN, NEW_REPORT = 0.05, 0.3  # a vehicle's chances in each window: to come or go, and to report anew
REPORTS_EACH = 5
FAULTS = ("conflicts", "refused by the verifier", "other errors")
FAULTS += (
    "never answered",
    "answered twice",
    "never owed",
    "outside the budget",
    "too small a block",
    "out of order",
)
PROGRESS_EVERY_S = 10


def draw_settings(rng):
    packets = rng.random() < 0.6
    pool = {"subframes": rng.randint(1, 8), "subchannels": rng.randint(1, 5)}
    pool |= {"contiguous": True, "subchannel_bandwidth_mhz": 1.8} if packets else {}
    solver = {
        "objective": rng.choice(["sum_rate", "reliability"]),
        "admission": "strict" if rng.random() < 0.1 else "best_effort",
        "change_price": rng.choice([None, 0, 0.5]),
        "seed": rng.randrange(1000),
    }
    return {"clock": "stepped", "pool": pool, "solver": solver}


def draw_report(rng, name, pool, clusters):
    """Without clusters to choose from, the cell derives them from positions."""
    report = {"vehicle_id": name, "position_m": [rng.uniform(0, 600), rng.uniform(0, 20)]}
    if clusters:
        report["clusters"] = rng.sample(clusters, rng.choice([1, 1, 2]))
    if rng.random() < 0.4:
        report["priority"] = rng.randint(1, 8)
    if pool.get("contiguous") and rng.random() < 0.6:
        report["packet_bytes"] = rng.choice([40, 190, 300, 600, 1200])
        report["mcs"] = rng.randint(0, 20) if rng.random() < 0.2 else None
    else:
        report |= {"rate_mbps": rng.choice([3, 5, 8]), "tolerance_mbps": rng.choice([0.5, 2, 4])}
    size = rng.choice([1, pool["subchannels"], pool["subframes"] * pool["subchannels"]])
    return report | {"cqi": rng.choices(range(16), k=size)}


def conflicts(grants, clusters):
    """Pair by pair. `clusters` has the set of each vehicle's."""
    rows = zip(grants.ids, grants.subframe.tolist(), grants.mask.tolist(), strict=True)
    sending = [row for row in rows if row[2]]
    found = 0
    for (a, subframe_a, mask_a), (b, subframe_b, mask_b) in combinations(sending, 2):
        if subframe_a == subframe_b:
            one_hop = any(own & clusters[a] and own & clusters[b] for own in clusters.values())
            found += bool(clusters[a] & clusters[b] or (one_hop and mask_a & mask_b))
    return found


def draw_limit_ms(rng):
    """Most end the search somewhere on its way. The rest leave time for the exact model, which is dear."""
    low_ms, high_ms = LONG_LIMITS_MS if rng.random() < LONG_SHARE else SHORT_LIMITS_MS
    return low_ms * (high_ms / low_ms) ** rng.random()


def play(episode, windows, tally):
    rng, memory = random.Random(episode), Memory()
    document, size = draw_settings(rng), rng.randint(2, 10)
    settings = CellSettings(**document)
    named = list("abcde"[: rng.randint(2, 5)]) if rng.random() < 0.8 else None
    # Each vehicle's reports are read beforehand, since reading a few at a time would take as long as solving.
    stock = [
        draw_report(rng, row // REPORTS_EACH, document["pool"], named)
        for row in range(2 * size * REPORTS_EACH)
    ]
    columns, latest = read_reports(stock), {vehicle: vehicle * REPORTS_EACH for vehicle in range(size)}
    for window in range(windows):
        for vehicle in range(2 * size):
            if vehicle in latest and rng.random() < CHURN:
                del latest[vehicle]
            elif rng.random() < (NEW_REPORT if vehicle in latest else CHURN):
                latest[vehicle] = vehicle * REPORTS_EACH + rng.randrange(REPORTS_EACH)
        latest = latest or {0: 0}  # no window is empty
        fleet = fleet_of(settings, columns.take(np.array(sorted(latest.values()))))
        solved = solve_window(WindowJob(window, settings, fleet, memory, draw_limit_ms(rng), None))
        summary, grants, memory = solved.summary, solved.grants, solved.memory
        clusters = {str(vehicle): set(stock[row].get("clusters", ())) for vehicle, row in latest.items()}
        for cluster, members in (summary.clusters or {}).items():
            for member in members:
                clusters[member].add(cluster)
        tally["conflicts"] += conflicts(grants, clusters)
        tally.update(["windows", summary.status, settings.solver.objective])
        tally["grants that send"] += np.count_nonzero(grants.mask)
        tally["of those, packets"] += np.count_nonzero(grants.numbers.get("mcs", -1) >= 0)


def play_flows(episode, windows, tally):
    for first in range(0, windows, FLOW_WINDOWS):
        subcarrier_khz = (15, 30, 60)[episode // 6 % 3] if episode // 3 % 2 else None
        count = min(FLOW_WINDOWS, windows - first)
        settings, steps = draw_episode(episode * EPISODE_WINDOWS + first, count, subcarrier_khz)
        cell, account = LocalCell(CellSettings(**settings)), Account(settings)
        for leavers, reports in steps:
            for name in leavers:
                cell.leave(name)
            account.note(leavers, reports, result := cell.step(reports))
            tally.update(["windows", "with flows", result.status, settings["solver"]["objective"]])
            tally["with sites"] += "sites" in settings
            tally["in NR"] += bool(subcarrier_khz)
        tally.update(account.faults + account.counts)


def run_episode(task):
    prepare()
    episode, tally = task[0], Counter()
    try:
        (play_flows if episode % 3 == 2 else play)(*task, tally)
    except Exception as error:
        tally[FAULTS[1 if isinstance(error, VerificationError) else 2]] += 1
        print(f"episode {episode}, window {tally['windows']}: {error!r}", flush=True)
    if faults := [name for name in FAULTS if tally[name]]:
        print(f"episode {episode}: {', '.join(faults)}", flush=True)
    return tally


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--windows", type=int, default=1_000_000)
    parser.add_argument("--first-episode", type=int, default=0, help="to repeat a fault, or to try others")
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    starts = enumerate(range(0, options.windows, EPISODE_WINDOWS), options.first_episode)
    tasks = [(episode, min(EPISODE_WINDOWS, options.windows - start)) for episode, start in starts]
    prepare()  # once, so that the processes find it compiled
    tally, began_s, said_s = Counter(), perf_counter(), 0
    with multiprocessing.get_context("spawn").Pool(options.processes) as pool:
        for part in pool.imap_unordered(run_episode, tasks):
            tally.update(part)
            if (spent_s := perf_counter() - began_s) > said_s + PROGRESS_EVERY_S:
                said_s, faults = spent_s, sum(tally[name] for name in FAULTS)
                print(
                    f"{spent_s:.0f} s: {tally['windows']} of {options.windows}, faults: {faults}", flush=True
                )
    kinds = ("sum_rate", "reliability", "optimal", "feasible", "infeasible", "unknown")
    flows = (
        "with flows",
        "with sites",
        "in NR",
        "packets granted",
        "packets degraded",
        "packets denied",
        "repeats",
        "third copies",
    )
    names = ("windows", *kinds, "grants that send", "of those, packets", *flows, *FAULTS)
    print_table([f"{perf_counter() - began_s:.0f} s", ""], [[name, tally[name]] for name in names])
    if any(tally[name] for name in FAULTS):
        raise SystemExit("failed: repeat an episode with --first-episode N --windows 100")


if __name__ == "__main__":
    main()
