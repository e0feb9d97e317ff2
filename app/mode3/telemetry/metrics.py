"""The service's Prometheus metrics."""

import numpy as np
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from mode3.arrays import Ints
from mode3.codec.window import Window
from mode3.model.grants import DENIED, STATUSES

_SECONDS = (0.002, 0.005, 0.01, 0.02, 0.04, 0.06, 0.08, 0.1, 0.15, 0.25, 1, 10)
_GAPS = (0, 0.0001, 0.0005, 0.001, 0.005, 0.01, 0.05, 0.2)


class Metrics:
    """One registry for each service, so that several can share a process."""

    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(name, meaning, labels, "mode3", registry=registry)

        def histogram(name: str, meaning: str, buckets: tuple[float, ...]) -> Histogram:
            return Histogram(name, meaning, ["cell"], "mode3", registry=registry, buckets=buckets)

        self._solve_seconds = histogram("solve_seconds", "Solve time of windows with vehicles.", _SECONDS)
        self._gap = histogram("gap_ratio", "Gap of windows with vehicles.", _GAPS)
        self._windows = counter("windows", "Windows published.", "cell", "status")
        self._solved = counter("solved_windows", "By the furthest solver that ran.", "cell", "solved_by")
        self._grants = counter("grants", "Grants issued.", "cell", "status")
        self._changes = counter("resource_changes", "Vehicles moved from one window to the next.", "cell")
        self._vehicles = Gauge("vehicles", "In the latest window.", ["cell"], "mode3", registry=registry)
        self._packets = counter("packets", "Packets of flows that were answered.", "cell", "status")
        self._delay = counter(
            "packet_delay_seconds", "From arrival to sending, over the packets sent.", "cell"
        )
        self._pending = Gauge("pending_packets", "Awaiting an answer.", ["cell"], "mode3", registry=registry)
        self.late_windows = counter("late_windows", "Windows published late, or skipped.", "cell")
        self.solver_faults = counter("solver_faults", "Solves that gave no answer.", "cause")
        self.refused_reports = counter("refused_reports", "Requests with reports that were refused.")
        self.recording_errors = counter("recording_errors", "Windows that could not be recorded.")
        self.doubts = counter("doubts", "Warnings that a cell gives only once.")
        self.streams = Gauge("streams", "Open event streams and long polls.", [], "mode3", registry=registry)
        self.dask_threads = Gauge(
            "dask_threads", "Of the workers that are ready.", [], "mode3", registry=registry
        )
        for cause in ("raised", "died", "hung", "busy", "suspended", "unreachable"):
            self.solver_faults.labels(cause)

    def observe(self, cell: str, window: Window, pending: int) -> None:
        summary, grants = window.encoded.summary, window.encoded.grants
        self._windows.labels(cell, summary.status).inc()
        self._vehicles.labels(cell).set(len(window.reports))
        self._pending.labels(cell).set(pending)
        self._changes.labels(cell).inc(summary.changed or 0)
        self.late_windows.labels(cell)  # so that it is listed at 0
        if window.reports:
            self._solve_seconds.labels(cell).observe(summary.solve_ms / 1000)
            self._gap.labels(cell).observe(summary.gap)
        if summary.solved_by:
            self._solved.labels(cell, summary.solved_by).inc()
        _count(self._grants, cell, grants.status)
        if grants.flow_id:
            timed = ~np.isnan(grants.arrival_ms)
            _count(self._packets, cell, grants.status[timed])
            delay_ms = (grants.numbers["send_ms"] - grants.arrival_ms)[timed & (grants.status != DENIED)]
            self._delay.labels(cell).inc(delay_ms.sum() / 1000)

    def forget(self, cell: str) -> None:
        by_cell = (self._solve_seconds, self._gap, self._windows, self._grants, self._changes, self._vehicles)
        for metric in (*by_cell, self._solved, self.late_windows, self._packets, self._delay, self._pending):
            metric.remove_by_labels({"cell": cell})


def _count(counter: Counter, cell: str, statuses: Ints) -> None:
    for status, count in zip(STATUSES, np.bincount(statuses).tolist(), strict=False):
        if count:
            counter.labels(cell, status).inc(count)
