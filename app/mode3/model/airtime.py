"""When grants go on air, and how they are signalled."""

import numpy as np

from mode3.arrays import Ints
from mode3.model.grants import Grants
from mode3.model.period import Period
from mode3.phy import lte
from mode3.phy.resources import run_of
from mode3.schema.settings import Pool


def sending(grants: Grants, pool: Pool, period: Period) -> dict[str, Ints]:
    """The numbers that come with flows or repeats."""
    numbers = {"send_ms": period.subframe_ms[grants.subframe]}
    if (again := grants.numbers.get("repeat_subframe")) is not None:
        numbers["repeat_send_ms"] = np.where(again < 0, -1, period.subframe_ms[again])
        numbers["time_gap"] = np.maximum(again - grants.subframe, 0)
    return _of_senders(grants, numbers) | signalled(grants, pool)


def on_air(grants: Grants, pool: Pool, period: Period, frames_ms: int, real_time: bool) -> dict[str, Ints]:
    """The numbers that a cell adds, for a window that begins so long after SFN 0."""
    send_ms = period.subframe_ms[grants.subframe]
    offset_ms = send_ms - period.start_ms
    sfn, number = lte.frame_numbers(frames_ms + offset_ms)
    numbers = {"offset_ms": offset_ms, "sfn": sfn, "subframe_number": number}
    if real_time:
        numbers["on_air_unix_ms"] = send_ms
    return _of_senders(grants, numbers) | signalled(grants, pool)


def signalled(grants: Grants, pool: Pool) -> dict[str, Ints]:
    """The RIV, unless the grants have theirs."""
    if not pool.contiguous or "riv" in grants.numbers:
        return {}
    start, width = run_of(grants.mask)
    if (again := grants.numbers.get("repeat_first_subchannel")) is not None:
        start = np.where(again < 0, start, again)
    return _of_senders(grants, {"riv": lte.riv(start, width, pool.subchannels)})


def _of_senders(grants: Grants, numbers: dict[str, Ints]) -> dict[str, Ints]:
    return dict(zip(numbers, np.where(grants.subframe < 0, -1, [*numbers.values()]), strict=True))
