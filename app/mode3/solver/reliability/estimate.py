"""A result's `expected_prr`."""

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.model.fleet import Fleet
from mode3.model.grants import Grants
from mode3.solver.problem.demands import blocks_of
from mode3.solver.problem.instance import Receptions
from mode3.solver.problem.previous import Memory
from mode3.solver.reliability.copies import alone_thrice, copies_of, multiplied
from mode3.solver.reliability.hearing import Hearing
from mode3.solver.reliability.losses import Combining, Losses, losses_of
from mode3.solver.reliability.reception import lost_to_others, on_air
from mode3.solver.reliability.road import BEHIND, road_of
from mode3.solver.reliability.senders import across_borders, senders_of, survey


def estimate(
    fleet: Fleet,
    losses: Losses,
    combining: Combining | None,
    hearing: Hearing | None,
    subframe: Ints,
    mask: Ints,
) -> tuple[Receptions, bool]:
    """The receptions that are due and that should succeed, and whether any sender harms another.

    With `combining`, the resources of the second copies follow those of the first, and then any third ones.
    """
    pool, count = fleet.settings.pool, len(fleet.rows)
    losses = losses._replace(link=losses.sent_link, interval_ms=losses.interval_ms[:0])
    sends, widths = subframe[:count] >= 0, (np.arange(count), np.bitwise_count(mask[:count]))
    due, noise = losses.road[:count, BEHIND:].sum(axis=1), losses.alone[widths]
    shared: Floats = np.zeros(count)
    across = 0.0  # what the neighbours of a site cost it, which `copies_of` counts itself
    if combining:
        noise = np.where(subframe[count : 2 * count] >= 0, combining.alone[widths], noise)
    if hearing:
        shared = lost_to_others(
            hearing, on_air(pool, losses, hearing, subframe, mask), losses.coupling, count
        )
    elif combining:
        shared = copies_of(pool, multiplied(losses, len(mask) // count), combining, subframe, mask, mask)[1]
        if len(third := subframe[2 * count :]):
            noise = np.where(third >= 0, alone_thrice(losses, combining)[widths], noise)
    else:
        survey(losses, senders := senders_of(pool, losses, mask, mask), subframe, shared)
        across = across_borders(losses, senders, subframe) if fleet.neighbours else 0.0
    owed = due[sends | (fleet.rows.slack == 0)].sum()  # a packet that waits is not lost
    heard = (due - noise) @ sends - shared.sum() - across
    return Receptions(float(heard), float(owed)), bool(shared.any())


def receptions_due(fleet: Fleet, senders: Ints) -> float:
    """Of a packet from each of these vehicles, under `reliability`."""
    if fleet.settings.solver.objective != "reliability":
        return 0
    position_m = np.vstack([fleet.position_m, *([fleet.neighbours.position_m] if fleet.neighbours else [])])
    road = road_of(position_m, 0 * position_m, fleet.settings.radio.range_m, senders)[0]
    return float(road[:, BEHIND:].sum())


def receptions_of(fleet: Fleet, memory: Memory, grants: Grants) -> Receptions:
    """For a grant to each row, from any number of solves. The memory must be recalled for the fleet."""
    blocks = blocks_of(fleet)
    losses, combining, hearing = losses_of(fleet, memory, blocks, blocks)
    return estimate(
        fleet,
        losses,
        combining if "repeat_subframe" in grants.numbers else None,
        hearing,
        *grants.with_repeats(),
    )[0]
