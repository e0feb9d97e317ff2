"""The baselines that sense nothing. Each gives every vehicle the same number of subchannels."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mode3 import CellSettings, Pool
from mode3.arrays import Floats, Ints
from mode3_sim.radio.air import Sends
from mode3_sim.radio.propagation import Links
from mode3_sim.radio.reporting import Uplink
from mode3_sim.radio.settings import Radio
from mode3_sim.schedulers.base import Scheduler
from mode3_sim.traffic.frame import PERIOD_MS, Frame, carry, distances_m

_TTL_WINDOWS = CellSettings().report_ttl_ms / PERIOD_MS


class Random(Scheduler):
    """Each vehicle draws a new resource in every window."""

    def __init__(self, radio: Radio, pool: Pool, seed: int, width: int) -> None:
        self._pool, self._width, self._rng = pool, width, np.random.default_rng([seed, 3])

    def allocate(self, frame: Frame, links: Links) -> Sends:
        width = np.full(len(frame.ids), self._width)
        subframe = self._rng.integers(self._pool.subframes, size=len(width))
        return Sends(subframe, self._rng.integers(self._pool.subchannels - width + 1), width)


class _ByPosition(Scheduler):
    """Allocates anew in every window, from the positions that have reached the eNodeB."""

    def __init__(self, radio: Radio, pool: Pool, seed: int, width: int) -> None:
        self._pool, self._width, self._rng = pool, width, np.random.default_rng([seed, 4])
        self._uplink = Uplink(radio, seed)
        self._ids: list[str] = []
        self._known: Floats = np.zeros((0, 3))  # each vehicle's last report: its window, x and y

    def allocate(self, frame: Frame, links: Links) -> Sends:
        self._known, self._ids = carry(self._known, self._ids, frame.ids, -np.inf), frame.ids
        heard, (position_m,) = self._uplink.carry(frame, frame.position_m)
        self._known[heard, 0], self._known[heard, 1:] = frame.window, position_m
        present = frame.window - self._known[:, 0] < _TTL_WINDOWS
        sends = Sends.silence(len(frame.ids))
        sends.width[:] = self._width
        if present.any():
            sends.subframe[present], sends.start[present] = self.place(self._known[present, 1:])
        return sends

    def place(self, position_m: Floats) -> tuple[Ints, Ints]:
        """Each vehicle's subframe and first subchannel."""
        raise NotImplementedError


class Ordered(_ByPosition):
    """Sorts the fleet along its longer axis and deals out the subframes in turn, each lap on another run."""

    _axis: Floats = np.array([1.0, 0.0])

    def place(self, position_m: Floats) -> tuple[Ints, Ints]:
        offset_m = position_m - position_m.mean(axis=0)
        axis = np.linalg.eigh(offset_m.T @ offset_m)[1][:, -1]
        self._axis = axis if axis @ self._axis >= 0 else -axis  # a flip would move everyone
        rank = (offset_m @ self._axis).argsort(kind="stable").argsort()
        lap, subframe = np.divmod(rank, self._pool.subframes)
        # As many runs as fit, or else the band's two ends. Every second one comes first, so laps leak little.
        subchannels = self._pool.subchannels
        starts = np.linspace(0, subchannels - self._width, max(2, subchannels // self._width)).round()
        return subframe, np.concatenate([starts[::2], starts[1::2]]).astype(np.int64)[lap % len(starts)]


class MaximumReuseDistance(_ByPosition):
    """In random order, each takes the subframe whose nearest user is farthest, and then the run likewise."""

    def place(self, position_m: Floats) -> tuple[Ints, Ints]:
        order = self._rng.permutation(len(position_m))
        distance_m = distances_m(position_m[order])
        users = self._users(distance_m)
        subframe, start = np.zeros((2, len(order)), np.int64)
        seated = users >= 0
        subframe[order[users[seated]]] = self._rng.permutation(self._pool.subframes)[seated.nonzero()[0]]
        start[order[users[seated]]] = self._starts(distance_m, users)[seated]
        return subframe, start

    def _users(self, distance_m: Floats) -> Ints:
        """A row for each subframe in use, with its users in the order of their coming, and then -1."""
        nearest_m = distance_m[: self._pool.subframes].copy()  # the first to come find an unused subframe
        rows = [[i] for i in range(len(nearest_m))]
        for i in range(len(rows), len(distance_m)):
            row = nearest_m[:, i].argmax()
            rows[row].append(i)
            np.minimum(nearest_m[row], distance_m[i], out=nearest_m[row])
        longest = max(map(len, rows))
        return np.array([row + [-1] * (longest - len(row)) for row in rows])

    def _starts(self, distance_m: Floats, users: Ints) -> Ints:
        """Subframes do not bear on one another here, so the nth users of all of them choose at once."""
        starts = np.zeros_like(users)
        for n in range(users.shape[1]):
            offset = np.arange(self._pool.subchannels) - starts[:, :n, None]
            apart_m = distance_m[users[:, n, None], users[:, :n], None]
            nearest_m = np.where((offset >= 0) & (offset < self._width), apart_m, np.inf)
            by_run_m = sliding_window_view(nearest_m.min(axis=1, initial=np.inf), self._width, 1).min(axis=2)
            farthest = by_run_m == by_run_m.max(axis=1, keepdims=True)
            starts[:, n] = (farthest * (1 + self._rng.random(farthest.shape))).argmax(axis=1)
        return starts
