"""Which site serves each vehicle."""

from typing import NamedTuple

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.links.projection import longer_axis
from mode3.model.fleet import Fleet
from mode3.model.layout import layout_of
from mode3.solver import Memory

_HYSTERESIS = 1.1  # a vehicle stays with its site until that is so many times as far as the nearest
_MOST_APART = 64  # sites. A solve costs about 1 ms however small it is, and more for each neighbour.
_MOST_JOINED = 300  # rows: enough to outweigh that


class Served(NamedTuple):
    """The sites that have vehicles, from west to east."""

    ids: list[str]
    site: Ints  # by vehicle, an index into those
    handovers: int
    position_m: Floats  # of the sites


def serve(fleet: Fleet, known: Memory) -> Served:
    """The site that a vehicle names; else the one that it had, if that is near enough; else the nearest."""
    layout = layout_of(fleet.settings)
    code = layout.assign(fleet.position_m, fleet.named_sites)
    before = np.append(layout.codes(known.site_ids), -1)[known.motion.site]
    leaving = ((before >= 0) & (before != code)).nonzero()[0]
    if fleet.named_sites:
        leaving = leaving[np.array([fleet.named_sites[i] is None for i in leaving.tolist()], bool)]

    def distance_m(codes: Ints) -> Floats:
        apart_m: Floats = np.hypot(*(fleet.position_m[leaving] - layout.position_m(codes[leaving])).T)
        return apart_m

    staying = leaving[distance_m(before) <= _HYSTERESIS * distance_m(code)]
    code[staying] = before[staying]
    in_use, site = np.unique(code, return_inverse=True)
    order = np.lexsort(layout.position_m(in_use).T[::-1])
    handovers = int(np.count_nonzero((before != code) & (known.motion.site >= 0)))
    return Served(
        layout.ids(in_use[order]), order.argsort()[site], handovers, layout.position_m(in_use[order])
    )


def solves_of(served: Served, senders: Ints) -> Ints:
    """For each vehicle, the solve that it belongs to, given each row's vehicle.

    Each site has its own, unless there are many. Small ones then join those around them.
    """
    rows = np.bincount(served.site[senders], minlength=len(served.ids))
    if np.count_nonzero(rows) <= _MOST_APART:
        return served.site
    solve, parts = np.arange(len(rows)), [np.arange(len(rows))]
    while parts:
        part = parts.pop()
        if len(part) == 1 or rows[part].sum() <= _MOST_JOINED:
            solve[part] = part.min()
        else:
            position_m = served.position_m[part]
            parts += np.array_split(part[position_m[:, longer_axis(position_m)].argsort(kind="stable")], 2)
    return solve[served.site]
