"""What `reliability` minimises: the receptions that a window's senders are expected to lose."""

from functools import lru_cache
from math import gcd, sqrt
from typing import NamedTuple

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.compiled import inline
from mode3.model.fleet import Fleet
from mode3.model.neighbours import Transmissions
from mode3.phy.propagation import SHADOWING_DB, link_spread_db
from mode3.phy.transport import Blocks, blocks_for
from mode3.schema.radio import RadioSettings
from mode3.schema.settings import Pool, Settings
from mode3.solver.problem.previous import Memory
from mode3.solver.problem.utilities import set_indices
from mode3.solver.reliability.harm import NO_HARM, Harm, harm_of, spoilt
from mode3.solver.reliability.hearing import Hearing, hearing_of, lost_to_noise
from mode3.solver.reliability.road import (
    AHEAD,
    ALONG,
    BEHIND,
    DRIFT_ACROSS,
    DRIFT_ALONG,
    PLACE,
    UNSEEN,
    apart_squared,
    in_order,
    road_of,
)
from mode3.solver.reliability.tables import COUPLINGS_DB, STEPS_IN_RANGE, couplings, loss_table

# The search takes at least this share of links to be out of sight. Spare spectrum then goes into a sturdier
# MCS, and not into a tiny cut in interference. Higher suits streets with corners, and lower an open road.
_HEDGE = 0.12
SENSITIVITY = 0.35  # what harm to one of two copies counts for, where the other is not in view
_HEDGE_TWICE = 0.3  # of that preference, for a packet that is sent twice
# Where noise is slight, it says little of how interference fails together, so the overlap has a floor. That
# is far lower where cars block links, since a blocked link is weak for every copy.
_LEAST_OVERLAP, _LEAST_OVERLAP_BLOCKED = 0.15, 0.003
_SPILL = 0.3  # in those models, whose loss rises slowly with distance. In WINNER's there is next to none.
_NOISE_WEIGHT = 1.5  # in the search, since a sum over pairs counts a reception twice if two senders spoil it
_CRAMPED = 0.25  # of its receivers: what a width costs that would not hold the flow's next large packet
_CLOSING_DB = 17.4  # for each share of its distance that an interferer comes nearer, at 40 dB a decade
_COUPLING_DB = float(COUPLINGS_DB[1])


class Losses(NamedTuple):
    """A *link* is a width and the SINR needed on it. Distances are in steps of the tables."""

    located: Ints  # the rows with a position, in order along the fleet's longer side
    road: Floats  # as `road_of` gives it: for each row, and then for each fixed transmission
    link: Ints  # (N, K + 1), by width
    sent_link: Ints  # the same for this very packet, where the search plans for the flow's largest
    alone: Floats  # (N, K + 1), by width: the receptions lost to noise
    hedged: Floats  # the same, as the search sees it
    beside: Floats  # by link, coupling and distance: the share of receivers lost to one other sender
    coupling: Ints  # (sets, sets)
    # The transmissions that are taken as given, from fixed_starts[subframe]. Each has its index from the end
    # of `road`, its set, its link and its `offset_ms`.
    fixed_starts: Ints
    fixed: Ints
    interval_ms: Ints  # by entry of `road`, as in `Transmissions`; empty where this window alone counts
    cycle_ms: float  # the shortest of those. The search weighs what is lost in so much time.
    harm: Harm  # in place of `beside`, where vehicles have their own radios
    foresight_windows: float = 0.0  # two senders count as nearer by how far they drift in this time


class Combining(NamedTuple):
    """(N, K + 1) arrays, by width, for packets that are sent twice."""

    alone: Floats  # as in `Losses`
    hedged: Floats
    share: Floats  # of its receivers in sight, that noise costs one copy
    # Copies that fail at the shares a and b both fail at ab / (c + (1 - c) max(a, b)), since they fail at
    # the same far and shadowed receivers. This is c, which makes that exact for noise alone.
    overlap: Floats
    spill: float  # the share of an interferer's harm that is done on the side that faces away from it


