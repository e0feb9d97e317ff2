"""The moves that choose which packets are repeated, and where. None lowers a row's utility."""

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
    count_of,
    own_loss,
    plan_of,
    radiate,
    remove_packet,
)

_NEIGHBOURS = 30  # on each side
# Of 64 moves, those below each number: swap one copy; swap packets; change the width. The rest choose a copy.
_SWAP_COPY, _SWAP, _RESIZE = 44, 56, 62
_SCAN, _DRAWS = 8, 32  # a look for a copy within 15 subframes counts as 8 tries, and 32 draws as one


@inline
def _lone(t: int, held: int) -> Plan:
    return t, held, -1, -1, -1, -1


@routine
def _with(plan: Plan, t: int, held: int) -> Plan:
    """A plan of at most two transmissions, and one more."""
    if plan[0] < 0 or t < plan[0]:
        return t, held, plan[0], plan[1], plan[2], plan[3]
    if plan[2] < 0 or t < plan[2]:
        return plan[0], plan[1], t, held, plan[2], plan[3]
    return plan[0], plan[1], plan[2], plan[3], t, held


@routine
def _without(plan: Plan, copy: int) -> Plan:
    first, second = 2 * (copy == 0), 2 + 2 * (copy < 2)
    return plan[first], plan[first + 1], plan[second], plan[second + 1], -1, -1


@inline
def _allows(demands: Demands, copies: Copies, row: int, plan: Plan, least: float) -> bool:
    """Whether a row may send so, whoever else does."""
    sets = demands.sets
    for at in range(2, 2 * count_of(plan), 2):
        in_time = plan[at - 2] < plan[at] <= plan[0] + copies.longest_gap
        if not (in_time and sets.width[plan[1]] == sets.width[plan[at + 1]]):
            return False
        if not demands.by_weakest[row] or least < 0:
            return False
        if utility_of(demands, row, plan[at], sets.mask[plan[at + 1]]) < least:
            return False
    return bool(utility_of(demands, row, plan[0], sets.mask[plan[1]]) >= least)


@inline
def _price(demands: Demands, copies: Copies, row: int, plan: Plan) -> float:
    same = True
    for copy in range(len(copies.hedged)):
        t, held, one = plan[2 * copy], plan[2 * copy + 1], row + copy * len(copies.most)
        same = same and is_previous(demands, one, t, demands.sets.mask[held] if t >= 0 else 0)
    return float(0.0 if same else copies.senders.price[row])


@inline
def _settle(demands: Demands, grid: ResourceGrid, copies: Copies, row: int, plan: Plan) -> bool:
    """Give a released row its transmissions on the grid, if they are free."""
    rows, masks = len(copies.most), demands.sets.mask
    for copy in range(count_of(plan)):
        if not is_free(grid, row + copy * rows, plan[2 * copy], masks[plan[2 * copy + 1]]):
            return False
    utility = utility_of(demands, row, plan[0], masks[plan[1]])
    for copy in range(count_of(plan)):
        occupy(grid, row + copy * rows, plan[2 * copy], masks[plan[2 * copy + 1]], utility)
    return True


@inline
def _unsettle(grid: ResourceGrid, copies: Copies, row: int) -> None:
    for one in range(row, len(copies.subframe), len(copies.most)):
        release(grid, one)


@inline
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
        _unsettle(grid, copies, a)
        _unsettle(grid, copies, b)
        if _settle(demands, grid, copies, a, a_plan) and (
            a == b or _settle(demands, grid, copies, b, b_plan)
        ):
            return
        _unsettle(grid, copies, a)
        _settle(demands, grid, copies, a, a_was)
        if b != a:
            _settle(demands, grid, copies, b, b_was)
    remove_packet(copies, a)
    if b != a:
        remove_packet(copies, b)
        add_packet(copies, b, b_was)
    add_packet(copies, a, a_was)


