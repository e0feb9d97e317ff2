"""Fleets against a real-time cell over loopback: how many windows come in time, and the memory used."""

import argparse
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from itertools import cycle, islice
from time import monotonic, sleep, time

import numpy as np

from benchmarks.browser import chromium
from benchmarks.measuring import service_mb
from benchmarks.problems import FIRST_SEED, ROADS, road
from mode3.terminal import print_table
from mode3_client import Client
from mode3_sim.live.paper import run_fleet
from mode3_sim.live.roads import Announcer
from mode3_sim.radio.settings import Radio
from mode3_sim.service import local_service
from mode3_sim.traffic.load import STANDARD_CYCLE, Load
from mode3_sim.traffic.scenarios import Freeway

PERIOD_S = 0.1


def listen(client):
    """For each window from the first with senders: its number, whether it came before its first grant went
    on air, the solve's time, and the share in band.
    """
    heard = []
    for result in islice(client.follow_columns(), 1, None):  # the first is from before the stream opened
        now_ms, grants = time() * 1000, result.grants
        if len(on_air_ms := grants.on_air_unix_ms[grants.subframe >= 0]):
            in_band = np.mean(grants.status == "granted")
            heard.append((result.window, now_ms < on_air_ms.min(), result.solve_ms, in_band))
        elif heard and not len(grants):  # a short window may have nothing to answer
            heard.append((result.window, True, np.nan, np.nan))
    return heard


def alone(url, seconds):
    """The fleet of `demo --per-vehicle`: 40 vehicles that each post and listen on their own."""
    with ThreadPoolExecutor(1) as thread, Client(url, "bench") as client:
        client.configure()
        following = thread.submit(listen, client)
        summary = run_fleet(
            lambda: Client(url, "bench"), seconds, FIRST_SEED, lambda _: None, per_vehicle=True
        )
    rounds_per_s = summary["reports"] / summary["vehicles"] / summary["seconds"]
    return following.result(), summary["late_windows"], rounds_per_s


def with_tables(url, seconds, scenario, plain=False):
    """Named clusters, and a new 100×5 table from every vehicle in every period."""
    rng = np.random.default_rng(FIRST_SEED)
    demands = scenario.demands_mbps(rng)
    # Drawn beforehand, so that the fleet's share of the two cores goes into the client.
    tables = [rng.uniform(0, 35, scenario.shape).round(1) for _ in range(7)]
    if plain:
        rounds = [scenario.reports(demands, sinr_db) for sinr_db in tables]
    else:
        ids = [f"v{i + 1}" for i in range(len(demands))]
        fleet = {"vehicle_id": ids, "rate_mbps": np.array(demands), "clusters": scenario.clusters}
        rounds = [{"columns": fleet | {"sinr_db": sinr_db}} for sinr_db in tables]
    return in_rounds(url, seconds, scenario.settings(), cycle(rounds))


def with_positions(url, seconds, road):
    """A freeway under `reliability`: clusters are derived anew in every window."""
    rounds = (
        {"columns": {"vehicle_id": frame.ids, "rate_mbps": 5, "sinr_db": 15, "position_m": frame.position_m}}
        for frame in road.frames(FIRST_SEED)
    )
    settings = {"pool": Radio().pool(100), "solver": {"objective": "reliability"}}
    return in_rounds(url, seconds, settings, rounds)


def with_packets(url, seconds, road):
    """The same with TR 36.885's traffic: each sends 300 bytes, then 190 four times, from a random start."""

    def rounds():
        for window, frame in enumerate(road.frames(FIRST_SEED)):
            phase = np.random.default_rng(FIRST_SEED).integers(5, size=len(frame.ids))
            fleet = {"vehicle_id": frame.ids, "position_m": frame.position_m}
            yield {"columns": fleet | {"packet_bytes": np.where((window + phase) % 5, 190, 300)}}

    return in_rounds(url, seconds, {"pool": "lte_10mhz", "solver": {"objective": "reliability"}}, rounds())


def with_offsets(url, seconds, road, **settings):
    """The same as flows, each with its own offset, reported ahead on the Unix clock."""

    def rounds():
        announcer, began_s = Announcer(Load(STANDARD_CYCLE, offsets=True), FIRST_SEED), monotonic()
        for frame in road.frames(FIRST_SEED):
            if frame.window + 1 > (monotonic() - began_s) / PERIOD_S:  # or else its time has passed
                yield announcer.reports(frame)

    usual = {"pool": "lte_10mhz", "solver": {"objective": "reliability"}}
    return in_rounds(url, seconds, usual | settings, rounds())


def in_rounds(url, seconds, settings, rounds):
    """One request with everyone's reports in every period, while the fleet follows the cell's stream."""
    with ThreadPoolExecutor(1) as thread, Client(url, "bench") as client:
        client.configure(settings)
        client.report(next(rounds))
        client.grant("v1")
        late_before, began_s, sent = client.info().state.late_windows, monotonic(), 0
        following = thread.submit(listen, client)
        while monotonic() < began_s + seconds:
            client.report(next(rounds))
            sent += 1
            sleep(max(0, began_s + sent * PERIOD_S - monotonic()))
        late = client.info().state.late_windows - late_before
    return following.result(), late, sent / seconds


FLEETS = {
    "demo40": alone,
    "plain530": partial(with_tables, scenario=road(10, 80, 30), plain=True),
    "road1020": partial(with_tables, scenario=ROADS["road1020"]),
    "road2030": partial(with_tables, scenario=road(40, 80, 30)),
    "freeway394": partial(with_positions, road=Freeway(123)),
    "freeway2000": partial(with_positions, road=Freeway(123, length_m=16_260)),
    "offsets2000": partial(with_offsets, road=Freeway(123, length_m=16_260)),
    "sites50": partial(
        with_offsets,
        road=Freeway(25, length_m=2000),
        period_ms=20,
        sites={"spacing_m": 600},
        solver={"objective": "reliability", "repeats": True},
    ),
    "packets394": partial(with_packets, road=Freeway(123)),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--fleets", nargs="+", choices=FLEETS, default=list(FLEETS))
    parser.add_argument(
        "--dashboard", action="store_true", help="keep the dashboard open in Chromium meanwhile"
    )
    options = parser.parse_args()
    rows, memory_mb = [], {}
    for name in options.fleets:
        with local_service() as (url, pid), ExitStack() as stack:
            if options.dashboard:
                stack.enter_context(chromium()).new_page().goto(url)
            heard, late, rounds_per_s = FLEETS[name](url, options.seconds)
            memory_mb[name] = service_mb(pid)
        numbers, in_time, times_ms, in_band = zip(*heard, strict=True)
        rows.append(
            [
                name,
                len(heard),
                late,
                f"{sum(in_time) / (numbers[-1] - numbers[0] + 1):.1%}",  # a skipped window never came
                f"{rounds_per_s:.1f}",
                f"{np.nanmedian(times_ms):.0f}",
                f"{np.nanmean(in_band):.1%}",
            ]
        )
    print(f"{options.seconds:g} s each.")
    heads = ["fleet", "windows", "late", "in\ntime", "reports\na second"]
    print_table([*heads, "median\nsolve ms", "in band"], rows)
    largest = max(memory_mb, key=memory_mb.get)
    print(
        f"The service and its workers ended with at most {memory_mb[largest]:.0f} MB (PSS), with {largest}."
    )


if __name__ == "__main__":
    main()
