"""The expected losses when some packets are sent twice, kept up to date as copies come and go.

Of R rows, row r has the transmissions r and R + r. A packet that is sent twice is lost only where both
copies fail, so harm to one copy costs little while the other is clean.
"""

from typing import Any, NamedTuple

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.compiled import inline, kernel, routine
from mode3.schema.settings import Pool
from mode3.solver.problem.utilities import sets_of
from mode3.solver.reliability.losses import Combining, Losses, meetings, step_between
from mode3.solver.reliability.road import AHEAD, ALONG, BEHIND, in_order
from mode3.solver.reliability.senders import Senders, enter, leave, senders_of
from mode3.solver.reliability.tables import STEPS_IN_RANGE

# A packet's transmissions: the subframe and set of the first, and of the second or else -1 and -1.
Plan = tuple[int, int, int, int]


class Copies(NamedTuple):
    """The transmissions that the search is weighing, which the grid takes over once it likes them."""

    losses: Losses
    senders: Senders
    combining: Combining
    width: Ints  # of each set
    subframe: Ints  # by transmission; -1 for none
    harm: Floats  # (2R, 2): the share of its receivers behind, and ahead, that other senders cost each
    longest_gap: int  # from a packet's first copy to its last


def doubled(losses: Losses) -> Losses:
    """With every row a second time, after all the first."""
    rows = len(losses.link)
    road = np.vstack([losses.road[:rows], losses.road])
    twice: dict[str, Any] = {
        name: np.tile(getattr(losses, name), (2, 1)) for name in ("link", "sent_link", "alone", "hedged")
    }
    interval_ms = np.append(losses.interval_ms[:rows], losses.interval_ms)
    return losses._replace(located=in_order(road[: 2 * rows]), road=road, interval_ms=interval_ms, **twice)


def copies_of(
    pool: Pool, losses: Losses, combining: Combining, subframe: Ints, mask: Ints, previous_mask: Ints
) -> tuple[Copies, Floats]:
    """Of doubled rows with these resources; and the receptions that other senders cost each packet."""
    senders, count = senders_of(pool, losses, mask, previous_mask), len(mask)
    copies = Copies(
        losses,
        senders,
        combining,
        sets_of(pool).width,
        np.full(count, -1),
        np.zeros((count, 2)),
        pool.phy.longest_gap,
    )
    _survey(copies, subframe, lost := np.zeros(count // 2))
    return copies, lost


@inline
def plan_of(copies: Copies, row: int) -> Plan:
    second, held = row + len(copies.subframe) // 2, copies.senders.held
    again = copies.subframe[second]
    return copies.subframe[row], held[row], again, held[second] if again >= 0 else -1


@inline
def _failing(copies: Copies, row: int, width: int, harm: float, other_harm: float) -> float:
    """The share of one side's receivers at which both copies fail."""
    share, overlap = copies.combining.share[row, width], copies.combining.overlap[row, width]
    a, b = share + harm, share + other_harm
    return float(a * b / (overlap + (1 - overlap) * max(a, b)))


@inline
def _growth(copies: Copies, one: int, side: int, more: float) -> float:
    """The receptions that a packet loses when one of its transmissions takes more harm on one side."""
    rows = len(copies.subframe) // 2
    row, twin = (one, one + rows) if one < rows else (one - rows, one - rows)
    if one >= 0 and copies.subframe[twin] >= 0:  # of a fixed one, the other copy is not in view
        width, harm, other = (
            copies.width[copies.senders.held[one]],
            copies.harm[one, side],
            copies.harm[twin, side],
        )
        more = _failing(copies, row, width, harm + more, other) - _failing(copies, row, width, harm, other)
    return float(copies.losses.road[one, BEHIND + side] * more)


@routine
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
        step = step_between(losses, one, other)
        if step >= 0:
            lead = losses.road[other, ALONG] - losses.road[one, ALONG]
            ahead = int(lead > 0 or (lead == 0 and other > one))
            weight = 2 * meetings(losses, one, other, offset_ms)
            copies.harm[one, ahead] += weight * losses.beside[link, losses.coupling[held, theirs], step]
            more = sign * weight * losses.beside[their_link, losses.coupling[theirs, held], step]
            cost += _growth(copies, other, 1 - ahead, more) + sign * weight * (step < STEPS_IN_RANGE)
            if lasting and at < own:
                copies.harm[other, 1 - ahead] += more
    return cost


@inline
def interfered(copies: Copies, row: int, width: int, twice: bool) -> float:
    """The receptions that other senders cost a packet, by the harm noted for its transmissions."""
    second, lost = row + len(copies.subframe) // 2, 0.0
    for side in range(AHEAD - BEHIND + 1):
        share = copies.harm[row, side]
        if twice:
            both = _failing(copies, row, width, share, copies.harm[second, side])
            share = both - _failing(copies, row, width, 0.0, 0.0)
        lost += copies.losses.road[row, BEHIND + side] * share
    return lost


@inline
def own_loss(copies: Copies, row: int, width: int, twice: bool) -> float:
    noise = copies.combining.hedged[row, width] if twice else copies.losses.hedged[row, width]
    return float(noise + interfered(copies, row, width, twice))


@inline
def _add(copies: Copies, one: int, subframe: int, held: int) -> float:
    cost = radiate(copies, one, subframe, held, 1, True)
    enter(copies.senders, one, subframe)
    copies.subframe[one], copies.senders.held[one] = subframe, held
    copies.senders.link[one] = copies.losses.link[one, copies.width[held]]
    return cost


@routine
def add_packet(copies: Copies, row: int, plan: Plan) -> float:
    """Returns what that adds to the losses of all."""
    cost = _add(copies, row, plan[0], plan[1])
    if plan[2] >= 0:
        cost += _add(copies, row + len(copies.subframe) // 2, plan[2], plan[3])
    return cost + own_loss(copies, row, copies.width[plan[1]], plan[2] >= 0)


@routine
def remove_packet(copies: Copies, row: int) -> float:
    """Likewise; so it is below 0."""
    second, senders = row + len(copies.subframe) // 2, copies.senders
    cost = -own_loss(copies, row, copies.width[senders.held[row]], copies.subframe[second] >= 0)
    for one in range(row, second + 1, second - row):
        subframe = copies.subframe[one]
        if subframe >= 0:
            leave(senders, one, subframe)
            cost += radiate(copies, one, subframe, senders.held[one], -1, True)
            copies.subframe[one] = -1
    return cost


@kernel
def _survey(copies: Copies, subframe: Ints, lost: Floats) -> None:
    """Enter the transmissions in these subframes, and give each row what others cost it."""
    rows, held = len(lost), copies.senders.held
    for t in range(len(copies.senders.sizes)):
        copies.senders.sizes[t] = 0
    for row in copies.losses.located:
        if row < rows and subframe[row] >= 0:
            add_packet(copies, row, (subframe[row], held[row], subframe[rows + row], held[rows + row]))
    for row in range(rows):
        if copies.subframe[row] >= 0:
            lost[row] = interfered(copies, row, copies.width[held[row]], subframe[rows + row] >= 0)
