"""The expected losses when some packets are repeated, kept up to date as copies come and go.

Of R rows, row r has the transmissions r, R + r and perhaps 2R + r. A packet is lost only where all its
copies fail, so harm to one copy costs little while another is clean.
"""

from math import log
from typing import Any, NamedTuple

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.compiled import inline, kernel, routine
from mode3.schema.settings import Pool
from mode3.solver.problem.utilities import sets_of
from mode3.solver.reliability.losses import Combining, Losses, meetings, shares_lost
from mode3.solver.reliability.road import AHEAD, ALONG, BEHIND, UNSEEN, in_order
from mode3.solver.reliability.senders import Senders, enter, leave, senders_of

# A packet's transmissions, in the order of time: the subframe and set of each, and then -1 for those unused.
Plan = tuple[int, int, int, int, int, int]
# Losses to noise fall by a power of the energy, which one repeat doubles and the next raises by half.
_THIRD_COPY_POWER = log(3 / 2) / log(2)


class Copies(NamedTuple):
    """The transmissions that the search is weighing, which the grid takes over once it likes them."""

    losses: Losses
    senders: Senders
    combining: Combining
    width: Ints  # of each set
    subframe: Ints  # by transmission; -1 for none
    harm: (
        Floats  # by transmission: the share of its receivers behind, and ahead, that other senders cost each
    )
    hedged: Floats  # as in `Losses`, for each number of copies from 1
    most: Ints  # by row: the copies that the search may give it
    longest_gap: int  # from a packet's first copy to its last


def multiplied(losses: Losses, times: int) -> Losses:
    """With all the rows so many times over, one for each copy."""
    rows = len(losses.link)
    road = np.vstack([*[losses.road[:rows]] * (times - 1), losses.road])
    tiled: dict[str, Any] = {
        name: np.tile(getattr(losses, name), (times, 1)) for name in ("link", "sent_link", "alone", "hedged")
    }
    interval_ms = np.append(np.tile(losses.interval_ms[:rows], times - 1), losses.interval_ms)
    return losses._replace(
        located=in_order(road[: times * rows]), road=road, interval_ms=interval_ms, **tiled
    )


def alone_thrice(losses: Losses, combining: Combining) -> Floats:
    """As `Losses.alone`, for three copies."""
    once = losses.alone[: len(combining.alone)].clip(UNSEEN)
    thrice: Floats = combining.alone * (combining.alone / once).clip(0, 1) ** _THIRD_COPY_POWER
    return thrice


def copies_of(
    pool: Pool, losses: Losses, combining: Combining, subframe: Ints, mask: Ints, previous_mask: Ints
) -> tuple[Copies, Floats]:
    """Of multiplied rows with these resources; and the receptions that other senders cost each packet."""
    senders, count, rows = senders_of(pool, losses, mask, previous_mask), len(mask), len(combining.alone)
    hedged = [losses.hedged[:rows], combining.hedged]
    if count > 2 * rows:
        saved = combining.alone - alone_thrice(losses, combining)
        if len(losses.interval_ms):  # by how often each sends in a cycle
            saved *= (losses.cycle_ms / losses.interval_ms[:rows].clip(losses.cycle_ms))[:, None]
        hedged.append(combining.hedged - saved)
    on_air = np.full(count, -1), np.zeros((count, 2))
    limits = np.full(rows, len(hedged)), pool.phy.longest_gap
    copies = Copies(losses, senders, combining, sets_of(pool).width, *on_air, np.array(hedged), *limits)
    _survey(copies, subframe, lost := np.zeros(rows))
    return copies, lost


@inline
def count_of(plan: Plan) -> int:
    return 1 + (plan[2] >= 0) + (plan[4] >= 0)


@inline
def _plan_in(copies: Copies, subframe: Ints, row: int) -> Plan:
    held, second, third = copies.senders.held, row + len(copies.most), row + 2 * len(copies.most)
    if subframe[second] < 0:
        return subframe[row], held[row], -1, -1, -1, -1
    if third >= len(subframe) or subframe[third] < 0:
        return subframe[row], held[row], subframe[second], held[second], -1, -1
    return subframe[row], held[row], subframe[second], held[second], subframe[third], held[third]


@inline
def plan_of(copies: Copies, row: int) -> Plan:
    return _plan_in(copies, copies.subframe, row)


@routine
def _failing(share: float, overlap: float, count: int, first: float, second: float, third: float) -> float:
    """The share of one side's receivers at which two or three copies all fail, given the harm to each."""
    a, b, c = share + first, share + second, share + third
    if count == 2:
        return float(a * b / (overlap + (1 - overlap) * max(a, b)))
    worst, middle = max(a, b, c), max(min(a, b), min(max(a, b), c))
    return float(a * b * c / ((overlap + (1 - overlap) * worst) * (overlap + (1 - overlap) * middle)))


