"""What a cell remembers from one window to the next."""

from collections.abc import Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3.model.batch.grants import Grants

_SMOOTHING = 0.3  # the weight of the latest step, against reports that come late or not at all
_NOWHERE = [np.nan, np.nan]
_NEWCOMER = [np.array([value]) for value in (-1, 0, -1, 0, -1, _NOWHERE, _NOWHERE, False)]


class Memory(NamedTuple):
    """Where each vehicle was, so that it can stay; how long it was denied; and how it moves."""

    ids: Sequence[str] = ()
    subframe: Ints = np.zeros(0, np.int64)  # -1 for none
    mask: Ints = np.zeros(0, np.int64)
    status: Ints = np.zeros(0, np.int64)  # -1 for a newcomer
    denied_windows: Ints = np.zeros(0, np.int64)
    since: Ints = np.zeros(0, np.int64)  # the window from which it has had this resource
    position_m: Floats = np.zeros((0, 2))
    step_m: Floats = np.zeros((0, 2))  # in one window; NaN until it has moved
    set_off: Bools = np.zeros(0, bool)  # it has just been seen to move for the first time

    def of(self, ids: list[str]) -> "Memory":
        """The memory of these vehicles, in their order. Others are forgotten."""
        if ids == self.ids:
            return self
        index = dict(zip(self.ids, range(len(self.ids)), strict=True))
        rows = np.fromiter(map(index.get, ids, repeat(-1)), np.int64, len(ids))
        columns: list[Any] = [np.concatenate(parts)[rows] for parts in zip(self[1:], _NEWCOMER, strict=True)]
        return Memory(ids, *columns)

    def seeing(self, position_m: Floats) -> "Memory":
        """The memory once its vehicles have reported these positions."""
        latest_m = position_m - self.position_m
        set_off = np.isnan(self.step_m[:, 0]) & (abs(latest_m).sum(axis=1) > 0)
        step_m = np.where(set_off[:, None], latest_m, self.step_m + _SMOOTHING * (latest_m - self.step_m))
        return self._replace(position_m=position_m, step_m=step_m, set_off=set_off)

    def after(self, grants: Grants, window: int = 0) -> "Memory":
        """The memory once these grants are issued."""
        before, denied = self.of(grants.ids), grants.subframe < 0
        return before._replace(
            subframe=grants.subframe,
            mask=grants.mask,
            status=grants.status,
            denied_windows=(before.denied_windows + 1) * denied,
            since=np.where(denied, -1, np.where(before._differs(grants), window, before.since)),
        )

    def changes(self, grants: Grants) -> int:
        """How many of the vehicles that it knows hold other resources in these grants."""
        before = self.of(grants.ids)
        return int(np.count_nonzero(before._differs(grants) & (before.status >= 0)))

    def _differs(self, grants: Grants) -> Bools:
        differs: Bools = (self.subframe != grants.subframe) | (self.mask != grants.mask)
        return differs
