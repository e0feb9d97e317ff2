"""Fleets against a real-time cell over loopback: how many windows are late, and the service's memory."""

import argparse
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from itertools import cycle
from time import monotonic, sleep

import numpy as np

from benchmarks.measuring import Answer, family, peak_mb
from benchmarks.problems import FIRST_SEED, ROADS, road
from mode3.terminal import print_table
from mode3_client import Client
from mode3_sim.live import run_fleet
from mode3_sim.radio.settings import Radio
from mode3_sim.service import local_service
from mode3_sim.traffic.scenarios import Freeway
from tests.support.browser import chromium

BATCH = 110
PERIOD_S = 0.1


def alone(url, seconds):
    """The demo's fleet: 40 vehicles that each post and listen on their own."""
    summary = run_fleet(lambda: Client(url, "bench"), seconds, FIRST_SEED, lambda _: None)
    granted = sum(kind["granted"] for kind in summary["classes"])
    grants = sum(kind[status] for kind in summary["classes"] for status in ("granted", "degraded", "denied"))
    rounds_per_s = summary["reports"] / summary["vehicles"] / summary["seconds"]
    return (
        summary["windows"],
        summary["late_windows"],
        rounds_per_s,
        summary["solve_ms"]["median"],
        granted / grants,
    )


def with_tables(url, seconds, scenario):
    """Named clusters, and a new 100×5 table from every vehicle in every period."""
    rng = np.random.default_rng(FIRST_SEED)
    demands = scenario.demands_mbps(rng)
    # Drawn beforehand, so that the fleet's share of the two cores goes into the client.
    rounds = [scenario.reports(demands, rng.uniform(0, 35, scenario.shape).round(1)) for _ in range(7)]
    return in_batches(url, seconds, scenario.settings(), cycle(rounds))


def with_positions(url, seconds, density_per_km):
    """The freeway under `reliability`: clusters are derived anew in every window."""
    rounds = (
        [
            {"vehicle_id": name, "rate_mbps": 5, "sinr_db": 15, "position_m": position_m}
            for name, position_m in zip(frame.ids, frame.position_m.tolist(), strict=True)
        ]
        for frame in Freeway(density_per_km).frames(FIRST_SEED)
    )
    settings = {"pool": Radio().pool(100), "solver": {"objective": "reliability"}}
    return in_batches(url, seconds, settings, rounds)


def in_batches(url, seconds, settings, rounds):
    """One round of reports in every period, while the fleet follows the cell's stream."""
    with ThreadPoolExecutor(1) as thread, Client(url, "bench") as client:
        client.configure(settings)
        client.report(next(rounds))
        client.grant("v1")
        late_before, began_s, sent = client.info().state.late_windows, monotonic(), 0
        following = thread.submit(
            lambda: [
                (r.solve_ms, Answer.of(r).in_band / len(r.grants)) for r in client.follow_cell() if r.grants
            ]
        )
        while monotonic() < began_s + seconds:
            reports = next(rounds)
            for first in range(0, len(reports), BATCH):
                client.report(reports[first : first + BATCH])
            sent += 1
            sleep(max(0, began_s + sent * PERIOD_S - monotonic()))
        late = client.info().state.late_windows - late_before
    times_ms, in_band = zip(*following.result(), strict=True)
    return len(times_ms), late, sent / seconds, np.median(times_ms), np.mean(in_band)


FLEETS = {
    "demo40": alone,
    "road330": partial(with_tables, scenario=ROADS["road330"]),
    "road430": partial(with_tables, scenario=road(8, 80, 30)),
    "road530": partial(with_tables, scenario=road(10, 80, 30)),
    "road680": partial(with_tables, scenario=road(13, 80, 30)),
    "road1020": partial(with_tables, scenario=ROADS["road1020"]),
    "freeway198": partial(with_positions, density_per_km=62),
    "freeway394": partial(with_positions, density_per_km=123),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--fleets", nargs="+", choices=FLEETS, default=list(FLEETS))
    parser.add_argument(
        "--dashboard", action="store_true", help="keep the dashboard open in Chromium meanwhile"
    )
    options = parser.parse_args()
    rows = []
    for name in options.fleets:
        with local_service() as (url, pid), ExitStack() as stack:
            if options.dashboard:
                stack.enter_context(chromium()).new_page().goto(url)
            figures = FLEETS[name](url, options.seconds)
            memory_mb = sum(peak_mb(process.pid) for process in family(pid))
        windows, late, rounds_per_s, median_ms, in_band = figures
        share = f"{late * PERIOD_S / options.seconds:.1%}"
        rows.append(
            [
                name,
                windows,
                late,
                share,
                f"{rounds_per_s:.1f}",
                f"{median_ms:.0f}",
                f"{in_band:.1%}",
                f"{memory_mb:.0f}",
            ]
        )
    print(f"{options.seconds:g} s each. Memory is the sum of the peaks of the service and its workers.")
    print_table(
        ["fleet", "windows", "late", "share", "reports\na second", "median\nsolve ms", "in band", "MB"],
        rows,
    )


if __name__ == "__main__":
    main()
