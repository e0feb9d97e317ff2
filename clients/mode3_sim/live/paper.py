"""The paper's 40 vehicles in real time. One client speaks for all, or each has its own."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from math import exp, sqrt
from statistics import fmean
from threading import Lock
from typing import Any, get_args

import numpy as np

from mode3 import Grant
from mode3.arrays import Floats
from mode3.schema.result import GrantStatus
from mode3_client import Client
from mode3_sim.conflicts import count_over_windows
from mode3_sim.live.running import PERIOD_S, Run
from mode3_sim.paper.scenarios import RATES_MBPS, SCENARIOS

SCENARIO = SCENARIOS["1"]
_COHERENCE_S = 1.0
_OPEN_WINDOWS = 50  # how long a window waits for a slow vehicle's grant before it is counted


class Fading:
    """Rayleigh fading on each subchannel, about a mean of its own, that changes little between windows."""

    def __init__(self, rng: np.random.Generator, vehicles: int) -> None:
        self._rng, self._shape = rng, (vehicles, *SCENARIO.shape[1:])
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
        self._rates_mbps: dict[int, Counter[float]] = defaultdict(Counter)  # stays small in a long run
        self._lock = Lock()
        self.received = dict.fromkeys(self._demand_mbps, 0)
        self.conflicts = 0

    def add(self, restarts: int, grant: Grant) -> None:
        if (demand_mbps := self._demand_mbps.get(grant.vehicle_id)) is None:  # another fleet's
            return
        with self._lock:
            self.received[grant.vehicle_id] += 1
            self._statuses[demand_mbps, grant.status] += 1
            if grant.status == "granted":
                self._rates_mbps[demand_mbps][round(grant.rate_mbps, 3)] += 1
            self._open[restarts, grant.window].append(grant)
            if len(self._open) > 2 * _OPEN_WINDOWS:
                self._count(list(self._open)[:_OPEN_WINDOWS])

    def _count(self, windows: list[tuple[int, int | None]]) -> None:
        self.conflicts += count_over_windows(map(self._open.pop, windows), self._clusters)

    def finish(self) -> list[dict[str, Any]]:
        """Count the last windows' conflicts, and return the figures by QoS class."""
        self._count(list(self._open))
        return [
            {
                "rate_mbps": demand_mbps,
                **{status: self._statuses[demand_mbps, status] for status in get_args(GrantStatus)},
                "mean_mbps": fmean(self._rates_mbps[demand_mbps].elements())
                if self._rates_mbps[demand_mbps]
                else 0,
                "min_mbps": min(self._rates_mbps[demand_mbps], default=0),
                "max_mbps": max(self._rates_mbps[demand_mbps], default=0),
            }
            for demand_mbps in RATES_MBPS
        ]


def run_fleet(
    connect: Callable[[], Client],
    duration_s: float,
    seed: int,
    on_tick: Callable[[float], None],
    per_vehicle: bool = False,
) -> dict[str, Any]:
    """Drive the fleet for this long, or until Ctrl-C, and sum up."""
    rng, vehicles = np.random.default_rng(seed), len(SCENARIO.clusters)
    share = 1 if per_vehicle else vehicles  # of each client
    channels = [Fading(child, share) for child in rng.spawn(vehicles // share)]
    tables = np.concatenate([channel.next_sinr_db() for channel in channels])
    reports = SCENARIO.reports(SCENARIO.demands_mbps(rng), tables)
    inboxes, sent = Inboxes(reports), [0] * len(channels)
    cell, clients = connect(), [connect() for _ in channels]
    before = cell.configure(SCENARIO.settings()).state
    cell.report(reports)
    run = Run(cell, before)

    def drive(i: int) -> None:
        own = reports[i * share : (i + 1) * share]
        fixed = {name: [report[name] for report in own] for name in ("vehicle_id", "rate_mbps", "clusters")}
        while run.next_period(i / len(clients)):
            clients[i].report({"columns": fixed | {"sinr_db": channels[i].next_sinr_db()}})
            sent[i] += share

    def listen(i: int) -> None:
        grants: Iterable[Grant]
        if per_vehicle:
            grants = clients[i].follow(reports[i]["vehicle_id"])
        else:
            grants = (grant for result in clients[i].follow_cell() for grant in result.grants)
        for grant in grants:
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
