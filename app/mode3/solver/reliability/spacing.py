"""What a packet loses where the senders of its subframe are evenly spaced along a road."""

from functools import lru_cache

import numpy as np

from mode3.arrays import Floats
from mode3.model.columns import Columns
from mode3.model.fleet import Fleet
from mode3.model.period import Period
from mode3.schema.radio import RadioSettings
from mode3.schema.settings import Pool, Settings
from mode3.solver.problem.demands import blocks_of
from mode3.solver.problem.previous import Memory, Motion
from mode3.solver.problem.utilities import set_indices
from mode3.solver.reliability.losses import losses_of
from mode3.solver.reliability.tables import STEPS_IN_RANGE

_FURTHEST = 24  # of the senders on each side. Only a crowd that is far beyond help has more in reach.


@lru_cache(maxsize=32)
def loss_by_spacing(radio: RadioSettings, pool: Pool, packet_bytes: int) -> Floats:
    """By steps of the tables, on the width that loses least. A size of 0 stands for a rate.

    The senders take the pool's runs of that width in turn. Shares are added up, so the sum may exceed 1.
    """
    settings = Settings(radio=radio, pool=pool)
    along_m = np.append(0, np.arange(STEPS_IN_RANGE) + 1 / 2) * settings.radio.range_m / STEPS_IN_RANGE
    numbers = {"position_m": np.column_stack([along_m, 0 * along_m])}
    numbers["packet_bytes"] = np.full(len(along_m), float(packet_bytes))
    if not packet_bytes:
        numbers["rate_mbps"] = numbers.pop("packet_bytes") + 1
    ids = [*map(str, range(len(along_m)))]
    fleet = Fleet.in_window(settings, Period.of(settings, None), Columns(ids, {}, numbers, {}))
    blocks = blocks_of(fleet)
    losses = losses_of(fleet, Memory(motion=Motion(step_m=0 * fleet.position_m)), blocks, blocks)[0]

    steps, turn = losses.beside.shape[2], np.arange(1, _FURTHEST + 1)[:, None]
    apart, least = turn * np.arange(steps), np.full(steps, float(_FURTHEST))
    for width in range(1, pool.subchannels + 1):
        if blocks is None or blocks.mcs[0, width] >= 0:
            runs = set_indices(pool, (1 << width) - 1 << np.arange(0, pool.subchannels - width + 1, width))
            coupling = losses.coupling[runs[0], runs[turn % len(runs)]]
            beside = losses.beside[losses.link[0, width], coupling, apart.clip(max=steps - 1)] * (
                apart < steps
            )
            least = np.minimum(least, losses.alone[0, width] / STEPS_IN_RANGE + 2 * beside.sum(axis=0))
    return least