def losses_of(
    fleet: Fleet, memory: Memory, blocks: Blocks | None, room: Blocks | None
) -> tuple[Losses, Combining | None, Hearing | None]:
    """`blocks` are those of the packets, and `room` those for which the search plans."""
    pool, radio, rows, others = fleet.settings.pool, fleet.settings.radio, fleet.rows, fleet.neighbours
    position_m, step_m, vehicle, given = fleet.position_m, memory.motion.step_m, rows.vehicle, memory.absent
    links = _Links(fleet.settings)
    sent_link = link = links.of(rows.packet_bytes, blocks)
    if room is not None and blocks is not None and room is not blocks:
        link = links.of(rows.packet_bytes, room._replace(mcs=np.where(room.mcs >= 0, room.mcs, blocks.mcs)))
    fixed_starts: Ints = np.zeros(pool.subframes + 1, np.int64)
    fixed: Ints = np.zeros((0, 4), np.int64)
    if others:
        position_m, step_m = np.vstack([position_m, others.position_m]), np.vstack([step_m, others.step_m])
        given = Transmissions.join([others.sends, given])
    if len(given.vehicle):
        fixed_starts, fixed = _fixed(given, position_m, links)
        vehicle = np.append(vehicle, given.vehicle)
    road, rings = road_of(position_m, step_m, radio.range_m, vehicle)
    rings = rings[: len(rows)]
    hearing, harm = fleet.radios and hearing_of(fleet.radios, position_m, radio), NO_HARM
    if hearing:
        place = np.zeros(len(position_m))
        place[hearing.order] = np.arange(len(hearing.order))
        # A link may run in any direction, so the harm that it does is not put down to one side.
        road[:, PLACE], road[:, BEHIND:] = place[vehicle], road[:, BEHIND:].mean(axis=1, keepdims=True)
        width, needed_db = np.array(list(links.known)).T
        need_db = needed_db + 10 * np.log10(width * pool.subchannel_bandwidth_mhz)
        harm = NO_HARM._replace(needed_db=needed_db.copy(), need_db=need_db)
    if len(given.vehicle):
        road[len(rows) :, BEHIND:] *= np.where(given.copies > 1, SENSITIVITY, 1)[:, None]
    interval_ms, cycle_ms, rate = _recurrence(memory.places.interval_ms, given)
    clear, cornered, clear_twice, cornered_twice, beside = _tables(radio, pool, tuple(links.known))
    due = rings.sum(axis=1, keepdims=True)

    def lost(by: Ints, twice: bool = False) -> tuple[Floats, ...]:
        """To noise: in sight; with the share of links that is not; and if none were."""
        chosen = np.arange(len(by))[:, None], by
        if hearing:
            return tuple(
                each[chosen] for each in lost_to_noise(hearing, radio, rows.vehicle, harm.need_db, twice)
            )
        own = np.einsum("nr,lr->nl", rings, clear_twice if twice else clear)[chosen]
        around = (cornered_twice if twice else cornered)[by] * due
        return own, own + radio.nlos_share * (around - own), around

    planned, true, hidden = lost(link)
    alone = true if link is sent_link else lost(sent_link)[1]
    hedged = _NOISE_WEIGHT * planned + max(radio.nlos_share, _HEDGE) * hidden
    if room is not None and link is not sent_link:
        hedged += _CRAMPED * due * (room.mcs < 0) * (rows.packet_bytes > 0)[:, None]
    losses = Losses(
        in_order(road[: len(rows)]),
        road,
        link,
        sent_link,
        alone,
        hedged * rate,
        beside,
        couplings(pool),
        fixed_starts,
        fixed,
        interval_ms,
        cycle_ms,
        harm,
    )
    if room is None or not fleet.settings.solver.repeats:
        return losses, None, hearing

    planned_twice, true_twice, _ = lost(link, twice=True)
    # A repeat is credited with what it truly saves, so the hedge stays as it is on the packet's best width.
    hedge = hedged - true
    least = np.where(room.mcs >= 0, hedge, np.inf).min(axis=1, keepdims=True).clip(max=hedge.max())
    hedged_twice = true_twice + least + np.where(room.mcs >= 0, _HEDGE_TWICE, 1) * (hedge - least)
    share, both = ((each / due.clip(UNSEEN)).clip(1e-9, 0.99) for each in (planned, planned_twice))
    blocked = link_spread_db(radio.path_loss) > SHADOWING_DB
    overlap = (share * share / both - share) / (1 - share)
    overlap = overlap.clip(_LEAST_OVERLAP_BLOCKED if blocked else _LEAST_OVERLAP, 1)
    spill = _SPILL * (blocked and not hearing)  # with links, harm is not put down to one side anyway
    combining = Combining(lost(sent_link, twice=True)[1], hedged_twice * rate, share, overlap, spill)
    return losses, combining, hearing


