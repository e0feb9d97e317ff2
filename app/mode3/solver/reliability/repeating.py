"""The moves that choose which packets are sent twice, and where. None lowers a row's utility."""

from math import log

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.compiled import inline, kernel, routine
from mode3.solver.problem.grid import ResourceGrid, chance, draw, is_free, occupy, release
from mode3.solver.problem.utilities import Demands, is_previous, utility_of
from mode3.solver.reliability.copies import (
    Copies,
    Plan,
    add_packet,
    own_loss,
    plan_of,
    radiate,
    remove_packet,
)

_NEIGHBOURS = 30  # on each side
# Of 64 moves, those below each number: swap one copy; swap packets; change the width. The rest choose a copy.
_SWAP_COPY, _SWAP, _RESIZE = 44, 56, 62
_SCAN, _DRAWS = 8, 32  # a look at every resource for a copy counts as 8 tries, and 32 draws as one


@inline
def _ordered(t: int, held: int, other_t: int, other_held: int) -> Plan:
    return (other_t, other_held, t, held) if 0 <= other_t < t else (t, held, other_t, other_held)


@routine
def _allows(demands: Demands, copies: Copies, row: int, plan: Plan, least: float) -> bool:
    """Whether a row may send so, whoever else does."""
    sets = demands.sets
    if plan[2] >= 0:
        if not (0 < plan[2] - plan[0] <= copies.longest_gap and sets.width[plan[1]] == sets.width[plan[3]]):
            return False
        if (
            not demands.by_weakest[row]
            or least < 0
            or utility_of(demands, row, plan[2], sets.mask[plan[3]]) < least
        ):
            return False
    return bool(utility_of(demands, row, plan[0], sets.mask[plan[1]]) >= least)


@inline
def _price(demands: Demands, copies: Copies, row: int, plan: Plan) -> float:
    second, masks = row + len(copies.subframe) // 2, demands.sets.mask
    again = is_previous(demands, second, plan[2], masks[plan[3]] if plan[2] >= 0 else 0)
    return float(
        0.0 if again and is_previous(demands, row, plan[0], masks[plan[1]]) else copies.senders.price[row]
    )


@routine
def _settle(demands: Demands, grid: ResourceGrid, row: int, plan: Plan) -> bool:
    """Give a released row its transmissions on the grid, if they are free."""
    second, masks = row + len(grid.resources.mask) // 2, demands.sets.mask
    if not is_free(grid, row, plan[0], masks[plan[1]]):
        return False
    if plan[2] >= 0 and not is_free(grid, second, plan[2], masks[plan[3]]):
        return False
    utility = utility_of(demands, row, plan[0], masks[plan[1]])
    occupy(grid, row, plan[0], masks[plan[1]], utility)
    occupy(grid, second, plan[2], masks[plan[3]], utility)
    return True


