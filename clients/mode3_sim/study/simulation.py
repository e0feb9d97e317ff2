"""Runs schedulers side by side, window by window, on one traffic and one draw of the channel."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

from mode3 import Pool
from mode3.model.phy.resources import offsets_ms
from mode3_sim.radio.air import ReceivedPower
from mode3_sim.radio.propagation import Channel
from mode3_sim.radio.settings import Radio
from mode3_sim.schedulers.base import Scheduler
from mode3_sim.study.measures import Measures, Pairs
from mode3_sim.traffic.frame import PERIOD_MS, Frame
from mode3_sim.traffic.packets import with_packets

Name = TypeVar("Name")


@dataclass(frozen=True)
class Setting:
    """What all the schedulers of a study have in common."""

    radio: Radio
    pool: Pool
    range_m: float
    warm_up_windows: int = 0
    packet_bytes: tuple[int, ...] = ()  # a cycle of sizes; without one, vehicles ask for a rate


def simulate(
    frames: Iterable[Frame], setting: Setting, schedulers: Mapping[Name, Scheduler], seed: int
) -> dict[Name, Measures]:
    radio, subframes = setting.radio, setting.pool.subframes
    channel = Channel(radio, seed)
    measures = {
        name: Measures(setting.range_m, offsets_ms(subframes, PERIOD_MS, seed)) for name in schedulers
    }
    if setting.packet_bytes:
        frames = with_packets(frames, setting.packet_bytes, seed)
    pairs = None
    for frame in frames:
        links, measured = channel.advance(frame), frame.window >= setting.warm_up_windows
        pairs = Pairs(radio, setting.range_m, frame, links, pairs) if measured else None
        for name, scheduler in schedulers.items():
            air = ReceivedPower(radio, subframes, links, scheduler.allocate(frame, links))
            scheduler.listen(air)
            if pairs:
                measures[name].add(pairs, air)
    return measures
