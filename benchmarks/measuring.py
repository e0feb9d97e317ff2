"""What the benchmarks share."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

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
    """For one contender, so that its peak memory is its own."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


def peak_mb(pid="self"):
    """The most memory that a process has had resident. Linux only."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1024


def family(pid):
    """A service and its workers."""
    process = psutil.Process(pid)
    return [process, *process.children()]