@routine
def _unsettle(grid: ResourceGrid, row: int) -> None:
    release(grid, row)
    release(grid, row + len(grid.resources.mask) // 2)


@routine
def _try(
    demands: Demands,
    grid: ResourceGrid,
    copies: Copies,
    a: int,
    a_plan: Plan,
    b: int,
    b_plan: Plan,
    slack: float,
) -> None:
    """Give a, and b unless it is a, new plans, if that loses less than `slack`."""
    a_was, b_was = plan_of(copies, a), plan_of(copies, b)
    cost = remove_packet(copies, a) + _price(demands, copies, a, a_plan) - _price(demands, copies, a, a_was)
    if b != a:
        cost += remove_packet(copies, b) + add_packet(copies, b, b_plan)
        cost += _price(demands, copies, b, b_plan) - _price(demands, copies, b, b_was)
    cost += add_packet(copies, a, a_plan)
    if cost < slack:
        _unsettle(grid, a)
        _unsettle(grid, b)
        if _settle(demands, grid, a, a_plan) and (a == b or _settle(demands, grid, b, b_plan)):
            return
        _unsettle(grid, a)
        _settle(demands, grid, a, a_was)
        if b != a:
            _settle(demands, grid, b, b_was)
    remove_packet(copies, a)
    if b != a:
        remove_packet(copies, b)
        add_packet(copies, b, b_was)
    add_packet(copies, a, a_was)


@routine
def _best_with(
    demands: Demands, grid: ResourceGrid, copies: Copies, row: int, t: int, held: int, least: float
) -> Plan:
    """The best plan that has this transmission, with or without another, for a row that is off the air."""
    second, width, first_set = row + len(copies.subframe) // 2, copies.width[held], copies.senders.first_set
    best: Plan = (t, held, -1, -1)
    radiate(copies, row, t, held, 1, False)
    lowest = own_loss(copies, row, width, False) + _price(demands, copies, row, best)
    for other_t in range(
        max(t - copies.longest_gap, 0), min(t + copies.longest_gap + 1, len(copies.senders.sizes))
    ):
        for other in range(first_set[width], first_set[width + 1]):
            plan = _ordered(t, held, other_t, other)
            if _allows(demands, copies, row, plan, least):
                cost = radiate(copies, second, other_t, other, 1, False) + own_loss(copies, row, width, True)
                cost += _price(demands, copies, row, plan)
                if cost < lowest and is_free(grid, second, other_t, demands.sets.mask[other]):
                    best, lowest = plan, cost
    return best


@kernel
def assign_pairs(
    demands: Demands, grid: ResourceGrid, copies: Copies, rows: Ints, widths: Ints, best: Floats
) -> None:
    """Give each released row the cheapest free resource of its width, and the best repeat to go with that."""
    first_set = copies.senders.first_set
    for row in rows:
        t, held, lowest, width = -1, -1, np.inf, widths[row]
        for other_t in range(len(copies.senders.sizes)):
            for other in range(first_set[width], first_set[width + 1]):
                if _allows(demands, copies, row, (other_t, other, -1, -1), best[row]):
                    cost = radiate(copies, row, other_t, other, 1, False) + own_loss(
                        copies, row, width, False
                    )
                    if cost < lowest and is_free(grid, row, other_t, demands.sets.mask[other]):
                        t, held, lowest = other_t, other, cost
        if t >= 0:
            plan = _best_with(demands, grid, copies, row, t, held, best[row])
            _settle(demands, grid, row, plan)
            add_packet(copies, row, plan)


@kernel
def keep_repeats(
    demands: Demands, grid: ResourceGrid, rows: Ints, subframe: Ints, mask: Ints, longest_gap: int
) -> None:
    """Give these rows the repeats listed for them, where those still go with the first copy and are free."""
    first = grid.resources
    for row in rows:
        second, gap, utility = row + len(subframe), subframe[row] - first.subframe[row], first.utility[row]
        alike = first.mask[row] // max(first.mask[row] & -first.mask[row], 1) == mask[row] // (
            mask[row] & -mask[row]
        )
        if demands.by_weakest[row] and alike and 0 < gap <= longest_gap and utility >= 0:
            in_band = utility_of(demands, row, subframe[row], mask[row]) >= utility
            if in_band and is_free(grid, second, subframe[row], mask[row]):
                occupy(grid, second, subframe[row], mask[row], utility)


@inline
def _any_set(grid: ResourceGrid, copies: Copies, width: int) -> int:
    first_set = copies.senders.first_set
    return int(first_set[width] + draw(grid, first_set[width + 1] - first_set[width]))


@kernel
def anneal_repeats(
    demands: Demands,
    grid: ResourceGrid,
    copies: Copies,
    rows: Ints,
    moves: int,
    heat: Floats,
    scale: float,
    in_turn: bool,
) -> int:
    """Draw so many moves among these rows, or `in_turn` let each choose a copy. Returns the work done."""
    utility, work = grid.resources.utility, 0
    for turn in range(moves):
        i, kind = (turn, _RESIZE) if in_turn else (draw(grid, len(rows)), draw(grid, 64))
        a = b = rows[i]
        a_plan = b_plan = was = plan_of(copies, a)
        mine = 2 * draw(grid, 2) * (was[2] >= 0)  # where one of its copies stands in its plan
        if kind < _SWAP:
            b = rows[min(max(i + draw(grid, 2 * _NEIGHBOURS + 1) - _NEIGHBOURS, 0), len(rows) - 1)]
            a_plan = other = plan_of(copies, b)
            if b == a or max(was[2], other[2]) < 0:
                continue
            if kind < _SWAP_COPY:
                theirs = 2 * draw(grid, 2) * (other[2] >= 0)
                a_plan = _ordered(other[theirs], other[theirs + 1], was[2 - mine], was[3 - mine])
                b_plan = _ordered(was[mine], was[mine + 1], other[2 - theirs], other[3 - theirs])
        elif kind < _RESIZE:
            if was[2] < 0:
                continue
            width = copies.width[was[1]] if draw(grid, 2) else 1 + draw(grid, copies.width[-1])
            a_plan = was[0], _any_set(grid, copies, width), was[2], _any_set(grid, copies, width)
        else:
            remove_packet(copies, a)
            _unsettle(grid, a)
            least = utility_of(demands, a, was[0], demands.sets.mask[was[1]])
            a_plan, work = _best_with(demands, grid, copies, a, was[mine], was[mine + 1], least), work + _SCAN
            _settle(demands, grid, a, was)
            add_packet(copies, a, was)
        if (
            a_plan != was
            and _allows(demands, copies, a, a_plan, utility[a])
            and _allows(demands, copies, b, b_plan, utility[b])
        ):
            slack = -scale * heat[a] * log(chance(grid))
            _try(demands, grid, copies, a, a_plan, b, b_plan, slack)
            work += 1
    return work + moves // _DRAWS
