"""What earlier windows leave for the solver to know: each flow's place, and how each vehicle moves."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3.model.grants import Grants
from mode3.model.neighbours import NO_TRANSMISSIONS, Transmissions
from mode3.phy.standard import MOST_REPEATS

_NONE, _NO_REPEATS = np.zeros(0, np.int64), np.zeros((0, MOST_REPEATS), np.int64)


class Places(NamedTuple):
    """Of each flow's last packet, or each plain report's last window. A newcomer has -1 for most."""

    ids: Sequence[str] = ()
    subframe: Ints = _NONE  # -1 for none
    mask: Ints = _NONE
    status: Ints = _NONE
    denials: Ints = _NONE  # in a row
    since: Ints = _NONE  # the window from which it has had this place
    repeat_gap: Ints = _NO_REPEATS  # (N, 2): the subframes to each repeat; 0 for none
    repeat_mask: Ints = _NO_REPEATS
    room_bytes: Ints = _NONE  # the largest of its recent packets
    room_age: Ints = _NONE  # how many have followed that one
    interval_ms: Ints = _NONE  # after which it has this place again; 0 unless it is a reservation
    rests: Bools = np.zeros(0, bool)  # it is a reservation, and nothing around it has changed for a while
    arrival_ms: Floats = np.zeros(0)
    delay_ms: Floats = np.zeros(0)

    def holding(self, grants: Grants) -> "Places":
        """With the resources of a grant for each."""
        gap, mask = grants.repeats()
        held: dict[str, Any] = {name: getattr(grants, name) for name in ("subframe", "mask", "status")}
        return self._replace(repeat_gap=gap, repeat_mask=mask, **held)

    def transmissions(self, vehicle: Ints, packet_bytes: Ints, mcs: Ints) -> tuple[Ints, Transmissions]:
        """The copies of those that send, and for each the index of its place."""
        sends = self.subframe >= 0
        first, later = sends.nonzero()[0], (sends[:, None] & (self.repeat_gap > 0)).nonzero()
        at = np.append(first, later[0])
        subframe = self.subframe[at] + np.append(0 * first, self.repeat_gap[later])
        mask, copies = np.append(self.mask[first], self.repeat_mask[later]), np.bincount(at)[at]
        return at, Transmissions(
            vehicle[at], subframe, mask, packet_bytes[at], mcs[at], copies, self.interval_ms[at], 0 * at
        )


class Motion(NamedTuple):
    """Of each vehicle."""

    ids: Sequence[str] = ()
    position_m: Floats = np.zeros((0, 2))
    step_m: Floats = np.zeros((0, 2))  # in one window; NaN until it has moved
    set_off: Bools = np.zeros(0, bool)  # it has just been seen to move for the first time
    site: Ints = _NONE  # an index into the memory's `site_ids`, or -1
    stirred_ms: Floats = np.zeros(0)  # when it last moved, or a flow of its began


class Memory(NamedTuple):
    """Once recalled for a window, it has a place for each row and a motion for each vehicle, in order."""

    places: Places = Places()
    motion: Motion = Motion()
    site_ids: Sequence[str] = ()
    terms: Sequence[object] = ()  # the settings under which the reservations were placed
    # The rest is worked out anew for each window.
    absent: Transmissions = NO_TRANSMISSIONS  # reservations that its rows could meet in other windows
    packets_each: float = 1.0  # that a vehicle of the cell sends in a window, on average


Table = TypeVar("Table", Places, Motion)


def take(table: Table, chosen: Ints, ids: list[str] | None = None) -> Table:
    """Some of its entries, under their own ids or under others."""
    columns: list[Any] = list(table[1:])
    ids = [table.ids[i] for i in chosen.tolist()] if ids is None else ids
    return type(table)(ids, *[column.take(chosen, axis=0) for column in columns])
