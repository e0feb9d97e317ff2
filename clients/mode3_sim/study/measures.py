"""Packet reception ratio, losses by cause, delay, the time between receptions, and the use of the pool."""

from math import ceil, nan

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3_sim.radio.air import Fate, ReceivedPower, Sends
from mode3_sim.radio.decoding import needed_sinr
from mode3_sim.radio.propagation import Links
from mode3_sim.radio.settings import Radio
from mode3_sim.radio.subframes import Subframes
from mode3_sim.traffic.frame import PERIOD_MS, Frame, carry
from mode3_sim.traffic.packets import Kind, Offered

BAND_M = 20
_FATES = len(Fate)
_NEVER = -1


class Pairs:
    """The (sender, receiver) pairs that count in one frame, and all that no scheduler changes of them."""

    def __init__(self, radio: Radio, range_m: float, frame: Frame, packets: Offered, links: Links) -> None:
        self.frame, bands = frame, farthest_m(range_m) // BAND_M
        self.measured: Bools = np.ones(len(frame.ids), bool) if frame.measured is None else frame.measured
        self.band: Ints = np.minimum(links.distance_m // BAND_M, bands).astype(
            np.int16
        )  # the last is no band
        self.near: Bools = links.distance_m <= range_m
        np.fill_diagonal(self.band, bands)
        np.fill_diagonal(self.near, False)

        by_width = needed_sinr(radio, packets.size_bytes)[:, 1:] * np.arange(1, radio.subchannels + 1)
        heard_mw = (links.received_mw * (links.received_mw >= radio.sensitivity_mw)).sum(axis=0)
        weak = heard_mw < by_width.min(axis=1, keepdims=True) * radio.noise_mw
        self.hopeless: Ints = np.count_nonzero(weak & self.near[packets.vehicle], axis=1)  # for each packet


def farthest_m(range_m: float) -> int:
    """How far out reception is measured: well past the range, to show where it ends."""
    return ceil(1.6 * range_m / BAND_M) * BAND_M


class Times:
    """How many took each whole number of milliseconds."""

    def __init__(self) -> None:
        self.counts: Ints = np.zeros(1, np.int64)

    def merge(self, counts: Ints) -> None:
        shorter, longer = sorted([self.counts, counts], key=len)
        self.counts = longer.copy()
        self.counts[: len(shorter)] += shorter

    def shares_within(self) -> Floats:
        shares: Floats = self.counts.cumsum() / max(1, self.counts.sum())
        return shares

    def figures(self, name: str) -> dict[str, float]:
        total = self.counts.sum()
        p99_ms = float(self.shares_within().searchsorted(0.99)) if total else nan
        mean_ms = _ratio(int(self.counts @ np.arange(len(self.counts))), total)
        return {f"{name}_mean_ms": mean_ms, f"{name}_p99_ms": p99_ms}


