"""Which packets that have arrived are left to a later window, so that their flows keep a good place."""

from typing import NamedTuple

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3.model.batch.columns import Columns
from mode3.model.batch.period import Period
from mode3.model.batch.positions import positions_m
from mode3.model.schema.settings import Settings

_TILE = 2.7  # cluster ranges: twice the widest cluster, which so lies within a tile of one of four grids
_GRID_SHIFTS = np.array([[0, 0], [0, 0.5], [0.5, 0], [0.5, 0.5]])


def deferrable(packets: Floats, delay_ms: Floats, choosy: Bools, period: Period) -> tuple[Bools, Bools]:
    """Those that have to wait, and those that had better. `delay_ms` is of each one's flow, or NaN.

    A periodic flow stays on its side of the boundary between windows. If `choosy`, it begins on the wider.
    """
    arrival_ms, interval_ms, budget_ms = packets[:, :3].T
    end_ms, deadline_ms = period.end_ms, arrival_ms + budget_ms
    whole_ms, can_wait = budget_ms.clip(max=period.length_ms), deadline_ms > period.next_ms
    must = (arrival_ms >= end_ms) | (can_wait & (arrival_ms > period.last_ms))
    begins_later = choosy & (end_ms - arrival_ms < whole_ms / 2)
    roomy = deadline_ms - end_ms >= whole_ms / 4
    stays_later = roomy & (delay_ms < budget_ms) & (arrival_ms + delay_ms > end_ms - 0.5)
    return must, can_wait & ~must & (interval_ms > 0) & (begins_later | stays_later)


class Crowds(NamedTuple):
    """The vehicles that may have to share subframes: each named cluster, and the others tile by tile."""

    vehicles: Columns
    settings: Settings

    def surplus(self, senders: list[str], deadline_ms: Floats, deferred: Bools, period: Period) -> Bools:
        """Of the packets known for later windows, those deferred ones for which there would be no room."""
        surplus, room = np.zeros(len(senders), bool), _subframes_before(deadline_ms, period)
        if (np.sort(room) > np.arange(len(room))).all():  # even as one crowd
            return surplus
        packet, crowd = self._memberships(senders)
        order = np.lexsort((deadline_ms[packet], crowd))
        packet, first = packet[order], np.diff(crowd[order], prepend=-1) != 0
        starts, crowd = first.nonzero()[0], first.cumsum() - 1
        excess = np.maximum.reduceat(np.arange(len(packet)) - starts[crowd] + 1 - room[packet], starts)
        # Those with the first deadlines arrived first, and so have the most choice in this window.
        before = deferred[packet].cumsum() - deferred[packet]
        surplus[packet[deferred[packet] & (before - before[starts][crowd] < excess[crowd])]] = True
        return surplus

    def _memberships(self, senders: list[str]) -> tuple[Ints, Ints]:
        """Pairs of an index into the senders, and a crowd's number."""
        vehicles, number = self.vehicles, dict[str, int]()
        index = dict(zip(vehicles.ids, range(len(vehicles)), strict=True))
        vehicle = np.fromiter(map(index.__getitem__, senders), np.int64, len(senders))
        clusters = vehicles.names.get("clusters")
        pairs = [
            (i, number.setdefault(name, len(number)))
            for i, own in enumerate(vehicle.tolist() if clusters else ())
            for name in (clusters and clusters[own]) or ()
        ]
        named, cluster = np.array(pairs, np.int64).reshape(-1, 2).T
        located = np.delete(np.arange(len(senders)), named)
        place = positions_m(vehicles, self.settings)[vehicle[located]] / (
            _TILE * self.settings.cluster_range_m
        )
        tile = np.floor(np.nan_to_num(place)[:, None] + _GRID_SHIFTS) + _GRID_SHIFTS / 2
        tiles = np.unique((tile[..., 0] + 1j * tile[..., 1]).ravel(), return_inverse=True)[1]
        return np.append(named, located.repeat(len(_GRID_SHIFTS))), np.append(cluster, len(number) + tiles)


def _subframes_before(deadline_ms: Floats, period: Period) -> Ints:
    """From the next window on."""
    windows, into_ms = np.divmod(deadline_ms - period.end_ms, period.length_ms)
    within = period.subframe_ms.searchsorted(period.start_ms + into_ms)
    count: Ints = windows.astype(np.int64) * len(period.subframe_ms) + within
    return count
