"""Runs schedulers side by side, frame by frame, on one traffic and one draw of the channel."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from mode3 import Pool
from mode3.arrays import Bools
from mode3_sim.radio.air import ReceivedPower, Sends
from mode3_sim.radio.propagation import Channel
from mode3_sim.radio.settings import Radio
from mode3_sim.radio.subframes import Subframes
from mode3_sim.schedulers.base import Scheduler
from mode3_sim.study.measures import Measures, Pairs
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

    def subframes(self, seed: int) -> Subframes:
        return Subframes(self.pool.subframes, self.load.period_ms, seed)


def simulate(
    frames: Iterable[Frame], setting: Setting, schedulers: Mapping[Name, Scheduler], seed: int
) -> dict[Name, Measures]:
    """A packet is sent once, within its budget, or else it is lost; no scheduler is trusted with that."""
    radio, subframes = setting.radio, setting.subframes(seed)
    channel = Channel(radio, seed, setting.copies)
    applications = Applications(setting.load, seed, radio.report_delay_ms, radio.report_loss)
    measures = {name: Measures(setting.range_m, subframes) for name in schedulers}
    gone: dict[Name, Bools] = {name: np.zeros(0, bool) for name in schedulers}  # the packets already sent
    for frame in frames:
        packets = applications.advance(frame)
        links = channel.advance(frame, packets)
        measured = frame.window >= setting.warm_up_windows
        pairs = Pairs(radio, setting.range_m, frame, packets, links) if measured else None
        for name, scheduler in schedulers.items():
            sends, waiting = scheduler.allocate(frame, packets, links), ~packets.carry(gone[name], False)
            sends = sends.only(waiting & _in_budget(packets, sends, subframes))
            air = ReceivedPower(radio, subframes.count, links, packets, sends)
            scheduler.listen(air)
            sent = air.sends.subframe[0] >= 0
            gone[name] = sent | ~waiting
            if pairs:
                measures[name].add(pairs, air, sent | (waiting & (packets.deadline_ms <= PERIOD_MS)))
    return measures


def _in_budget(packets: Offered, sends: Sends, subframes: Subframes) -> Bools:
    """For each copy. A second is no use without its first."""
    send_ms = subframes.time_ms[sends.subframe]
    in_budget = (sends.subframe >= 0) & (packets.arrival_ms <= send_ms) & (send_ms < packets.deadline_ms)
    kept: Bools = in_budget & in_budget[0]
    return kept
