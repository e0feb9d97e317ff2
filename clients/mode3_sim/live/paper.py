"""The paper's 40 vehicles in real time. Each has its own client, posts its own report, and listens."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from math import exp, sqrt
from statistics import fmean
from threading import Lock
from typing import Any

import numpy as np

from mode3 import Grant
from mode3.arrays import Floats
from mode3_client import Client
from mode3_sim.conflicts import count_conflicts
from mode3_sim.live.running import PERIOD_S, Run
from mode3_sim.paper.scenarios import SCENARIOS

SCENARIO = SCENARIOS["1"]
_COHERENCE_S = 1.0
_OPEN_WINDOWS = 50  # how long a window waits for a slow vehicle's grant before it is counted


class Fading:
    """Rayleigh fading on each subchannel, about a mean of its own, that changes little between windows."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng, self._shape = rng, SCENARIO.shape[1:]
        self._mean_db = rng.uniform(4, 36, self._shape)
        self._gain = rng.standard_normal((2, *self._shape))

    def next_sinr_db(self) -> Floats:
        kept = exp(-PERIOD_S / _COHERENCE_S)
        self._gain = kept * self._gain + sqrt(1 - kept**2) * self._rng.standard_normal(self._gain.shape)
        sinr_db: Floats = np.rint(10 * (self._mean_db + 10 * np.log10((self._gain**2).mean(axis=0)))) / 10
        return sinr_db


@dataclass
class _Class:
    statuses: dict[str, int] = field(default_factory=lambda: {"granted": 0, "degraded": 0, "denied": 0})
    rates_mbps: list[float] = field(default_factory=list)


class Tally:
    """What the vehicles received. Grants are checked against one another window by window."""

    def __init__(self, reports: list[dict[str, Any]]) -> None:
        self._demand_mbps = {report["vehicle_id"]: report["rate_mbps"] for report in reports}
        self._clusters: dict[str, list[str]] = defaultdict(list)
        for report in reports:
            for cluster in report["clusters"]:
                self._clusters[cluster].append(report["vehicle_id"])
        self._open: dict[tuple[int, int | None], list[Grant]] = defaultdict(list)
        self._classes: dict[int, _Class] = defaultdict(_Class)
        self._lock = Lock()
        self.received = dict.fromkeys(self._demand_mbps, 0)
        self.conflicts = 0

    def add(self, restarts: int, grant: Grant) -> None:
        with self._lock:
            self.received[grant.vehicle_id] += 1
            kind = self._classes[self._demand_mbps[grant.vehicle_id]]
            kind.statuses[grant.status] += 1
            if grant.status == "granted":
                kind.rates_mbps.append(grant.rate_mbps)
            self._open[restarts, grant.window].append(grant)
            if len(self._open) > _OPEN_WINDOWS:
                self.conflicts += count_conflicts(self._open.pop(next(iter(self._open))), self._clusters)

    def finish(self) -> list[dict[str, Any]]:
        """Count the last windows' conflicts, and return the figures by QoS class."""
        while self._open:
            self.conflicts += count_conflicts(self._open.popitem()[1], self._clusters)
        return [
            {
                "rate_mbps": demand_mbps,
                **kind.statuses,
                "mean_mbps": fmean(kind.rates_mbps or [0]),
                "min_mbps": min(kind.rates_mbps, default=0),
                "max_mbps": max(kind.rates_mbps, default=0),
            }
            for demand_mbps, kind in sorted(self._classes.items(), reverse=True)
        ]


def run_fleet(
    connect: Callable[[], Client], duration_s: float, seed: int, on_tick: Callable[[float], None]
) -> dict[str, Any]:
    """Drive the fleet for this long, or until Ctrl-C, and sum up."""
    rng = np.random.default_rng(seed)
    channels = [Fading(child) for child in rng.spawn(len(SCENARIO.clusters))]
    reports = SCENARIO.reports(SCENARIO.demands_mbps(rng), np.array([c.next_sinr_db() for c in channels]))
    tally, sent = Tally(reports), [0] * len(reports)
    cell, clients = connect(), [connect() for _ in reports]
    before = cell.configure(SCENARIO.settings()).state
    cell.report(reports)
    run = Run(cell, before)

    def drive(i: int) -> None:
        while run.next_period(i / len(clients)):
            clients[i].report(reports[i] | {"sinr_db": channels[i].next_sinr_db()})
            sent[i] += 1

    def listen(i: int) -> None:
        for grant in clients[i].follow(reports[i]["vehicle_id"]):
            tally.add(clients[i].restarts, grant)

    def watch() -> None:
        for result in cell.follow_cell():
            run.note(result)

    drivers, listeners = ([partial(task, i) for i in range(len(clients))] for task in (drive, listen))
    elapsed_s = run.keep_up(drivers, [watch, *listeners], clients, duration_s, on_tick)
    return {
        "vehicles": len(reports),
        "seconds": round(elapsed_s, 2),
        "reports": sum(sent),
        **run.figures(),
        "fewest_grants": min(tally.received.values()),
        "grants_per_vehicle_per_s": fmean(tally.received.values()) / elapsed_s,
        "classes": tally.finish(),
        "conflicts": tally.conflicts,
    }
