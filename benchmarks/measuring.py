"""What the benchmarks share."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
import psutil


@dataclass(frozen=True)
class Answer:
    """One solver's answer to one problem."""

    proved: bool
    sending: int
    in_band: int
    sum_rate_mbps: float

    @classmethod
    def of(cls, result):
        statuses = [grant.status for grant in result.grants]
        sending = len(statuses) - statuses.count("denied")
        proved = result.status in ("optimal", "infeasible")
        return cls(proved, sending, statuses.count("granted"), result.sum_rate_mbps)

    @property
    def counts(self):
        return self.sending, self.in_band


def spread(times_ms):
    """The median and the 99th percentile, as table cells."""
    return [f"{value:.1f}" for value in np.percentile(times_ms, [50, 99])]


def own_process():
    """For one measurement, so that no other leaves garbage or a warm cache in it."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


def service_mb(pid):
    """The memory of a service and its workers as PSS, in which a page that they share counts once."""
    service = psutil.Process(pid)
    return sum(process.memory_full_info().pss for process in (service, *service.children())) / 2**20