class Measures:
    """Adds up one scheduler's frames."""

    def __init__(self, range_m: float, subframes: Subframes) -> None:
        self._time_ms = subframes.time_ms
        self._by_band = np.zeros((farthest_m(range_m) // BAND_M + 1, _FATES), np.int64)
        self._in_range = np.zeros((len(Kind), _FATES), np.int64)
        self.delays, self.gaps = Times(), Times()
        self._ids: list[str] = []
        self._received_ms: Ints = np.zeros((0, 0), np.int64)  # each pair's last reception
        self._places: Ints = np.zeros((0, 5), np.int64)  # of each vehicle's last periodic packet
        self._hopeless = self._followed = self._moved = 0
        self._packets = self._sent = self._copies = self._subchannels = 0

    def add(self, pairs: Pairs, air: ReceivedPower, settled: Bools) -> None:
        """`settled` are the packets that are sent or expire in this frame. No frame may be left out."""
        packets, sends, ids = air.packets, air.sends, pairs.frame.ids
        self._received_ms = carry(self._received_ms, self._ids, ids, _NEVER, axes=2)
        self._received_ms[~pairs.near] = _NEVER
        self._places, self._ids = carry(self._places, self._ids, ids, _NEVER), ids
        sent = sends.subframe >= 0
        self._packets += int(settled.sum())
        self._sent += int(sent[0].sum())
        self._copies += int(sent.sum())
        self._subchannels += int(sends.width @ sent[0])
        # A vehicle's packets go in turns, in the order of time.
        rows = np.flatnonzero(settled)
        rows = rows[
            np.where(sent[0], self._time_ms[sends.subframe[0]], packets.deadline_ms - 1)[rows].argsort()
        ]
        while len(rows):
            firsts = np.unique(packets.vehicle[rows], return_index=True)[1]
            turn, rows = rows[firsts], np.delete(rows, firsts)
            self._add_places(packets, sends, turn[packets.kind[turn] == Kind.PERIODIC])
            self._add_receptions(pairs, air, turn[pairs.measured[packets.vehicle[turn]]])

    def _add_places(self, packets: Offered, sends: Sends, rows: Ints) -> None:
        """A place is the delay and the start of each copy, and the width."""
        sent, senders = sends.subframe[:, rows] >= 0, packets.vehicle[rows]
        delay_ms = self._time_ms[sends.subframe[:, rows]] - packets.arrival_ms[rows]
        places = np.vstack([sends.width[rows] * sent[0], delay_ms * sent, sends.start[:, rows] * sent]).T
        before = self._places[senders, : places.shape[1]]
        followed = before[:, 0] != _NEVER
        self._followed += int(followed.sum())
        self._moved += int((places != before).any(axis=1)[followed].sum())
        self._places[senders, : places.shape[1]] = places

    def _add_receptions(self, pairs: Pairs, air: ReceivedPower, rows: Ints) -> None:
        packets, senders = air.packets, air.packets.vehicle[rows]
        (fate, at_once), near = air.fates(rows), pairs.near[senders]
        _count(self._by_band, pairs.band[senders] * _FATES + fate)
        _count(self._in_range, (packets.kind[rows, None].astype(np.int8) * _FATES + fate)[near])
        self._hopeless += pairs.hopeless[rows].sum()

        row, receiver = (near & (fate == Fate.RECEIVED.value)).nonzero()
        first_ms, last_ms = self._time_ms[air.sends.subframe[[0, -1]][:, rows]]
        heard_ms = np.where(at_once[row, receiver], first_ms[row], last_ms[row])
        self.delays.merge(np.bincount(heard_ms - packets.arrival_ms[rows][row]))
        heard_ms += pairs.frame.window * PERIOD_MS
        pair = senders[row] * len(self._ids) + receiver
        before_ms = self._received_ms.take(pair)
        self.gaps.merge(np.bincount(abs(heard_ms - before_ms)[before_ms != _NEVER]))
        self._received_ms.put(pair, np.maximum(heard_ms, before_ms))

    def prr_by_distance(self) -> list[float]:
        """For each band of 20 m; NaN where there was no pair."""
        return [_share(row, Fate.RECEIVED) for row in self._by_band[:-1]]

    def figures(self) -> dict[str, float]:
        """Within the range. The losses are shares of all receptions due, and add up to 1 − PRR."""
        in_range = self._in_range.sum(axis=0)
        return {
            "prr": _share(in_range, Fate.RECEIVED),
            **{f"lost_{fate.name.lower()}": _share(in_range, fate) for fate in Fate if fate},
            "warning_prr": _share(self._in_range[Kind.WARNING], Fate.RECEIVED),
            **self.delays.figures("delay"),
            **self.gaps.figures("gap"),
            "floor_loss": _ratio(self._hopeless, in_range.sum()),
            "unsent": _ratio(self._packets - self._sent, self._packets),
            "width": _ratio(self._subchannels, self._sent),
            "copies": _ratio(self._copies, self._sent),
            "moved": _ratio(self._moved, self._followed),
        }


def _count(table: Ints, cells: Ints) -> None:
    table += np.bincount(cells.ravel(), minlength=table.size).reshape(table.shape)


def _share(counts: Ints, fate: Fate) -> float:
    return _ratio(counts[fate], counts.sum())


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else nan
