"""The two baselines that sense nothing: random choice, and Maximum Reuse Distance."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial.distance import cdist

from mode3 import CellSettings, Pool
from mode3.model.arrays import Floats, Ints
from mode3_sim.radio.air import Air, Sends
from mode3_sim.radio.propagation import Links
from mode3_sim.radio.reporting import Uplink
from mode3_sim.radio.settings import Radio
from mode3_sim.traffic.frame import PERIOD_MS, Frame

_TTL_WINDOWS = CellSettings().report_ttl_ms / PERIOD_MS


class Random:
    """Each vehicle draws a new resource in every window."""

    def __init__(self, radio: Radio, pool: Pool, seed: int) -> None:
        self._pool, self._rng = pool, np.random.default_rng([seed, 3])

    def allocate(self, frame: Frame, links: Links, width: Ints) -> Sends:
        subframe = self._rng.integers(self._pool.subframes, size=len(width))
        return Sends(subframe, self._rng.integers(self._pool.subchannels - width + 1), width)

    def listen(self, air: Air) -> None:
        pass


class MaximumReuseDistance:
    """Allocates anew in every window, from the positions that have reached the eNodeB."""

    def __init__(self, radio: Radio, pool: Pool, seed: int) -> None:
        self._pool, self._rng = pool, np.random.default_rng([seed, 4])
        self._uplink: Uplink[Floats] = Uplink(radio, seed)
        self._known: dict[str, tuple[int, Floats]] = {}

    def allocate(self, frame: Frame, links: Links, width: Ints) -> Sends:
        arrived = self._uplink.carry(frame, list(frame.position_m))
        known = self._known | {name: (frame.window, position_m) for name, position_m in arrived.items()}
        present = [i for i, name in enumerate(frame.ids) if name in known]
        present = [i for i in present if frame.window - known[frame.ids[i]][0] < _TTL_WINDOWS]
        self._known = {frame.ids[i]: known[frame.ids[i]] for i in present}
        position_m = np.array([position_m for _, position_m in self._known.values()]).reshape(-1, 2)
        sends = Sends.silence(len(width))
        sends.width[:] = width
        sends.subframe[present], sends.start[present] = farthest_reuse(
            position_m, width[present], self._pool, self._rng
        )
        return sends

    def listen(self, air: Air) -> None:
        pass


def farthest_reuse(
    position_m: Floats, width: Ints, pool: Pool, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """In random order, each takes the subframe whose nearest user is farthest, and then the run likewise."""

    def farthest(nearest_m: Floats) -> int:
        best = np.flatnonzero(nearest_m == nearest_m.max())
        return int(best[rng.integers(len(best))])

    distance_m = cdist(position_m, position_m)
    nearest_m = np.full((pool.subframes, pool.subchannels, len(width)), np.inf)  # unused counts as farthest
    subframe, start = np.zeros((2, len(width)), np.int64)
    for i in rng.permutation(len(width)).tolist():
        subframe[i] = row = farthest(nearest_m[:, :, i].min(axis=1))
        start[i] = farthest(sliding_window_view(nearest_m[row, :, i], int(width[i])).min(axis=1))
        taken = nearest_m[row, start[i] : start[i] + width[i]]
        np.minimum(taken, distance_m[i], out=taken)
    return subframe, start
