"""Seeded stepped runs on a release and on today's code, in turns: are the grants the same, and as quick?

Exits with 1 if any grant differs.
"""

import argparse
from contextlib import ExitStack
from itertools import count, islice, product

import numpy as np

from benchmarks import calls, release
from benchmarks.problems import FAMILIES, FIRST_SEED
from mode3.terminal import print_table
from mode3_sim.traffic.scenarios import Freeway

OBJECTIVES = ("sum_rate", "reliability")
LTE = {"pool": "lte_10mhz"}


def tables(rng):
    """Rates on a freeway. A third of the vehicles report a new table in each window."""
    for frame in Freeway(62).frames(rng):
        chosen = np.flatnonzero((rng.random(len(frame.ids)) < 1 / 3) | (frame.window == 0))
        reports = {
            "vehicle_id": [frame.ids[i] for i in chosen],
            "rate_mbps": 3 + 3 * (chosen % 4),
            "position_m": frame.position_m[chosen].round(2),
            "sinr_db": rng.uniform(0, 30, (len(chosen), 100, 5)).round(1),
        }
        yield frame.ids, {"columns": reports}


def packets(rng, density_per_km):
    """Packets of three priorities on a freeway, every fifth of them large."""
    for frame in Freeway(density_per_km, speed_kmh=140).frames(rng):
        number = np.arange(len(frame.ids))
        reports = {
            "vehicle_id": frame.ids,
            "packet_bytes": np.where((number + frame.window) % 5, 190, 300 + 400 * (number % 3)),
            "priority": np.array([2, 5, 5, 7])[number % 4],
            "position_m": frame.position_m.round(2),
        }
        yield frame.ids, {"columns": reports}


def clusters(rng, scenario):
    """One of the solver's families, as lists of reports, with new channels in each window."""
    demands_mbps = scenario.demands_mbps(rng)
    for _ in count():
        reports = scenario.reports(demands_mbps, rng.uniform(0, 35, scenario.shape).round(1))
        for i, report in enumerate(reports):
            report["position_m"] = [8 * i, 0]
        yield [report["vehicle_id"] for report in reports], reports


# Each has its settings, and the source and arguments of its windows.
RUNS = {
    "tables": (LTE, tables),
    "packets": (LTE, packets, 120),
    "crowded": (LTE, packets, 400),
    **{
        name: (FAMILIES[name].settings(), clusters, FAMILIES[name])
        for name in ("s1", "s2a", "s2b", "tight", "overload", "road330")
    },
}


def differences(old, new):
    """The fields of a release's result, and the columns of its grants, to which today gives other values."""
    names = [name for name in old if name not in ("grants", "solve_ms") and old[name] != new.get(name)]
    return [name for name, column in old["grants"].items() if column != new["grants"].get(name)], names


def compare(callers, settings, windows):
    """Whether all grants agree, a sentence on that, and today's times as shares of the release's."""
    for call in callers.values():
        call(calls.open_cell, settings | {"clock": "stepped"})
    began_s = {side: call(calls.cpu_s) for side, call in callers.items()}
    times_ms = {side: [] for side in callers}
    present, grants_differ, figures_differ = set(), None, None
    for window, (ids, reports) in enumerate(windows):
        leavers, present, results = sorted(present - set(ids)), set(ids), {}
        for side in sorted(callers, reverse=window % 2):
            step_ms, results[side] = callers[side](calls.step_columns, leavers, reports)
            times_ms[side].append((results[side]["solve_ms"], step_ms))
        columns, figures = differences(results["release"], results["today"])
        if columns and not grants_differ:
            grants_differ = f"NO: {columns[0]} in window {window}"
        if figures and not figures_differ:
            figures_differ = f"yes, but not {figures[0]}"
    cpu_s = {side: call(calls.cpu_s) - began_s[side] for side, call in callers.items()}
    old_ms, new_ms = np.array(times_ms["release"]), np.array(times_ms["today"])
    ratios = [*np.median(new_ms / old_ms, axis=0), cpu_s["today"] / max(cpu_s["release"], 0.01)]
    return not grants_differ, grants_differ or figures_differ or "yes", np.median(old_ms[:, 1]), ratios


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", nargs="+", choices=RUNS, default=list(RUNS))
    parser.add_argument("--objectives", nargs="+", choices=OBJECTIVES, default=OBJECTIVES)
    parser.add_argument("--windows", type=int, default=15)
    parser.add_argument("--seed", type=int, default=FIRST_SEED)
    release.add_option(parser)
    options = parser.parse_args()
    rows, agreements, all_ratios = [], [], []
    with ExitStack() as stack:
        sides = release.sides(options.against)
        callers = {side: stack.enter_context(release.caller(env)) for side, env in sides.items()}
        compare(callers, LTE, islice(packets(np.random.default_rng(0), 20), 3))  # a warm-up
        for name, objective in product(options.runs, options.objectives):
            settings, source, *arguments = RUNS[name]
            windows = islice(source(np.random.default_rng(options.seed), *arguments), options.windows)
            settings = settings | {"solver": {"objective": objective}}
            agrees, sentence, release_ms, ratios = compare(callers, settings, windows)
            agreements.append(agrees)
            all_ratios.append(ratios)
            rows.append([name, objective, sentence, f"{release_ms:.1f}", *(f"{r:.2f}" for r in ratios)])
    rows.append(["all", "", "yes" if all(agreements) else "NO", ""])
    rows[-1] += [f"{ratio:.2f}" for ratio in np.median(all_ratios, axis=0)]
    print(f"{options.windows} windows each. Today's time over that of {options.against}: the median")
    print("of the windows for a solve and a step, and the sum over all processes for the processor.")
    print_table(["", "", "same grants", "release\nstep ms", "solve", "step", "processor"], rows, 3)
    raise SystemExit(0 if all(agreements) else 1)


if __name__ == "__main__":
    main()
