"""Which of a thinned flow's packets are kept: one in so many, in a turn that its neighbours leave free."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3.compiled import kernel
from mode3.traffic.packets import SAME_MS

_SAME_SUBFRAME_MS = 0.1  # less than any slot


class Paces(NamedTuple):
    """What congestion control knows of each flow. Packets are known by their arrivals."""

    x_m: Floats
    y_m: Floats
    priority: Floats
    packet_bytes: Floats
    longest_ms: Floats  # between the packets that it keeps
    delay_ms: Floats  # of the last one that was kept; NaN if that was not sent
    gap_ms: Floats  # its interval, or the time between its last two single packets
    per_ms: Floats  # single packets lately
    level: Floats  # of its stretch
    spaced_ms: Floats  # the interval to which it is thinned, or 0
    seen_ms: Floats  # the last packet that was kept or thinned
    due_ms: Floats  # the packet nearest to this is the next to be kept
    kept_ms: Floats  # the last that was
    sent_ms: Floats  # the last before that one to go on air


@kernel
def deal(
    paces: Paces, flows: Ints, along: Ints, next_ms: Floats, losses: Floats, step_m: float, cost: Floats
) -> None:
    """Give each of these flows the turn in which it loses least to those that are thinned alike.

    `along` lists the thinned flows by `x_m`, and `flows` are indices into that. Their `due_ms` is NaN.
    """
    reach_m = len(losses) * step_m / 2  # beyond which too little is lost to matter
    for at in flows:
        a = along[at]
        gap_ms, spaced_ms = paces.gap_ms[a], paces.spaced_ms[a]
        turns = min(max(round(spaced_ms / gap_ms), 1), len(cost))
        for turn in range(turns):
            cost[turn] = 0
        for step in (-1, 1):
            other = at + step
            while 0 <= other < len(along) and abs(paces.x_m[along[other]] - paces.x_m[a]) < reach_m:
                b, other = along[other], other + step
                apart_m = sqrt((paces.x_m[a] - paces.x_m[b]) ** 2 + (paces.y_m[a] - paces.y_m[b]) ** 2)
                if paces.spaced_ms[b] != spaced_ms or np.isnan(paces.due_ms[b]) or not apart_m < reach_m:
                    continue
                lost, later_ms = losses[int(apart_m / step_m)], paces.due_ms[b] - next_ms[a]
                # Flows keep their places, so two that share a subframe are best put in different turns.
                on_air_ms = later_ms + paces.delay_ms[b] - paces.delay_ms[a]
                if abs(on_air_ms - gap_ms * np.rint(on_air_ms / gap_ms)) < _SAME_SUBFRAME_MS:
                    cost[round(on_air_ms / gap_ms) % turns] += lost
                whole, part = divmod(later_ms / gap_ms, 1)
                cost[int(whole) % turns] += lost * (1 - part) / gap_ms
                cost[int(whole + 1) % turns] += lost * part / gap_ms
        best = 0
        for turn in range(1, turns):
            if (
                cost[turn] < cost[best]
                and next_ms[a] + turn * gap_ms <= paces.kept_ms[a] + paces.longest_ms[a]
            ):
                best = turn
        paces.due_ms[a] = next_ms[a] + best * gap_ms


@kernel
def sift(paces: Paces, flow: Ints, arrival_ms: Floats, periodic: Bools, thinned: Bools) -> None:
    """Mark the packets that are thinned. They have arrived, and come by flow and then by arrival."""
    for packet in range(len(flow)):
        f, at_ms = flow[packet], arrival_ms[packet]
        if at_ms < paces.seen_ms[f] + SAME_MS:  # it was kept, and still waits
            continue
        if not periodic[packet]:
            paces.gap_ms[f] = at_ms - paces.seen_ms[f]
        waits = packet > 0 and flow[packet - 1] == f
        # A packet that was kept, but then denied, did not end the flow's silence.
        sent_ms = paces.sent_ms[f] if np.isnan(paces.delay_ms[f]) and not waits else paces.kept_ms[f]
        early = paces.spaced_ms[f] > 0 and at_ms < paces.due_ms[f] - paces.gap_ms[f] / 2
        thinned[packet] = early and at_ms + paces.gap_ms[f] < sent_ms + paces.longest_ms[f] + SAME_MS
        paces.seen_ms[f] = at_ms
        if not thinned[packet]:
            paces.sent_ms[f], paces.kept_ms[f], paces.due_ms[f] = sent_ms, at_ms, at_ms + paces.spaced_ms[f]
