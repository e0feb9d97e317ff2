"""Which site serves each vehicle."""

from typing import NamedTuple

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.model.fleet import Fleet
from mode3.model.layout import layout_of
from mode3.solver import Memory

_HYSTERESIS = 1.1  # a vehicle stays with its site until that is so many times as far as the nearest


class Served(NamedTuple):
    """The sites that have vehicles, from west to east."""

    ids: list[str]
    site: Ints  # by vehicle, an index into those
    handovers: int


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
    return Served(layout.ids(in_use[order]), order.argsort()[site], handovers)