@inline
def _growth(copies: Copies, one: int, side: int, more: float) -> float:
    """The receptions that a packet loses when one of its transmissions takes more harm on one side."""
    rows, harm = len(copies.most), copies.harm
    row = one - rows * (one >= rows) - rows * (one >= 2 * rows)
    if one >= 0 and copies.subframe[row + rows] >= 0:  # of a fixed one, the other copies are not in view
        width, third = copies.width[copies.senders.held[one]], row + 2 * rows
        count = 3 if third < len(harm) and copies.subframe[third] >= 0 else 2
        noise, overlap = copies.combining.share[row, width], copies.combining.overlap[row, width]
        other = harm[row + rows if one == row else row, side]
        last = harm[row + rows if one == third else third, side] if count == 3 else 0.0
        before = _failing(noise, overlap, count, harm[one, side], other, last)
        more = _failing(noise, overlap, count, harm[one, side] + more, other, last) - before
    return float(copies.losses.road[one, BEHIND + side] * more)


@inline
def radiate(copies: Copies, one: int, subframe: int, held: int, sign: int, lasting: bool) -> float:
    """What the others in a subframe lose as a transmission comes (1) or goes (-1). It notes its own harm."""
    losses, senders = copies.losses, copies.senders
    link, cost = losses.link[one, copies.width[held]], 0.0
    copies.harm[one, 0] = copies.harm[one, 1] = 0.0
    own, first = senders.sizes[subframe], losses.fixed_starts[subframe]
    for at in range(own + losses.fixed_starts[subframe + 1] - first):
        if at < own:
            other = senders.rows[subframe, at]
            theirs, their_link, offset_ms = senders.held[other], senders.link[other], 0
        else:
            fixed = losses.fixed[first + at - own]
            other, theirs, their_link, offset_ms = fixed[0], fixed[1], fixed[2], fixed[3]
        own_share, their_share, deaf = shares_lost(losses, one, held, link, other, theirs, their_link)
        if own_share or their_share or deaf:
            lead = losses.road[other, ALONG] - losses.road[one, ALONG]
            ahead = int(lead > 0 or (lead == 0 and other > one))
            weight = 2 * meetings(losses, one, other, offset_ms)
            taken, spill = weight * own_share, copies.combining.spill
            copies.harm[one, ahead] += (1 - spill) * taken
            copies.harm[one, 1 - ahead] += spill * taken
            more = sign * weight * their_share
            cost += _growth(copies, other, 1 - ahead, (1 - spill) * more) + sign * weight * deaf
            if spill:
                cost += _growth(copies, other, ahead, spill * more)
            if lasting and at < own:
                copies.harm[other, 1 - ahead] += (1 - spill) * more
                copies.harm[other, ahead] += spill * more
    return cost


@inline
def interfered(copies: Copies, row: int, width: int, count: int) -> float:
    """The receptions that other senders cost a packet, by the harm noted for so many of its transmissions."""
    rows, harm, lost = len(copies.most), copies.harm, 0.0
    noise, overlap = copies.combining.share[row, width], copies.combining.overlap[row, width]
    for side in range(AHEAD - BEHIND + 1):
        share = harm[row, side]
        if count > 1:
            others = harm[row + rows, side], harm[row + (count - 1) * rows, side]
            share = _failing(noise, overlap, count, share, others[0], others[1])
            share -= _failing(noise, overlap, count, 0.0, 0.0, 0.0)
        lost += copies.losses.road[row, BEHIND + side] * share
    return lost


@inline
def own_loss(copies: Copies, row: int, width: int, count: int) -> float:
    return float(copies.hedged[count - 1, row, width] + interfered(copies, row, width, count))


@inline
def _add(copies: Copies, one: int, subframe: int, held: int) -> float:
    cost = radiate(copies, one, subframe, held, 1, True)
    enter(copies.senders, one, subframe)
    copies.subframe[one], copies.senders.held[one] = subframe, held
    copies.senders.link[one] = copies.losses.link[one, copies.width[held]]
    return cost


@inline
def add_packet(copies: Copies, row: int, plan: Plan) -> float:
    """Returns what that adds to the losses of all."""
    cost, count = 0.0, count_of(plan)
    for copy in range(count):
        cost += _add(copies, row + copy * len(copies.most), plan[2 * copy], plan[2 * copy + 1])
    return cost + own_loss(copies, row, copies.width[plan[1]], count)


@inline
def remove_packet(copies: Copies, row: int) -> float:
    """Likewise; so it is below 0."""
    senders = copies.senders
    cost = -own_loss(copies, row, copies.width[senders.held[row]], count_of(plan_of(copies, row)))
    for one in range(row, len(copies.subframe), len(copies.most)):
        subframe = copies.subframe[one]
        if subframe >= 0:
            leave(senders, one, subframe)
            cost += radiate(copies, one, subframe, senders.held[one], -1, True)
            copies.subframe[one] = -1
    return cost


@kernel
def _survey(copies: Copies, subframe: Ints, lost: Floats) -> None:
    """Enter the transmissions in these subframes, and give each row what others cost it."""
    for t in range(len(copies.senders.sizes)):
        copies.senders.sizes[t] = 0
    for row in copies.losses.located:
        if row < len(lost) and subframe[row] >= 0:
            add_packet(copies, row, _plan_in(copies, subframe, row))
    for row in range(len(lost)):
        if copies.subframe[row] >= 0:
            plan = plan_of(copies, row)
            lost[row] = interfered(copies, row, copies.width[plan[1]], count_of(plan))