@routine
def _extended(
    demands: Demands, grid: ResourceGrid, copies: Copies, row: int, plan: Plan, least: float
) -> Plan:
    """The best plan that has these transmissions, with or without another, for a row that is off the air."""
    count, width, first_set = count_of(plan), copies.width[plan[1]], copies.senders.first_set
    for copy in range(count):
        radiate(copies, row + copy * len(copies.most), plan[2 * copy], plan[2 * copy + 1], 1, False)
    best, lowest = plan, own_loss(copies, row, width, count) + _price(demands, copies, row, plan)
    new, end = (
        row + count * len(copies.most),
        min(plan[0] + copies.longest_gap + 1, len(copies.senders.sizes)),
    )
    for t in range(max(plan[2 * count - 2] - copies.longest_gap, 0), end):
        for held in range(first_set[width], first_set[width + 1]):
            longer = _with(plan, t, held)
            if _allows(demands, copies, row, longer, least):
                cost = radiate(copies, new, t, held, 1, False) + own_loss(copies, row, width, count + 1)
                cost += _price(demands, copies, row, longer)
                if cost < lowest and is_free(grid, new, t, demands.sets.mask[held]):
                    best, lowest = longer, cost
    return best


@inline
def _best_with(
    demands: Demands, grid: ResourceGrid, copies: Copies, row: int, plan: Plan, least: float
) -> Plan:
    """Adds transmissions one at a time, for as long as they gain."""
    for count in range(count_of(plan), copies.most[row]):
        if count_of(plan) == count:
            plan = _extended(demands, grid, copies, row, plan, least)
    return plan


@kernel
def assign_copies(
    demands: Demands, grid: ResourceGrid, copies: Copies, rows: Ints, widths: Ints, best: Floats
) -> None:
    """Give each released row the cheapest free resource of its width, and the best repeats to go with it."""
    first_set = copies.senders.first_set
    for row in rows:
        t, held, lowest, width = -1, -1, np.inf, widths[row]
        for other_t in range(len(copies.senders.sizes)):
            for other in range(first_set[width], first_set[width + 1]):
                if _allows(demands, copies, row, _lone(other_t, other), best[row]):
                    cost = radiate(copies, row, other_t, other, 1, False) + own_loss(copies, row, width, 1)
                    if cost < lowest and is_free(grid, row, other_t, demands.sets.mask[other]):
                        t, held, lowest = other_t, other, cost
        if t >= 0:
            plan = _best_with(demands, grid, copies, row, _lone(t, held), best[row])
            _settle(demands, grid, copies, row, plan)
            add_packet(copies, row, plan)


@kernel
def keep_repeats(
    demands: Demands, grid: ResourceGrid, rows: Ints, subframe: Ints, mask: Ints, longest_gap: int
) -> None:
    """Give these rows the repeats listed for them, where those still go with the first copy and are free.

    The lists have all the second copies, and then any third ones.
    """
    first = grid.resources
    count = len(first.mask) - len(mask)
    for row in rows:
        last, utility = row, first.utility[row]
        run = first.mask[row] // max(first.mask[row] & -first.mask[row], 1)
        for at in range(row, len(mask), count):
            t, held = subframe[at], mask[at]
            in_time = first.subframe[last] < t <= first.subframe[row] + longest_gap
            if demands.by_weakest[row] and in_time and utility >= 0 and run == held // (held & -held):
                in_band = utility_of(demands, row, t, held) >= utility
                if in_band and is_free(grid, last + count, t, held):
                    last += count
                    occupy(grid, last, t, held, utility)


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
        mine = draw(grid, count_of(was))  # one of its copies
        if kind < _SWAP:
            b = rows[min(max(i + draw(grid, 2 * _NEIGHBOURS + 1) - _NEIGHBOURS, 0), len(rows) - 1)]
            a_plan = other = plan_of(copies, b)
            if b == a or max(was[2], other[2]) < 0:
                continue
            if kind < _SWAP_COPY:
                theirs = draw(grid, count_of(other))
                a_plan = _with(_without(was, mine), other[2 * theirs], other[2 * theirs + 1])
                b_plan = _with(_without(other, theirs), was[2 * mine], was[2 * mine + 1])
        elif kind < _RESIZE:
            if was[2] < 0:
                continue
            width = copies.width[was[1]] if draw(grid, 2) else 1 + draw(grid, copies.width[-1])
            a_plan = _lone(was[0], _any_set(grid, copies, width))
            for at in range(2, 2 * count_of(was), 2):
                a_plan = _with(a_plan, was[at], _any_set(grid, copies, width))
        else:
            remove_packet(copies, a)
            _unsettle(grid, copies, a)
            least = utility_of(demands, a, was[0], demands.sets.mask[was[1]])
            kept = _without(was, mine) if was[4] >= 0 else _lone(was[2 * mine], was[2 * mine + 1])
            a_plan = _best_with(demands, grid, copies, a, kept, least)
            work += _SCAN * (copies.longest_gap + 1) // 16
            _settle(demands, grid, copies, a, was)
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
