"""What `reliability` minimises: the receptions that a window's senders are expected to lose."""

from functools import lru_cache
from math import sqrt
from typing import NamedTuple

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.compiled import inline, kernel
from mode3.model.phy.transport import block_table, blocks_for
from mode3.model.schema.radio import RadioSettings
from mode3.model.schema.settings import Pool
from mode3.solver.window.instance import Instance
from mode3.solver.window.links import RINGS, STEPS_IN_RANGE, couplings, loss_table

Links = tuple[tuple[int, float], ...]  # each one's width, and the SINR in dB that it needs
ALONG, ACROSS, DRIFT_ALONG, DRIFT_ACROSS, BEHIND, AHEAD = range(6)
_MOST_DRIFT = STEPS_IN_RANGE / 64  # in a window: 180 km/h at the default range. More is a jump, not traffic.
# The search takes at least this share of links to be out of sight. Spare spectrum then goes into a sturdier
# MCS, and not into shaving a trifle off the interference.
_HEDGE = 0.12
_NOISE_WEIGHT = 1.5  # in the search, since a sum over pairs counts a reception twice if two senders spoil it
_CRAMPED = 0.25  # of its receivers: what a width costs that would not hold the flow's next large packet
_UNSEEN = 0.01  # receivers on each side of every row, so that lone senders are spaced out too


class Fixed(NamedTuple):
    """What a site's neighbours send. Those in subframe t are at starts[t] to starts[t + 1]."""

    starts: Ints
    road: Floats  # as in `Losses`
    held: Ints
    link: Ints


class Losses(NamedTuple):
    """A *link* is a width and the SINR needed on it. Distances are in steps of the tables."""

    located: Ints  # the rows with a position, in order along the fleet's longer side
    # (N, 6): where it is, ALONG and ACROSS that side; its DRIFT in a window; its receivers BEHIND and AHEAD
    road: Floats
    link: Ints  # (N, K + 1), by width
    sent_link: Ints  # the same for this very packet, where the search plans for the flow's largest
    alone: Floats  # (N, K + 1), by width: the receptions lost to noise
    hedged: Floats  # the same, as the search sees it
    beside: Floats  # by link, coupling and distance: the share of receivers lost to one other sender
    coupling: Ints  # (sets, sets)
    fixed: Fixed
    foresight_windows: float = 0.0  # two senders count as nearer by how far they drift in this time


def losses_of(instance: Instance) -> Losses:
    fleet, pool, radio = instance.fleet, instance.pool, instance.fleet.settings.radio
    position_m, step_m = fleet.position_m, instance.memory.motion.step_m
    if others := fleet.neighbours:
        position_m, step_m = np.vstack([position_m, others.position_m]), np.vstack([step_m, others.step_m])
    located: Ints = (~np.isnan(position_m[:, 0])).nonzero()[0]
    road = np.zeros((len(position_m), 6))
    road[located, BEHIND:] = _UNSEEN
    if len(located):
        scale = STEPS_IN_RANGE / radio.range_m
        position = position_m[located] * scale
        drift = np.nan_to_num(step_m[located] * scale).clip(-_MOST_DRIFT, _MOST_DRIFT)
        axes = (position.min(axis=0) - position.max(axis=0)).argsort(kind="stable")
        road[located, :BEHIND] = np.hstack([position[:, axes], drift[:, axes]])
    rings = np.zeros((len(road), RINGS))
    rings[located] = 2 * _UNSEEN / RINGS
    _count_receivers(_in_order(located, road), road, rings)
    (sent_link, link), links = _links(instance, radio)
    fixed, links = _fixed(instance, road, links)
    road, rings = road[instance.rows.vehicle], rings[instance.rows.vehicle]
    located = _in_order(road[:, BEHIND].nonzero()[0], road)
    clear, cornered, beside = _tables(radio, pool, links)
    in_sight, due = np.einsum("nr,lr->nl", rings, clear), rings.sum(axis=1, keepdims=True)
    own, planned = (np.take_along_axis(in_sight, each, axis=1) for each in (sent_link, link))
    alone = own + radio.nlos_share * (cornered[sent_link] * due - own)
    hedged = _NOISE_WEIGHT * planned + max(radio.nlos_share, _HEDGE) * (cornered[link] * due)
    if instance.room is not None and instance.room is not instance.blocks:
        hedged += _CRAMPED * due * (instance.room.mcs < 0) * instance.demands.by_weakest[:, None]
    return Losses(located, road, link, sent_link, alone, hedged, beside, couplings(pool), fixed)


def _in_order(some: Ints, road: Floats) -> Ints:
    order: Ints = road[some, ALONG].argsort(kind="stable")
    return some[order]


