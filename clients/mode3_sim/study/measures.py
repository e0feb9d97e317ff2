"""Packet reception ratio, losses by cause, delay, and the use of the pool."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3.phy.standard import MOST_REPEATS
from mode3_sim.radio.air import Fate, ReceivedPower, Sends
from mode3_sim.radio.propagation import Links
from mode3_sim.radio.subframes import Subframes
from mode3_sim.study.pairs import BAND_M, Pairs, farthest_m
from mode3_sim.study.times import Awareness, Times, ratio
from mode3_sim.traffic.frame import PERIOD_MS, Frame, carry
from mode3_sim.traffic.packets import Kind, Offered

LOG_HEADINGS = (
    *("vehicle_id", "flow_id", "size_bytes", "arrival_ms", "deadline_ms"),
    *("send_ms", "first_subchannel", "width", "repeat_send_ms", "repeat_first_subchannel"),
    *("receivers", "received", "repeat2_send_ms", "repeat2_first_subchannel"),
)
_FATES = len(Fate)
_NEVER = -1
_OF_ALL_ALONE = ("warning_prr", "unsent", "width", "copies", "moved")  # and not of each class


class Scene(NamedTuple):
    """All of a frame that is the same for every scheduler."""

    frame: Frame
    packets: Offered
    links: Links
    pairs: Pairs
    hopeless: Ints | None  # see `Pairs.hopeless`; None in the warm-up
    by_class: Sequence["Scene"] = ()  # the same, with only the packets of one class of a fleet measured


class Measures:
    """Adds up one scheduler's frames."""

    def __init__(
        self,
        range_m: float,
        subframes: Subframes,
        packet_log: bool = False,
        thinning: bool = False,
        classes: Sequence[str] = (),
    ) -> None:
        self.log: list[list[object]] | None = [] if packet_log else None  # by LOG_HEADINGS
        self.by_class = {name: Measures(range_m, subframes, False, thinning) for name in classes}
        self._time_ms = subframes.time_ms
        self._by_band = np.zeros((farthest_m(range_m) // BAND_M + 1, _FATES), np.int64)
        self._in_range = np.zeros((len(Kind), _FATES), np.int64)
        self.delays, self.awareness = Times(), Awareness()
        self._ids: list[str] = []
        self._places: Floats = np.zeros((0, 3 + 2 * MOST_REPEATS))  # of each vehicle's last periodic packet
        self._hopeless = self._followed = self._moved = self._sensed = 0
        self._busy, self._thinning = 0.0, thinning
        self._packets = self._sent = self._copies = self._subchannels = 0

    def add(self, scene: Scene, air: ReceivedPower, settled: Bools) -> None:
        """`settled` are the packets that are sent or expire in this frame. No frame may be left out."""
        frame, packets, _, pairs, hopeless, by_class = scene
        for measures, own in zip(self.by_class.values(), by_class, strict=True):
            measures.add(own, air, settled)
        self.awareness.begin_frame(frame.window * PERIOD_MS, pairs.earlier, counting=hopeless is not None)
        if hopeless is not None:
            self._places, self._ids = carry(self._places, self._ids, frame.ids, _NEVER), frame.ids
            self._hopeless += hopeless[settled].sum()
            self._add_use(air, settled, pairs.measured)
        for turn in self._turns(air, settled):
            if hopeless is not None:
                self._add_places(packets, air.sends, turn[packets.kind[turn] == Kind.PERIODIC])
            self._add_receptions(scene, air, turn[pairs.measured[packets.vehicle[turn]]])

    def _turns(self, air: ReceivedPower, settled: Bools) -> Iterator[Ints]:
        """Each vehicle's first packet in the order of time, then each one's second, and so on."""
        packets, subframe, rows = air.packets, air.sends.subframe[0], np.flatnonzero(settled)
        rows = rows[np.where(subframe >= 0, self._time_ms[subframe], packets.deadline_ms - 1)[rows].argsort()]
        while len(rows):
            firsts = np.unique(packets.vehicle[rows], return_index=True)[1]
            yield rows[firsts]
            rows = np.delete(rows, firsts)

    def _add_use(self, air: ReceivedPower, settled: Bools, measured: Bools) -> None:
        sent = air.sends.subframe >= 0
        self._packets += int(settled.sum())
        self._sent += int(sent[0].sum())
        self._copies += int(sent.sum())
        self._subchannels += int(air.sends.width @ sent[0])
        self._busy += float(air.busy_ratio[measured].sum())
        self._sensed += int(measured.sum())

    def _add_places(self, packets: Offered, sends: Sends, rows: Ints) -> None:
        """A place is the delay and the start of each copy, and the width."""
        if self._thinning:  # a flow keeps its place between the packets that it sends
            rows = rows[sends.subframe[0, rows] >= 0]
        sent, senders = sends.subframe[:, rows] >= 0, packets.vehicle[rows]
        delay_ms = self._time_ms[sends.subframe[:, rows]] - packets.arrival_ms[rows]
        places = np.vstack([sends.width[rows] * sent[0], delay_ms * sent, sends.start[:, rows] * sent]).T
        before = self._places[senders, : places.shape[1]]
        followed = before[:, 0] != _NEVER
        self._followed += int(followed.sum())
        self._moved += int((places != before).any(axis=1)[followed].sum())
        self._places[senders, : places.shape[1]] = places

    def _add_receptions(self, scene: Scene, air: ReceivedPower, rows: Ints) -> None:
        packets, pairs, senders = scene.packets, scene.pairs, scene.packets.vehicle[rows]
        (fate, repeats), near = air.fates(rows), pairs.near[senders]
        received = near & (fate == Fate.RECEIVED.value)
        row = np.arange(len(rows)).repeat(np.count_nonzero(received, axis=1))
        send_ms = self._time_ms[air.sends.subframe[:, rows]]
        born_ms = packets.arrival_ms[rows][row]
        heard_ms = send_ms[repeats[received], row]
        number, start_ms = pairs.number[senders], float(scene.frame.window * PERIOD_MS)
        self.awareness.lose(number[near & ~received])
        self.awareness.receive(number[received].astype(np.intp), start_ms + born_ms, start_ms + heard_ms)
        if scene.hopeless is not None:
            _count(self._by_band, pairs.band[senders] * _FATES + fate)
            _count(
                self._in_range,
                (packets.kind[rows, None].clip(max=Kind.OF_CLASS).astype(np.int8) * _FATES + fate)[near],
            )
            self.delays.add(heard_ms - born_ms)
            if self.log is not None:
                self.log += self._logged(scene, air.sends, rows, near.sum(axis=1), received.sum(axis=1))

    def _logged(self, scene: Scene, sends: Sends, rows: Ints, due: Ints, made: Ints) -> list[list[object]]:
        packets, start_ms = scene.packets, scene.frame.window * PERIOD_MS
        columns = [
            np.array(scene.frame.ids)[packets.vehicle],
            packets.flows.ids[packets.kind],
            packets.size_bytes,
            start_ms + packets.arrival_ms,
            start_ms + packets.deadline_ms,
        ]
        for copy in range(1 + MOST_REPEATS):
            held = min(copy, len(sends.subframe) - 1)
            sent = (sends.subframe[held] >= 0) & (held == copy)
            place = start_ms + self._time_ms[sends.subframe[held]], sends.start[held], sends.width
            columns += [np.where(sent, each, np.array(None)) for each in (place if copy == 0 else place[:2])]
        listed = [column[rows].tolist() for column in columns]
        return list(map(list, zip(*listed[:-2], due.tolist(), made.tolist(), *listed[-2:], strict=True)))

    def receptions(self) -> Ints:
        """How many have been made so far, and how many were due."""
        return np.array([self._in_range[:, Fate.RECEIVED].sum(), self._in_range.sum()])

    def prr_by_distance(self) -> list[float]:
        """For each band of 20 m; NaN where there was no pair."""
        return [_share(row, Fate.RECEIVED) for row in self._by_band[:-1]]

    def prr_within(self, bands: int) -> float:
        return _share(self._by_band[:bands].sum(axis=0), Fate.RECEIVED)

    def figures(self) -> dict[str, float]:
        """Within the range. The losses are shares of all receptions due, and add up to 1 − PRR."""
        in_range = self._in_range.sum(axis=0)
        return {
            "prr": _share(in_range, Fate.RECEIVED),
            **{f"lost_{fate.name.lower()}": _share(in_range, fate) for fate in Fate if fate},
            "warning_prr": _share(self._in_range[Kind.WARNING], Fate.RECEIVED),
            **self.delays.figures("delay"),
            **self.awareness.figures(),
            "busy_ratio": ratio(self._busy, self._sensed),
            "floor_loss": ratio(self._hopeless, in_range.sum()),
            "unsent": ratio(self._packets - self._sent, self._packets),
            "width": ratio(self._subchannels, self._sent),
            "copies": ratio(self._copies, self._sent),
            "moved": ratio(self._moved, self._followed),
            **{
                f"{name}.{figure}": value
                for name, measures in self.by_class.items()
                for figure, value in measures.figures().items()
                if figure not in _OF_ALL_ALONE
            },
        }


def _count(table: Ints, cells: Ints) -> None:
    table += np.bincount(cells.ravel(), minlength=table.size).reshape(table.shape)


def _share(counts: Ints, fate: Fate) -> float:
    return ratio(counts[fate], counts.sum())
