"""When a cell's grants go on air, and how they are signalled."""

import numpy as np

from mode3.arrays import Ints
from mode3.model.batch.grants import Grants
from mode3.model.phy import lte
from mode3.model.phy.resources import offsets_ms, run_of
from mode3.model.schema.settings import CellSettings


def on_air(grants: Grants, settings: CellSettings, elapsed_ms: int, unix_ms: int | None) -> dict[str, Ints]:
    """The numbers that a cell adds, for a window that begins so long after SFN 0, and at this wall time."""
    pool = settings.pool
    offset_ms = offsets_ms(pool.subframes, settings.period_ms, settings.solver.seed)[grants.subframe]
    sfn, number = lte.frame_numbers(elapsed_ms + offset_ms)
    numbers = {"offset_ms": offset_ms, "sfn": sfn, "subframe_number": number}
    if unix_ms is not None:
        numbers["on_air_unix_ms"] = unix_ms + offset_ms
    if pool.contiguous:
        numbers["riv"] = lte.riv(*run_of(grants.mask), pool.subchannels)
    return dict(zip(numbers, np.where(grants.subframe < 0, -1, [*numbers.values()]), strict=True))