def with_harm(losses: Losses, hearing: Hearing) -> Losses:
    """Fills in the table of harm, which only a search needs. Noise is taken as on a row's widest run."""
    entry = np.append(losses.located, losses.fixed[:, 0])
    link = np.append(losses.link[losses.located, -1], losses.fixed[:, 2])
    need_db = np.full(len(hearing.order), np.nan)
    need_db[losses.road[entry, PLACE].astype(int)] = losses.harm.need_db[link]
    block, shares = harm_of(hearing, need_db)
    return losses._replace(harm=losses.harm._replace(block=block, shares=shares))


def _recurrence(own_ms: Ints, given: Transmissions) -> tuple[Ints, float, Floats | float]:
    """The last two of `Losses`, and how often each row sends in a cycle."""
    if own_ms.any():
        interval_ms = np.append(own_ms, given.interval_ms)
        cycle_ms = float(interval_ms[interval_ms > 0].min())
        if cycle_ms < interval_ms.max() or given.offset_ms.any():
            return interval_ms, cycle_ms, (cycle_ms / own_ms.clip(cycle_ms))[:, None]
    return own_ms[:0], 0.0, 1.0


class _Links:
    """Numbers the links that a window needs."""

    def __init__(self, settings: Settings) -> None:
        self.pool, self.phy, radio = settings.pool, settings.phy, settings.radio
        widths = np.arange(1, self.pool.subchannels + 1)
        # A rate's message has a lower code rate on more subchannels, and needs a lower SINR.
        needed_db = 10 * np.log10((1 + 10 ** (radio.threshold_db / 10)) ** (1 / widths) - 1)
        self.known = {link: i for i, link in enumerate(zip(widths.tolist(), needed_db.tolist(), strict=True))}

    def of(self, packet_bytes: Ints, blocks: Blocks | None) -> Ints:
        """Each one's link by width."""
        widths = np.arange(self.pool.subchannels + 1)
        link = np.maximum(widths - 1, 0)[None].repeat(len(packet_bytes), axis=0)
        if blocks is not None:
            by_mcs_db = self.phy.block_table().needed_db
            sent = (blocks.mcs >= 0) & (packet_bytes > 0)[:, None]
            code = (blocks.mcs + widths * by_mcs_db.shape[1])[sent]
            number = np.bincount(code)
            for at in number.nonzero()[0].tolist():
                key = at // by_mcs_db.shape[1], float(by_mcs_db.flat[at])
                number[at] = self.known.setdefault(key, len(self.known))
            link[sent] = number[code]
        return link


def _fixed(others: Transmissions, position_m: Floats, links: _Links) -> tuple[Ints, Ints]:
    pool, count = links.pool, len(others.vehicle)
    sends_packets = others.packet_bytes.any() and not links.phy.unfit_for_packets()
    blocks = blocks_for(links.phy, others.packet_bytes, others.mcs) if sends_packets else None
    link = links.of(others.packet_bytes, blocks)[np.arange(count), np.bitwise_count(others.mask)]
    fixed = np.column_stack([np.arange(-count, 0), set_indices(pool, others.mask), link, others.offset_ms])
    order = others.subframe.argsort(kind="stable")
    order = order[~np.isnan(position_m[others.vehicle[order], 0])]
    return others.subframe[order].searchsorted(np.arange(pool.subframes + 1)), fixed[order]


@lru_cache(maxsize=16)
def _tables(radio: RadioSettings, pool: Pool, links: tuple[tuple[int, float], ...]) -> list[Floats]:
    tables = [
        loss_table(radio, width * pool.subchannel_bandwidth_mhz, needed_db) for width, needed_db in links
    ]
    return [np.array(part) for part in zip(*tables, strict=True)]


