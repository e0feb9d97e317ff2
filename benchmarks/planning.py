"""What the calendar achieves: a parked road stands still, and a burst loses no packet that could be sent."""

import argparse
from heapq import heappop, heappush
from itertools import product
from typing import NamedTuple

import numpy as np

from mode3 import CellSettings
from mode3.cell.local import LocalCell
from mode3.terminal import print_table

FIRST_SEED = 9000  # the calendar was tuned on other seeds
LTE = {"clock": "stepped", "pool": "lte_10mhz", "report_ttl_ms": 1e9}
SETTLED_MS = 3000


class Parked(NamedTuple):
    moved: float
    lost: float  # by the cell's own estimate


def parked(seed, repeats, per_km=123, road_m=2000, until_ms=6000, **settings):
    """Shares of the packets after the first 3 s. Each vehicle has one flow, every 100 to 500 ms."""
    rng, count = np.random.default_rng(seed), round(per_km * road_m / 1000)
    position_m = np.column_stack([rng.uniform(0, road_m, count), rng.choice([-10, -6, -2, 2, 6, 10], count)])
    interval_ms = 100 * rng.integers(1, 6, count)
    flows = {"interval_ms": interval_ms, "arrival_ms": rng.integers(interval_ms), "packet_bytes": 300}
    cell = LocalCell(CellSettings(**LTE, solver={"objective": "reliability", "repeats": repeats}, **settings))
    cell.step({"columns": {"vehicle_id": range(count), "position_m": position_m, **flows}})
    results = [cell.step([]) for _ in range(until_ms // cell.settings.period_ms - 1)]
    results = [result for result in results if result.start_ms >= SETTLED_MS and len(result.grants)]
    packets = [len(result.grants) for result in results]
    prr = np.average([result.expected_prr for result in results], weights=packets)
    return Parked(sum(result.changed for result in results) / sum(packets), 1 - prr)


def burst_losses(seed, objective):
    """The packets that mode3 denies, and that earliest-deadline-first does, of bursts in one cluster."""
    rng = np.random.default_rng(seed)
    period_ms, count = int(rng.choice([10, 20, 50, 100])), rng.integers(60, 220)
    arrival_ms = rng.choice(rng.integers(150, size=4), count) + rng.integers(
        rng.choice([1, 10, 40]), size=count
    )
    budget_ms = rng.choice([5, 10, 20, 50, 100], count)
    reports = {"vehicle_id": range(count), "arrival_ms": arrival_ms, "delay_budget_ms": budget_ms}
    reports |= {"packet_bytes": 190, "interval_ms": 0, "clusters": "c"}
    reports["position_m"] = np.column_stack([rng.uniform(0, rng.choice([100, 3000]), count), np.zeros(count)])
    cell = LocalCell(CellSettings(**LTE, period_ms=period_ms, solver={"objective": objective}))
    results = [cell.step([] if window else {"columns": reports}) for window in range(300 // period_ms)]
    sent = sum(np.count_nonzero(result.grants.subframe >= 0) for result in results)
    return count - sent, count - sent_by_deadline(arrival_ms, arrival_ms + budget_ms)


def sent_by_deadline(arrival_ms, deadline_ms):
    waiting, sent = [], 0
    for now_ms in range(deadline_ms.max()):
        for each_ms in deadline_ms[arrival_ms == now_ms]:
            heappush(waiting, each_ms)
        while waiting and waiting[0] <= now_ms:
            heappop(waiting)
        if waiting:
            sent += bool(heappop(waiting))
    return sent


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="of each parked road")
    parser.add_argument("--bursts", type=int, default=100, help="under each objective")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    options, rows = parser.parse_args(), []
    for per_km, repeats in product((62, 123, 240), (False, True)):
        moved, lost = np.transpose(
            [parked(options.first_seed + i, repeats, per_km) for i in range(options.seeds)]
        )
        rows.append([per_km, "yes" if repeats else "no", f"{moved.max():.2%}", f"{lost.mean():.2%}"])
    print_table(["vehicles/km", "repeats", "moved, worst seed", "lost"], rows)
    rows = []
    for objective in ("sum_rate", "reliability"):
        ours, theirs = np.transpose(
            [burst_losses(options.first_seed + i, objective) for i in range(options.bursts)]
        )
        rows.append(
            [objective, ours.sum(), theirs.sum(), f"{np.count_nonzero(ours > theirs)} of {len(ours)}"]
        )
    print_table(["objective", "denied", "by earliest\ndeadline first", "worse in"], rows)


if __name__ == "__main__":
    main()
