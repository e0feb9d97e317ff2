"""Four real-time cells under churn, bad requests and stalled listeners. One's solver keeps failing."""

import argparse
import json
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import count
from threading import Event
from time import monotonic

import httpx
import numpy as np
import psutil

from benchmarks.faulty import FAULTS
from benchmarks.measuring import service_mb
from benchmarks.serving import FAULTY, JSON, events, metric, own_service, stalled_listener
from mode3 import Grant
from mode3.terminal import print_table
from mode3_sim.conflicts import count_conflicts

CELLS = [f"/v1/cells/soak{i}" for i in range(4)]
VEHICLES = 24
CLUSTERS = (["a"], ["b"], ["c"], ["a", "b"], ["b", "c"], ["d"])
BAD_BODIES = (
    "{",
    "[" * 999,
    '{"vehicle_id": "x", "rate_mbps": NaN}',
    '{"vehicle_id": "x", "cqi": [[1], []]}',
)
# The first cell's fault in each second, over and over. It lasts for every window of that second.
PLAGUE = [None] * 2 + ["raised"] * 2 + ["hung"] * 41 + ["died"] * 15
MOST_LOST = 0.005  # of the other cells' windows may go without CP-SAT
LEVEL, FILLING_S = 1.05, 60


def drive(url, cell, seed, stop):
    """Report every 100 ms, while vehicles come, move, leave and fall silent. Returns the statuses."""
    rng, statuses, names = np.random.default_rng(seed), Counter(), (f"v{i}" for i in count())
    fleet = {next(names): CLUSTERS[i % len(CLUSTERS)] for i in range(VEHICLES)}
    began_s, fault = monotonic(), None
    with httpx.Client(base_url=url, headers=JSON, trust_env=False) as api:

        def send(method, path, body=None):
            statuses[api.request(method, cell + path, content=body).status_code] += 1
            if rng.random() < 0.05:
                statuses[api.post(f"{cell}/reports", content=str(rng.choice(BAD_BODIES))).status_code] += 1

        while not stop.wait(0.1):
            if rng.random() < 0.3:
                del fleet[gone := str(rng.choice(list(fleet)))]
                if rng.random() < 0.5:
                    send("DELETE", f"/vehicles/{gone}")
                fleet[next(names)] = CLUSTERS[rng.integers(len(CLUSTERS))]
            fleet[str(rng.choice(list(fleet)))] = CLUSTERS[rng.integers(len(CLUSTERS))]
            due = PLAGUE[int(monotonic() - began_s) % len(PLAGUE)] if cell == CELLS[0] else None
            if fault and fault != due:
                send("DELETE", f"/vehicles/{fault}")
            fault = due
            reports = [
                {
                    "vehicle_id": name,
                    "rate_mbps": 5,
                    "clusters": own,
                    "cqi": rng.integers(16, size=64).tolist(),
                }
                for name, own in (fleet | ({fault: ["d"]} if fault else {})).items()
            ]
            send("POST", "/reports", json.dumps(reports))
    return statuses


def check(url, cell, stop):
    """The windows seen, and the conflicts in them, counted without the service's verifier."""
    tally = Counter()
    with httpx.stream("GET", f"{url}{cell}/views", trust_env=False, timeout=30) as stream:
        for _, view in events(stream):
            clusters = defaultdict(list)
            for vehicle in view["vehicles"]:
                for cluster in vehicle["clusters"]:
                    clusters[cluster].append(vehicle["vehicle_id"])
            grants = [Grant(**grant) for grant in view["result"]["grants"]]
            tally.update(windows=1, grants=len(grants), conflicts=count_conflicts(grants, clusters))
            if stop.is_set():
                return tally
    raise RuntimeError(f"the stream of {cell} ended")


def resident_mb(pid):
    try:
        return service_mb(pid)
    except psutil.NoSuchProcess:  # a worker was being replaced
        return np.nan


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=300)
    seconds, stop = parser.parse_args().seconds, Event()
    with own_service("--log-level", "error", command=FAULTY) as api, ExitStack() as stack:
        for cell in CELLS:
            api.put(cell).raise_for_status()
            for path in ("/views", "/grants"):
                stack.enter_context(stalled_listener(api.url, cell + path))
        with ThreadPoolExecutor(2 * len(CELLS)) as threads:
            work = [threads.submit(drive, api.url, cell, seed, stop) for seed, cell in enumerate(CELLS)]
            work += [threads.submit(check, api.url, cell, stop) for cell in CELLS]
            try:
                memory_mb = [resident_mb(api.pid) for _ in range(seconds) if not stop.wait(1)]
            finally:
                stop.set()
        tally = sum((future.result() for future in work), Counter())
        faults = {
            cause: int(metric(api, "mode3_solver_faults_total", cause=cause))
            for cause in (*FAULTS, "busy", "suspended")
        }
        late = int(metric(api, "mode3_late_windows_total"))
        others = [api.get(cell).json()["state"] for cell in CELLS[1:]]
    lost, windows = sum(s["solver_faults"] for s in others), sum(s["window"] + 1 for s in others)
    fifths_mb = [np.nanmedian(part) for part in np.array_split(memory_mb, 5)]
    statuses = {status: number for status, number in tally.items() if isinstance(status, int)}
    rows = [[name, tally[name]] for name in ("windows", "grants", "conflicts")]
    rows += [["late windows", late], ["replies", dict(sorted(statuses.items()))], ["solver faults", faults]]
    rows.append(["other cells' windows without CP-SAT", f"{lost} of {windows}, {lost / windows:.2%}"])
    rows.append(["median MB in each fifth", ", ".join(f"{mb:.0f}" for mb in fifths_mb)])
    print_table([f"{seconds} s", ""], rows, labels=2)
    # The first fifth is for the cells' histories to fill, so a shorter run cannot tell growth from that.
    grows = seconds >= 5 * FILLING_S and fifths_mb[-1] > LEVEL * fifths_mb[1]
    if tally["conflicts"] or max(statuses) >= 500 or grows:
        raise SystemExit("failed: a conflict, a 5xx, or memory that grows")
    if lost >= MOST_LOST * windows:
        raise SystemExit("failed: one cell's faults cost the others too many windows")


if __name__ == "__main__":
    main()
