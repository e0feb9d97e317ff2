"""What a solve must take as given: the transmissions of other sites, and of other windows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mode3.arrays import Bools, Floats, Ints


class Transmissions(NamedTuple):
    """A repeat is one more of them."""

    vehicle: Ints
    subframe: Ints
    mask: Ints
    packet_bytes: Ints  # 0 for a rate
    mcs: Ints  # -1 unless it is fixed
    copies: Ints  # of its packet
    interval_ms: Ints  # after which it recurs; 0 if it does not
    offset_ms: Ints  # from one of its times to that subframe in this window; 0 if it is on air there

    def take(self, chosen: Ints | Bools) -> "Transmissions":
        return Transmissions._make(column[chosen] for column in self)

    @classmethod
    def join(cls, parts: Sequence["Transmissions"]) -> "Transmissions":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))


NO_TRANSMISSIONS = Transmissions._make(np.zeros((len(Transmissions._fields), 0), np.int64))


class Neighbours(NamedTuple):
    """The vehicles around a site's fleet, which are numbered on from its own, and what they send."""

    position_m: Floats
    step_m: Floats
    sends: Transmissions
