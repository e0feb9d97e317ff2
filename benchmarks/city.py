"""Stepped cells with sites: what borders cost, how a city scales, and what more workers gain."""

import argparse
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import islice
from time import perf_counter, sleep

import numpy as np
import psutil
from pydantic_core import to_json

from benchmarks.cities import CITIES, City, reports_of
from benchmarks.cluster import dask_cluster, wait_for_workers
from benchmarks.measuring import service_mb
from benchmarks.reception import FIRST_SEED, WARM_UP_WINDOWS, simulated
from benchmarks.reception_cases import CASES, CYCLE, Case
from benchmarks.serving import JSON, own_service
from mode3.codec.intake import read_reports
from mode3.terminal import print_table
from mode3_client import Client
from mode3_sim.tally import Tally
from mode3_sim.traffic.scenarios import Freeway

WINDOWS = 10  # measured, after the warm-up
MOST_TILES = 8
# A vehicle that drives off is not reported again, and so is gone in the next window.
CELL = {"clock": "stepped", "pool": "lte_10mhz", "solver": {"objective": "reliability"}, "report_ttl_ms": 50}
GRID = {"sites": {"spacing_m": 1732}}


def listed(positions_m):
    return [{"site_id": f"s{i}", "position_m": place} for i, place in enumerate(positions_m)]


