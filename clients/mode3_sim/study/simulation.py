"""Runs schedulers side by side, frame by frame, on one traffic and one draw of the channel."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from mode3 import Pool
from mode3.arrays import Bools
from mode3_sim.radio.air import ReceivedPower, Sends
from mode3_sim.radio.propagation import Channel, OwnPathLoss
from mode3_sim.radio.settings import Radio
from mode3_sim.radio.subframes import Subframes
from mode3_sim.schedulers.base import Scheduler
from mode3_sim.study.measures import Measures, Scene
from mode3_sim.study.pairs import Pairs
from mode3_sim.traffic.frame import PERIOD_MS, Frame
from mode3_sim.traffic.load import Load
from mode3_sim.traffic.packets import Applications, Offered

Name = TypeVar("Name")


@dataclass(frozen=True)
class Setting:
    """What all the schedulers of a study have in common."""

    radio: Radio
    pool: Pool  # of 100 ms
    range_m: float
    warm_up_windows: int = 0
    load: Load = Load()  # noqa: RUF009
    copies: int = 1  # the most that a packet may have
    packet_log: bool = False
    congestion_control: bool = False
    path_loss: OwnPathLoss | None = None

    def subframes(self, seed: int) -> Subframes:
        return Subframes(self.pool.subframes, self.load.period_ms, seed, self.pool.phy)


def scenes(frames: Iterable[Frame], setting: Setting, seed: int) -> Iterator[Scene]:
    """The packets and the channel of each frame."""
    radio, fleet = setting.radio, setting.load.fleet
    powers_dbm = [radio.power_dbm if kind.power_dbm is None else kind.power_dbm for _, kind in fleet]
    channel = Channel(radio, seed, setting.copies, setting.path_loss, powers_dbm)
    pairs: dict[int | None, Pairs] = {}  # of each class, and under None of all
    applications = Applications(setting.load, seed, radio.report_delay_ms, radio.report_loss)
    for frame in frames:
        packets = applications.advance(frame)
        links = channel.advance(frame, packets)
        measured, found = frame.window >= setting.warm_up_windows, []
        for number in (None, *range(len(fleet))):
            own = frame if number is None else _measuring(frame, frame.classes == number)
            pairs[number] = now = Pairs(setting.range_m, own, links, applications.senders, pairs.get(number))
            found.append(
                Scene(frame, packets, links, now, now.hopeless(radio, packets, links) if measured else None)
            )
        yield found[0]._replace(by_class=found[1:])


def _measuring(frame: Frame, chosen: Bools) -> Frame:
    return replace(frame, measured=chosen if frame.measured is None else frame.measured & chosen)


class Judge:
    """Puts one scheduler's choices on the air, and measures what comes of them."""

    def __init__(self, setting: Setting, seed: int) -> None:
        self._radio, self._subframes = setting.radio, setting.subframes(seed)
        self._gone: Bools = np.zeros(0, bool)  # the packets already sent
        classes = [name for name, _ in setting.load.fleet]
        self.measures = Measures(
            setting.range_m, self._subframes, setting.packet_log, setting.congestion_control, classes
        )

    def transmit(self, scene: Scene, sends: Sends) -> ReceivedPower:
        """A packet is sent once, within its budget, or else it is lost; no scheduler is trusted with that."""
        packets = scene.packets
        waiting = ~packets.carry(self._gone, False)
        sends = sends.only(waiting & _in_budget(packets, sends, self._subframes))
        air = ReceivedPower(self._radio, self._subframes.count, scene.links, packets, sends)
        sent = air.sends.subframe[0] >= 0
        self._gone = sent | ~waiting
        self.measures.add(scene, air, sent | (waiting & (packets.deadline_ms <= PERIOD_MS)))
        return air


def simulate(
    frames: Iterable[Frame], setting: Setting, schedulers: Mapping[Name, Scheduler], seed: int
) -> dict[Name, Measures]:
    judges = {name: Judge(setting, seed) for name in schedulers}
    for scene in scenes(frames, setting, seed):
        for name, scheduler in schedulers.items():
            sends = scheduler.allocate(scene.frame, scene.packets, scene.links)
            scheduler.listen(judges[name].transmit(scene, sends))
    return {name: judge.measures for name, judge in judges.items()}


def _in_budget(packets: Offered, sends: Sends, subframes: Subframes) -> Bools:
    """For each copy. A repeat is no use without its first."""
    send_ms = subframes.time_ms[sends.subframe]
    in_budget = (sends.subframe >= 0) & (packets.arrival_ms <= send_ms) & (send_ms < packets.deadline_ms)
    kept: Bools = in_budget & in_budget[0]
    return kept
