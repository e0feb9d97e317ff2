"""The paper's 40 vehicles in real time. Each has its own client, posts its own report, and listens."""

from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial
from math import exp, sqrt
from statistics import fmean
from threading import Lock
from typing import Any, get_args

import numpy as np

from mode3 import Grant
from mode3.arrays import Floats
from mode3.model.schema.result import GrantStatus
from mode3_client import Client
from mode3_sim.conflicts import count_conflicts
from mode3_sim.live.running import PERIOD_S, Run
from mode3_sim.paper.scenarios import RATES_MBPS, SCENARIOS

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


class Inboxes:
    """What the vehicles received. Grants are checked against one another window by window."""

    def __init__(self, reports: list[dict[str, Any]]) -> None:
        self._demand_mbps = {report["vehicle_id"]: report["rate_mbps"] for report in reports}
        self._clusters: dict[str, list[str]] = defaultdict(list)
        for report in reports:
            for cluster in report["clusters"]:
                self._clusters[cluster].append(report["vehicle_id"])
        self._open: dict[tuple[int, int | None], list[Grant]] = defaultdict(list)
        self._statuses: Counter[tuple[int, str]] = Counter()  # by demand
        self._rates_mbps: dict[int, list[float]] = defaultdict(list)
        self._lock = Lock()
        self.received = dict.fromkeys(self._demand_mbps, 0)
        self.conflicts = 0

    def add(self, restarts: int, grant: Grant) -> None:
        with self._lock:
            self.received[grant.vehicle_id] += 1
            demand_mbps = self._demand_mbps[grant.vehicle_id]
            self._statuses[demand_mbps, grant.status] += 1
            if grant.status == "granted":
                self._rates_mbps[demand_mbps].append(grant.rate_mbps)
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
                **{status: self._statuses[demand_mbps, status] for status in get_args(GrantStatus)},
                "mean_mbps": fmean(self._rates_mbps[demand_mbps] or [0]),
                "min_mbps": min(self._rates_mbps[demand_mbps], default=0),
                "max_mbps": max(self._rates_mbps[demand_mbps], default=0),
            }
            for demand_mbps in RATES_MBPS
        ]


def run_fleet(
    connect: Callable[[], Client], duration_s: float, seed: int, on_tick: Callable[[float], None]
) -> dict[str, Any]:
    """Drive the fleet for this long, or until Ctrl-C, and sum up."""
    rng = np.random.default_rng(seed)
    channels = [Fading(child) for child in rng.spawn(len(SCENARIO.clusters))]
    reports = SCENARIO.reports(SCENARIO.demands_mbps(rng), np.array([c.next_sinr_db() for c in channels]))
    inboxes, sent = Inboxes(reports), [0] * len(reports)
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
            inboxes.add(clients[i].restarts, grant)

    drivers, listeners = ([partial(task, i) for i in range(len(clients))] for task in (drive, listen))
    elapsed_s = run.keep_up(drivers, listeners, clients, duration_s, on_tick)
    return {
        "vehicles": len(reports),
        "seconds": round(elapsed_s, 2),
        "reports": sum(sent),
        **run.figures(),
        "fewest_grants": min(inboxes.received.values()),
        "grants_per_vehicle_per_s": fmean(inboxes.received.values()) / elapsed_s,
        "classes": inboxes.finish(),
        "conflicts": inboxes.conflicts,
    }
