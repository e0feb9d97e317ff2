"""The powers and the links that a window's vehicles have reported."""

from itertools import repeat
from typing import NamedTuple

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.links.measured import LinkMatrix
from mode3.model.columns import Columns
from mode3.model.link_column import LINKS
from mode3.schema.packed import CENTI_NULL


class Radios(NamedTuple):
    """Of each vehicle."""

    power_dbm: Floats
    links: LinkMatrix
    strays: int = 0  # links to vehicles that are not attached
    stray_id: str = ""  # one of those vehicles

    @classmethod
    def of(cls, vehicles: Columns, usual_dbm: float) -> "Radios":
        rows, row_of = [(0, 0, 0)] * len(vehicles), vehicles.row_of
        receivers: list[int] = []
        lists: dict[int, tuple[int, Ints]] = {}  # where each begins in those, and who in it is not attached
        stored, size, strays, stray_id = [np.zeros(0, np.int16)], 0, 0, ""
        for row, losses in enumerate(vehicles.entries(LINKS)):
            if losses is None:
                continue
            if id(losses.to) not in lists:
                found = list(map(row_of.get, losses.to, repeat(-1)))
                lists[id(losses.to)] = len(receivers), np.flatnonzero(np.array(found) < 0)
                receivers += found
            first, absent = lists[id(losses.to)]
            if len(absent) and len(absent := absent[losses.stored[absent] != CENTI_NULL]):
                strays, stray_id = strays + len(absent), stray_id or losses.to[absent[0]]
            rows[row], size = (first, size, len(losses.to)), size + len(losses.to)
            stored.append(losses.stored)
        links = LinkMatrix.gather(np.array(rows), np.array(receivers, np.int32), np.concatenate(stored))
        return cls(vehicles.filled("power_dbm", usual_dbm), links.both_ways(), strays, stray_id)

    def among(self, vehicles: Ints) -> "Radios":
        return Radios(self.power_dbm[vehicles], self.links.among(vehicles))

    def checksum(self) -> float:
        """It changes when a power or a link does."""
        links = self.links
        weighted = np.einsum("i,i->", links.centi_db, links.to + 1, dtype=np.int64) + links.starts.sum()
        return float(weighted + (self.power_dbm * np.arange(1, len(self.power_dbm) + 1)).sum())
