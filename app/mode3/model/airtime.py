"""When grants go on air, and how they are signalled."""

import numpy as np

from mode3.arrays import Ints
from mode3.model.grants import Grants
from mode3.model.period import Period
from mode3.phy.resources import run_of
from mode3.schema.settings import Pool


def sending(grants: Grants, pool: Pool, period: Period) -> dict[str, Ints]:
    """The numbers that come with flows or repeats."""
    numbers = {"send_ms": period.subframe_ms[grants.subframe]}
    for name, (again, _) in grants.later().items():
        numbers[f"{name}_send_ms"] = np.where(again < 0, -1, period.subframe_ms[again])
    return _of_senders(grants, numbers) | signalled(grants, pool)


def on_air(grants: Grants, pool: Pool, period: Period, frames_ms: int, real_time: bool) -> dict[str, Ints]:
    """The numbers that a cell adds, for a window that begins so long after SFN 0."""
    send_ms = period.subframe_ms[grants.subframe]
    offset_ms = send_ms - period.start_ms
    numbers = {"offset_ms": offset_ms} | pool.phy.frame_numbers(frames_ms + offset_ms)
    if real_time:
        numbers["on_air_unix_ms"] = send_ms
    return _of_senders(grants, numbers) | signalled(grants, pool)


def signalled(grants: Grants, pool: Pool) -> dict[str, Ints]:
    """The fields of the DCI, unless the grants have theirs."""
    if not pool.contiguous or "riv" in grants.numbers or "friv" in grants.numbers:
        return {}
    repeats = [(np.maximum(again - grants.subframe, 0), first) for again, first in grants.later().values()]
    return _of_senders(grants, pool.phy.signal(*run_of(grants.mask), repeats))


def _of_senders(grants: Grants, numbers: dict[str, Ints]) -> dict[str, Ints]:
    if not np.count_nonzero(denied := grants.subframe < 0):
        return numbers
    return {name: np.where(denied, -1, column) for name, column in numbers.items()}