def _links(instance: Instance, radio: RadioSettings) -> tuple[Ints, tuple[tuple[int, float], ...]]:
    """Each row's link by width, as sent and as planned; and each link's width and the SINR that it needs."""
    pool, blocks, room = instance.pool, instance.blocks, instance.room
    widths = np.arange(1, pool.subchannels + 1)
    # A rate's message has a lower code rate on more subchannels, and needs a lower SINR.
    needed_db = 10 * np.log10((1 + 10 ** (radio.threshold_db / 10)) ** (1 / widths) - 1)
    links = list(zip(widths.tolist(), needed_db.tolist(), strict=True))
    link = np.tile(np.arange(pool.subchannels + 1).clip(1) - 1, (2, len(instance.rows), 1))
    if blocks is not None and room is not None and pool.blocks is not None:
        by_mcs_db = block_table(pool.blocks, pool.subchannels)[1]
        mcs = np.array([blocks.mcs, np.where(room.mcs >= 0, room.mcs, blocks.mcs)])
        sent = (mcs >= 0) & instance.demands.by_weakest[:, None]
        code = (mcs + np.arange(pool.subchannels + 1) * by_mcs_db.shape[1])[sent]
        used = np.bincount(code) > 0
        link[sent] = len(links) + used.cumsum()[code] - 1
        links += [(at // by_mcs_db.shape[1], float(by_mcs_db.flat[at])) for at in used.nonzero()[0].tolist()]
    return link, tuple(links)


def _fixed(instance: Instance, road: Floats, links: Links) -> tuple[Fixed, Links]:
    """The neighbours' transmissions that have a position, and the links with theirs added."""
    pool, others, sets = instance.pool, instance.fleet.neighbours, instance.demands.sets
    if not others:
        none = np.zeros(0, np.int64)
        return Fixed(np.zeros(pool.subframes + 1, np.int64), road[:0], none, none), links
    sent = road[others.vehicle, BEHIND].nonzero()[0]
    sent = sent[others.subframe[sent].argsort(kind="stable")]
    by_mask = sets.mask.argsort()
    held = by_mask[sets.mask.searchsorted(others.mask[sent], sorter=by_mask)]
    width = sets.width[held]
    link = width - 1  # a rate's
    if others.packet_bytes.any() and pool.blocks is not None:
        blocks = blocks_for(pool.blocks, pool.subchannels, others.packet_bytes[sent], others.mcs[sent])
        needed_db = blocks.needed_db[np.arange(len(sent)), width]
        packets = (others.packet_bytes[sent] > 0) & (needed_db < np.inf)
        kinds, kind = np.unique((width + 1j * needed_db.clip(max=99))[packets], return_inverse=True)
        theirs = [(int(each.real), each.imag) for each in kinds.tolist()]
        links += tuple(each for each in theirs if each not in links)
        link[packets] = np.array([*map(links.index, theirs)], np.int64)[kind]
    starts = others.subframe[sent].searchsorted(np.arange(pool.subframes + 1))
    return Fixed(starts, road[others.vehicle[sent]], held, link), links


@lru_cache(maxsize=16)
def _tables(radio: RadioSettings, pool: Pool, links: tuple[tuple[int, float], ...]) -> list[Floats]:
    tables = [
        loss_table(radio, width * pool.subchannel_bandwidth_mhz, needed_db) for width, needed_db in links
    ]
    return [np.array(part) for part in zip(*tables, strict=True)]


@kernel
def _count_receivers(located: Ints, road: Floats, rings: Floats) -> None:
    for i in range(len(located)):
        a = located[i]
        for b in located[i + 1 :]:
            if road[b, ALONG] - road[a, ALONG] > STEPS_IN_RANGE:
                break
            ring = apart_squared(road, a, road, b) * (RINGS / STEPS_IN_RANGE**2)
            if ring < RINGS:
                road[a, AHEAD] += 1
                road[b, BEHIND] += 1
                rings[a, int(ring)] += 1
                rings[b, int(ring)] += 1


@inline
def apart_squared(road: Floats, a: int, theirs: Floats, b: int) -> float:
    along, across = road[a, ALONG] - theirs[b, ALONG], road[a, ACROSS] - theirs[b, ACROSS]
    return float(along * along + across * across)


@inline
def pair_loss(losses: Losses, a: int, a_set: int, a_link: int, b: int, b_set: int, b_link: int) -> float:
    """The receptions that two senders in one subframe cost each other, mostly on the sides that face."""
    return _loss_beside(losses, a, a_set, a_link, losses.road, b, b_set, b_link)


@inline
def fixed_loss(losses: Losses, row: int, subframe: int, held: int, link: int) -> float:
    """The same between a row and all that a site's neighbours send in a subframe."""
    fixed, total = losses.fixed, 0.0
    for at in range(fixed.starts[subframe], fixed.starts[subframe + 1]):
        total += _loss_beside(losses, row, held, link, fixed.road, at, fixed.held[at], fixed.link[at])
    return total


@inline
def _loss_beside(
    losses: Losses, a: int, a_set: int, a_link: int, theirs: Floats, b: int, b_set: int, b_link: int
) -> float:
    road, squared = losses.road, apart_squared(losses.road, a, theirs, b)
    if squared >= losses.beside.shape[2] * losses.beside.shape[2]:
        return 0.0
    drift = abs(road[a, DRIFT_ALONG] - theirs[b, DRIFT_ALONG])
    drift += abs(road[a, DRIFT_ACROSS] - theirs[b, DRIFT_ACROSS])
    step = int(max(sqrt(squared) - drift * losses.foresight_windows, 0.0))
    ahead = int(theirs[b, ALONG] > road[a, ALONG])
    of_a = road[a, BEHIND + ahead] * losses.beside[a_link, losses.coupling[a_set, b_set], step]
    of_b = theirs[b, AHEAD - ahead] * losses.beside[b_link, losses.coupling[b_set, a_set], step]
    return float(2 * (of_a + of_b + (step < STEPS_IN_RANGE)))  # in range, neither hears the other