def borders(seeds):
    """The simulator stops at any conflict, and at any packet that is not answered once and in time."""
    four = listed([400 + 800 * i, 0] for i in range(4))
    nine = listed([433 * (i % 3 + 0.5), 250 * (i // 3 + 0.5)] for i in range(9))
    plain, rows = CASES["paper180"].load, []
    for label, case, sites in (
        *((f"freeway {per_km}", Case(Freeway(per_km), plain), four) for per_km in (123, 180)),
        *((f"freeway {per_km}, flows", Case(Freeway(per_km), CYCLE), four) for per_km in (123, 180)),
        ("urban, flows", CASES["urban"], nine),
    ):
        one, shared = (
            simulated(case, ["reliability"], 1, seeds, 3 * WINDOWS, changes)["reliability"]
            for changes in ({}, {"sites": sites})
        )
        lost = np.mean(one["lost"]), np.mean(shared["lost"])
        shares = (f"{share:.2%}" for share in (*lost, max(shared["moved"]), max(shared["unsent"])))
        rows.append([label, len(sites), *shares, f"{lost[1] / lost[0]:.3f}"])
    heads = ["one solve\nloses", "sites\nlose", "and move\nat most", "and do\nnot send", "ratio"]
    print_table(["road", "sites", *heads], rows)


def drive(city, seed):
    """The shares lost and moved, and for each vehicle the µs of a step and the kB above an idle service."""
    frames, grants, tally = list(islice(city.frames(seed), WARM_UP_WINDOWS + WINDOWS)), [], Tally()
    with own_service() as api, Client(api.url, "city") as cell:
        with Client(api.url, "small") as small:  # so that all the workers have started, and are not counted
            small.configure(CELL | GRID)
            for frame in islice(City((3, 1), 1732, 10).frames(seed), 30):
                small.step(reports_of(frame))
                sleep(0.1)
        cell.configure(CELL | GRID)
        idle_mb, spent_s = service_mb(api.pid), 0
        for frame in frames:
            reports, began_s = reports_of(frame), perf_counter()
            result = cell.step_columns(reports)
            if frame.window >= WARM_UP_WINDOWS:
                spent_s += perf_counter() - began_s
                tally.add(result, frame.window)
                grants.append(result.grants)
        used_mb = service_mb(api.pid) - idle_mb
    if tally.conflicts or tally.warning:
        raise SystemExit(f"{city}: {tally.conflicts} conflicts; {tally.warning}")
    lost = [city.lost(frames[-WINDOWS:], grants, tile, seed) for tile in city.inner_tiles(MOST_TILES)]
    each = np.array([tally.changes / WINDOWS, 1e6 * spent_s / WINDOWS, 1024 * used_mb]) / city.vehicles
    return np.mean(lost), *each


def sizes(seeds):
    rows = []
    for name, cities in CITIES.items():
        means = np.mean([[drive(city, seed) for city in cities] for seed in seeds], axis=0)
        for city, (lost, moved, us, kb), ratio in zip(cities, means, means / means[0], strict=True):
            figures = f"{lost:.2%}", f"{moved:.1%}", f"{us:.1f}", f"{kb:.1f}"
            rows.append([name, city.vehicles, *figures, *(f"{ratio[i]:.2f}" for i in (0, 2, 3))])
    ratios = [f"{what}, over\nthe smallest's" for what in ("lost", "µs", "kB")]
    print_table(["city", "vehicles", "lost", "moved", "µs each", "kB each", *ratios], rows)


def workers(seeds):
    """The services take turns with each step, and must give the same grants.

    The control is two services of one worker that step at once. They share nothing, so their speed-up
    is the most that this machine's second core can give.
    """
    city, spent = CITIES["road"][1], {}
    with dask_cluster() as dask, ExitStack() as stack:
        flags = {"1 worker": ("--workers", 1), "2 workers": (), "2 on Dask": ("--dask", dask.address)}
        apis = {name: stack.enter_context(own_service(*own)) for name, own in flags.items()}
        pair = [apis["1 worker"], stack.enter_context(own_service("--workers", 1))]
        threads = stack.enter_context(ThreadPoolExecutor(2))
        wait_for_workers(apis["2 on Dask"], len([dask.start_worker() for _ in range(2)]))
        for seed in seeds:
            for api in apis.values():
                api.put(f"/v1/cells/city{seed}", json=CELL | GRID).raise_for_status()
            for api in pair:
                api.put(f"/v1/cells/pair{seed}", json=CELL | GRID).raise_for_status()
            for frame in islice(city.frames(seed), WARM_UP_WINDOWS + WINDOWS):
                body = to_json({"reports": read_reports(reports_of(frame)).document()})
                steps = {name: step(api, f"city{seed}", body) for name, api in apis.items()}
                both = [*threads.map(step, pair, [f"pair{seed}"] * 2, [body] * 2)]
                steps["control"] = both[0][0], max(each[1] for each in both) / 2, np.nan
                if any(grants != steps["1 worker"][0] for grants, *_ in steps.values()):
                    raise SystemExit(f"the grants differ in window {frame.window} of seed {seed}")
                for name, (_, *times_ms) in steps.items():
                    spent.setdefault(name, []).extend([times_ms] * (frame.window >= WARM_UP_WINDOWS))
    means, rows = {name: np.mean(times_ms, axis=0) for name, times_ms in spent.items()}, []
    for name, (step_ms, own_ms) in means.items():
        own = f"{own_ms:.0f}", f"{own_ms / step_ms:.0%}", f"{100 / own_ms * city.vehicles:.0f}"
        speed_up = means["1 worker"][0] / step_ms
        rows.append([name, f"{step_ms:.0f}", f"{speed_up:.2f}", *([""] * 3 if np.isnan(own_ms) else own)])
    heads = ["ms a step", "speed-up", "ms in the\nservice", "its\nshare", "vehicles that\nfill 100 ms"]
    print_table([f"{city.vehicles} vehicles", *heads], rows)


def step(api, cell, body):
    """The grants, the ms on the clock, and the ms of CPU in the service's own process."""
    service = psutil.Process(api.pid)
    began_s, own_s = perf_counter(), sum(service.cpu_times()[:2])
    reply = api.post(f"/v1/cells/{cell}/windows?grants=columns", content=body, headers=JSON)
    times_ms = 1000 * (perf_counter() - began_s), 1000 * (sum(service.cpu_times()[:2]) - own_s)
    result = reply.raise_for_status().json()
    if "warnings" in result:
        raise SystemExit(result["warnings"][0])
    return result["grants"], *times_ms


def one_solve(seeds):
    """20,000 vehicles stand at 120/km in a cell with no sites: at its default work, and at that of 2,000."""
    reports, rows = reports_of(next(City((1, 1), 20_000 / 0.12, 20_000).frames(seeds[0]))), []
    with own_service("--max-vehicles", 20_000) as api:
        for limit_ms in (None, 80):
            with Client(api.url, f"limit{limit_ms}") as cell:
                cell.configure(CELL, solver=CELL["solver"] | {"time_limit_ms": limit_ms})
                for result in (cell.step_columns(reports) for _ in range(3)):
                    figures = f"{result.solve_ms:.0f}", f"{result.expected_prr:.3f}"
                    warned = any("cut off" in warning for warning in result.warnings or ())
                    rows.append([limit_ms or "default", result.window, *figures, "yes" if warned else "no"])
    print_table(["time_limit_ms", "window", "solve ms", "expected_prr", "warned"], rows)


PARTS = {part.__name__: part for part in (borders, sizes, workers, one_solve)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    options = parser.parse_args()
    for name in options.parts:
        PARTS[name](range(options.first_seed, options.first_seed + options.seeds))


if __name__ == "__main__":
    main()
