"""Keeps the users of a resource far apart, one choice at a time."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mode3.arrays import Floats, Ints
from mode3_sim.schedulers.base import Bookings

_UNUSED_M = 1e7  # farther than any user, and whole metres are still exact in single precision
_OWN_M = -1  # a vehicle cannot send twice at once


def spread(bookings: Bookings, rows: Ints, distance_m: Floats, ties: Ints) -> None:
    """In turn, each copy of these packets takes the subframe in its budget whose nearest user is farthest.

    Of unused subframes it takes the one that is highest in `ties`.
    """
    if not len(rows):
        return
    vehicle = bookings.packets.vehicle.tolist()
    nearest_m = np.repeat((_UNUSED_M + ties[:, None]).astype(np.float32), len(distance_m), axis=1)

    def take(subframe: int, sender: int) -> None:
        np.minimum(nearest_m[subframe], distance_m[sender], out=nearest_m[subframe])
        nearest_m[subframe, sender] = _OWN_M

    for copy, row in np.argwhere(bookings.subframe >= 0).tolist():
        take(bookings.subframe[copy, row], vehicle[row])
    for row in rows.tolist():
        sender, first, end = vehicle[row], bookings.first[row], bookings.end[row]
        for copy in range(len(bookings.subframe)):
            if copy:
                first, end = bookings.beside(bookings.subframe[0, row], first, end)
            chosen = first + nearest_m[first:end, sender].argmax()
            if nearest_m[chosen, sender] == _OWN_M:
                break
            bookings.subframe[copy, row] = chosen
            take(chosen, sender)


def turns(bookings: Bookings, order: Ints) -> tuple[Ints, Ints, Ints]:
    """This frame's transmissions: the copy, the packet, and its rank by `order` in its subframe."""
    subframe = bookings.subframe[:, order].T
    place, copy = ((subframe >= 0) & (subframe < bookings.count)).nonzero()
    by_subframe = subframe[place, copy].argsort(kind="stable")
    place, copy = place[by_subframe], copy[by_subframe]
    return (
        copy,
        order[place],
        np.arange(len(copy)) - subframe[place, copy].searchsorted(subframe[place, copy]),
    )


def farthest_runs(
    users: Ints, distance_m: Floats, subchannels: int, width: int, rng: np.random.Generator
) -> Ints:
    """Each user's start. A row is a subframe, which bears on no other, so a column chooses at once."""
    starts = np.zeros_like(users)
    for n in range(users.shape[1]):
        offset = np.arange(subchannels) - starts[:, :n, None]
        apart_m = distance_m[users[:, n, None], users[:, :n], None]
        nearest_m = np.where((offset >= 0) & (offset < width), apart_m, np.inf)
        by_run_m = sliding_window_view(nearest_m.min(axis=1, initial=np.inf), width, 1).min(axis=2)
        farthest = by_run_m == by_run_m.max(axis=1, keepdims=True)
        starts[:, n] = (farthest * (1 + rng.random(farthest.shape))).argmax(axis=1)
    return starts