@inline
def step_between(losses: Losses, a: int, b: int) -> int:
    """How far apart two senders count as, or -1 beyond the tables."""
    road, squared = losses.road, apart_squared(losses.road, a, b)
    if squared >= losses.beside.shape[2] * losses.beside.shape[2]:
        return -1
    return int(max(sqrt(squared) - _drift(road, a, b) * losses.foresight_windows, 0.0))


@inline
def _drift(road: Floats, a: int, b: int) -> float:
    along, across = road[a, DRIFT_ALONG] - road[b, DRIFT_ALONG], road[a, DRIFT_ACROSS] - road[b, DRIFT_ACROSS]
    return float(abs(along) + abs(across))


@inline
def shares_lost(
    losses: Losses, a: int, a_set: int, a_link: int, b: int, b_set: int, b_link: int
) -> tuple[float, float, bool]:
    """The share of its receivers that each loses to the other, and whether the two are in range."""
    into_a, into_b = losses.coupling[a_set, b_set], losses.coupling[b_set, a_set]
    if len(losses.harm.block):
        a_db = losses.harm.needed_db[a_link] + into_a * _COUPLING_DB
        b_db = losses.harm.needed_db[b_link] + into_b * _COUPLING_DB
        return _shares_by_links(losses.harm, losses.road, losses.foresight_windows, a, a_db, b, b_db)
    step = step_between(losses, a, b)
    if step < 0:
        return 0.0, 0.0, False
    return (
        float(losses.beside[a_link, into_a, step]),
        float(losses.beside[b_link, into_b, step]),
        step < STEPS_IN_RANGE,
    )


@inline
def _shares_by_links(
    harm: Harm, road: Floats, foresight_windows: float, a: int, a_db: float, b: int, b_db: float
) -> tuple[float, float, bool]:
    apart, nearer = sqrt(apart_squared(road, a, b)), _drift(road, a, b) * foresight_windows
    louder_db = _CLOSING_DB * nearer / max(apart - STEPS_IN_RANGE / 2, STEPS_IN_RANGE)
    a_place, b_place = int(road[a, PLACE]), int(road[b, PLACE])
    of_a, of_b = (
        spoilt(harm, a_place, b_place, a_db + louder_db),
        spoilt(harm, b_place, a_place, b_db + louder_db),
    )
    return of_a, of_b, apart - nearer < STEPS_IN_RANGE


@inline
def meetings(losses: Losses, a: int, b: int, offset_ms: int) -> float:
    """How often in a cycle two senders meet, if b is on air so long before a is."""
    if len(losses.interval_ms) == 0 or losses.interval_ms[a] == 0 or losses.interval_ms[b] == 0:
        return 0.0 if offset_ms else 1.0
    a_ms, b_ms = losses.interval_ms[a], losses.interval_ms[b]
    common_ms = gcd(a_ms, b_ms)
    return 0.0 if offset_ms % common_ms else float(losses.cycle_ms * common_ms / (a_ms * b_ms))


@inline
def pair_loss(
    losses: Losses, a: int, a_set: int, a_link: int, b: int, b_set: int, b_link: int, offset_ms: int
) -> float:
    """The receptions that two senders in one subframe cost each other, mostly on the sides that face."""
    of_a, of_b, deaf = shares_lost(losses, a, a_set, a_link, b, b_set, b_link)  # neither hears the other
    if not (of_a or of_b or deaf):
        return 0.0
    road = losses.road
    ahead = int(road[b, ALONG] > road[a, ALONG])
    of_a, of_b = road[a, BEHIND + ahead] * of_a, road[b, AHEAD - ahead] * of_b
    return float(2 * (of_a + of_b + deaf) * meetings(losses, a, b, offset_ms))


@inline
def fixed_loss(losses: Losses, row: int, subframe: int, held: int, link: int) -> float:
    """The same for a sender and all that is taken as given in a subframe."""
    total, fixed = 0.0, losses.fixed
    for at in range(losses.fixed_starts[subframe], losses.fixed_starts[subframe + 1]):
        total += pair_loss(losses, row, held, link, fixed[at, 0], fixed[at, 1], fixed[at, 2], fixed[at, 3])
    return total
