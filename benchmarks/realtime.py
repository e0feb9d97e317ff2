"""Fleets against a real-time cell over loopback: how many windows are late, and the service's memory."""

import argparse
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from time import monotonic, sleep

import numpy as np

from benchmarks.measuring import Answer, family, peak_mb
from benchmarks.problems import FIRST_SEED, ROADS, road
from mode3.terminal import print_table
from mode3_client import Client
from mode3_sim.live import run_fleet
from mode3_sim.service import local_service
from tests.support.browser import chromium

FLEETS = {
    330: ROADS["road330"],
    430: road(8, 80, 30),
    530: road(10, 80, 30),
    680: road(13, 80, 30),
    1020: ROADS["road1020"],
}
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


def in_batches(url, seconds, scenario):
    """Every vehicle reports a new 100×5 table in every period, and the fleet follows the cell's stream."""
    rng = np.random.default_rng(FIRST_SEED)
    demands = scenario.demands_mbps(rng)
    # Drawn beforehand, so that the fleet's share of the two cores goes into the client.
    rounds = [scenario.reports(demands, rng.uniform(0, 35, scenario.shape).round(1)) for _ in range(7)]
    with ThreadPoolExecutor(1) as thread, Client(url, "bench") as client:
        client.configure(scenario.settings())
        client.report(rounds[-1])
        client.grant("v1")
        late_before, began_s, sent = client.info().state.late_windows, monotonic(), 0
        following = thread.submit(
            lambda: [
                (r.solve_ms, Answer.of(r).in_band / len(demands)) for r in client.follow_cell() if r.grants
            ]
        )
        while monotonic() < began_s + seconds:
            for first in range(0, len(demands), BATCH):
                client.report(rounds[sent % len(rounds)][first : first + BATCH])
            sent += 1
            sleep(max(0, began_s + sent * PERIOD_S - monotonic()))
        late = client.info().state.late_windows - late_before
    times_ms, in_band = zip(*following.result(), strict=True)
    return len(times_ms), late, sent / seconds, np.median(times_ms), np.mean(in_band)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--fleets", type=int, nargs="+", choices=[40, *FLEETS], default=[40, *FLEETS])
    parser.add_argument(
        "--dashboard", action="store_true", help="keep the dashboard open in Chromium meanwhile"
    )
    options = parser.parse_args()
    rows = []
    for size in options.fleets:
        with local_service() as (url, pid), ExitStack() as stack:
            if options.dashboard:
                stack.enter_context(chromium()).new_page().goto(url)
            figures = (
                alone(url, options.seconds) if size == 40 else in_batches(url, options.seconds, FLEETS[size])
            )
            memory_mb = sum(peak_mb(process.pid) for process in family(pid))
        windows, late, rounds_per_s, median_ms, in_band = figures
        share = f"{late * PERIOD_S / options.seconds:.1%}"
        rows.append(
            [
                size,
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
        ["vehicles", "windows", "late", "share", "reports\na second", "median\nsolve ms", "in band", "MB"],
        rows,
        0,
    )


if __name__ == "__main__":
    main()
