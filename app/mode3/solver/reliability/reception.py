"""What interference costs a finished window, receiver by receiver, where vehicles have their own radios.

The search adds up pairs of senders, and so counts a reception twice if two of them spoil it. Behind
buildings that is common, so here the interference is summed first.
"""

from typing import NamedTuple

import numpy as np

from mode3.arrays import Floats, Ints, spans
from mode3.compiled import kernel
from mode3.schema.settings import Pool
from mode3.solver.problem.utilities import set_indices
from mode3.solver.reliability.hearing import LEVELS_DB, Hearing, level_at, tune_in
from mode3.solver.reliability.losses import Losses
from mode3.solver.reliability.road import BEHIND, PLACE
from mode3.solver.reliability.tables import COUPLINGS_DB, failure_once, margin_step

_POWERS = 10 ** (LEVELS_DB / 10)
_COUPLINGS = 10 ** (COUPLINGS_DB / 10)
_DEAF = 1e30  # the interference at a receiver that is sending


class OnAir(NamedTuple):
    """A window's transmissions."""

    packet: Ints  # -1 for another site's
    vehicle: Ints
    subframe: Ints
    held: Ints  # its set
    needed_db: Floats  # SINR
    need_db: Floats  # the same as an SNR in 1 MHz


def on_air(pool: Pool, losses: Losses, hearing: Hearing, subframe: Ints, mask: Ints) -> OnAir:
    """The rows on these resources, after which those of their repeats may follow; and what is fixed."""
    row = np.arange(len(subframe)) % len(losses.link)
    sent = (subframe >= 0) & (losses.road[row, BEHIND] > 0)
    row, mask, now = row[sent], mask[sent], losses.fixed[:, 3] == 0
    entry, held, link, _ = losses.fixed[now].T
    link = np.append(losses.sent_link[row, np.bitwise_count(mask)], link)
    return OnAir(
        np.append(row, np.full(len(entry), -1)),
        hearing.order[losses.road[np.append(row, entry), PLACE].astype(int)],
        np.append(subframe[sent], np.arange(pool.subframes).repeat(np.diff(losses.fixed_starts))[now]),
        np.append(set_indices(pool, mask), held).astype(np.int64),
        losses.harm.needed_db[link],
        losses.harm.need_db[link],
    )


def lost_to_others(hearing: Hearing, air: OnAir, coupling: Ints, packets: int) -> Floats:
    """The receptions that each packet loses beyond those that noise takes from its first two copies."""
    air = OnAir._make(column[air.subframe.argsort(kind="stable")] for column in air)
    due = np.diff(hearing.starts)
    counts = due[air.vehicle] * (air.packet >= 0)
    starts, interference = np.append(0, counts.cumsum()), np.zeros(counts.sum())
    _sum_interference(hearing, air, coupling, starts, interference)
    turn = spans(0 * counts, counts)
    signal = _POWERS[hearing.level[hearing.starts[air.vehicle].repeat(counts) + turn]]
    noise = (10 ** (air.need_db / 10)).repeat(counts) / signal
    interference *= (10 ** (air.needed_db / 10)).repeat(counts) / signal

    # A receiver adds up the SINRs of a packet's copies. Each copy then counts by its part in that sum.
    receivers = np.zeros(packets + 1, np.int64)
    receivers[air.packet] = counts
    packet = air.packet.repeat(counts)
    reception, sinr = (receivers.cumsum() - receivers)[packet] + turn, 1 / (noise + interference)
    part, copies = sinr / np.bincount(reception, sinr)[reception], np.bincount(reception)[reception]
    noise_step, step, alone_step = (
        margin_step(10 * np.log10(margin + 1e-30))
        for margin in (noise * part, interference * part, noise / copies.clip(max=2))
    )
    lost = failure_once()[noise_step, step] - failure_once()[alone_step, 0]
    return np.bincount(packet, part * lost, packets).astype(float)


@kernel
def _sum_interference(hearing: Hearing, air: OnAir, coupling: Ints, starts: Ints, summed: Floats) -> None:
    """At each receiver of each transmission. These are in order of subframe."""
    first = 0
    for other, sender in enumerate(air.vehicle):
        first = first if air.subframe[first] == air.subframe[other] else other
        tune_in(hearing, sender)
        for one in range(first, len(air.vehicle)):
            if air.subframe[one] != air.subframe[other]:
                break
            share = _COUPLINGS[coupling[air.held[one], air.held[other]]]
            receivers = hearing.receivers[hearing.starts[air.vehicle[one]] :]
            for i in range(starts[one + 1] - starts[one] if one != other else 0):
                power = _POWERS[level_at(hearing, sender, receivers[i])]
                summed[starts[one] + i] += _DEAF if receivers[i] == sender else share * power
