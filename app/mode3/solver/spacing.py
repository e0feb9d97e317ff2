"""The `reliability` objective's last level: keep the vehicles that share a resource far apart.

A pair in one subframe costs their nearness times the coupling of their subchannels. That stands in
for the receptions that they cost each other: by interference on a common subchannel, and else by
in-band emission and half duplex.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from mode3.model.arrays import Floats, Ints
from mode3.solver.budget import Budget
from mode3.solver.grid import Grid, match
from mode3.solver.instance import Placement
from mode3.solver.topology import spans

_NEAR_M = 150  # nearness is 1 well inside this, and falls with the fourth power beyond
_SUBFRAME_COUPLING = 0.02  # of any two subchannels, where that of one with itself is 1
_ADJACENT_COUPLING = 0.04  # added for the next subchannel; it falls to a third with each further one
_HORIZON_M = 3000  # pairs further apart than this along an axis do not steer the search
_HYSTERESIS = 0.002  # a move must gain this share of the cost, or grants would change for nothing
_TINY = 1e-9


def _nearness(distance_m2: Floats) -> Floats:
    nearness: Floats = np.fmax(1 / (1 + (distance_m2 / _NEAR_M**2) ** 2), 0)  # 0 without a position
    return nearness


class Spacing:
    """Reassigns one cluster at a time, as the sum-rate heuristic does, but to the quietest places."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._instance = grid, grid.instance
        pool = grid.instance.pool
        self._position_m = grid.instance.fleet.position_m
        self._bits = np.arange(pool.subchannels)
        apart = abs(self._bits[:, None] - self._bits)
        self._coupling = np.where(apart == 0, 1, _SUBFRAME_COUPLING + _ADJACENT_COUPLING * 3.0 ** (1 - apart))

    def sweep(self, blocks: list[Ints], budget: Budget) -> bool:
        """Give each block a turn while the budget lasts. Returns whether anyone moved."""
        moved = False
        for block in blocks:
            if budget.left_ms <= 0:
                break
            moved |= self.reassign(block, budget)
        return moved

    def cost(self) -> float:
        """Summed over all pairs."""
        places = self._grid.places
        located = np.flatnonzero((places.subframe >= 0) & ~np.isnan(self._position_m[:, 0]))
        senders = located[np.argsort(places.subframe[located], kind="stable")]
        subframe, position_m = places.subframe[senders], self._position_m[senders]
        masks, kind = np.unique(places.mask[senders], return_inverse=True)
        coupling = self._held(masks) @ self._coupling @ self._held(masks).T
        total = 0.0
        # Sorted by subframe, the pairs are those 1, 2 and more apart, for as long as any share one.
        for apart in range(1, len(senders)):
            one = np.flatnonzero(subframe[:-apart] == subframe[apart:])
            if not len(one):
                break
            nearness = _nearness(((position_m[one] - position_m[one + apart]) ** 2).sum(axis=1))
            total += float(nearness @ coupling[kind[one], kind[one + apart]])
        return total

    def _held(self, mask: Ints) -> Floats:
        return (mask[:, None] >> self._bits & 1).astype(float)

    def _noise(self, block: Ints) -> Floats:
        """(n, K, L): what each subchannel would cost each of these lifted vehicles."""
        places, pool, position_m = self._grid.places, self._instance.pool, self._position_m
        low_m, high_m = (
            np.fmin.reduce(position_m[block]) - _HORIZON_M,
            np.fmax.reduce(position_m[block]) + _HORIZON_M,
        )
        others = np.flatnonzero(
            (places.subframe >= 0) & ((low_m <= position_m) & (position_m <= high_m)).all(axis=1)
        )
        other, k = np.nonzero(places.mask[others, None] >> self._bits & 1)
        cells = k * pool.subframes + places.subframe[others[other]]
        users = csr_array(
            (np.ones(len(k)), (cells, other)), shape=(len(self._bits) * pool.subframes, len(others))
        )
        nearness = users @ _nearness(cdist(position_m[others], position_m[block], "sqeuclidean"))
        noise: Floats = self._coupling @ nearness.T.reshape(len(block), -1, pool.subframes)
        return noise

    def reassign(self, block: Ints, budget: Budget) -> bool:
        """Move some vehicles of one cluster to their best places, if those are better."""
        grid, instance = self._grid, self._instance
        before = grid.lift(block)
        blocked, noise = grid.blocked(block), self._noise(block)
        price = 1 + float(noise.sum(axis=1).max(axis=1).sum())  # of one subchannel: above any gain in quiet
        cost, masks = self._best_patterns(block, blocked, noise, price, before)
        # A vehicle that cannot be in band in a subframe is offered one subchannel there, or what it had.
        free = instance.usable[block] & ~blocked
        band_worth = price * (instance.pool.subchannels + 1) * (len(block) + 1)
        spare = free & -free
        rows = np.flatnonzero((before.subframe >= 0) & (before.rate_bps < 0))
        spare[rows, before.subframe[rows]] = before.mask[rows]
        worth = np.where(masks > 0, band_worth - cost, 0)
        worth[rows, before.subframe[rows]] += 1e-3 * (masks[rows, before.subframe[rows]] == 0)
        order = 1 + np.unique(instance.waited[block], return_inverse=True)[1]
        worth += order[:, None] * band_worth * (len(block) + 2)
        after = instance.place(block, *match(worth, np.where(masks > 0, masks, spare)))
        budget.charge(0.5 + 4e-5 * noise.size)
        gain = instance.score(block, after), -self._paid(after, noise) * (1 + _HYSTERESIS) - _TINY
        moves = gain > (instance.score(block, before), -self._paid(before, noise))
        grid.put(block, after if moves else before)
        return moves

    def _paid(self, places: Placement, noise: Floats) -> float:
        return float((noise[np.arange(len(noise)), :, places.subframe] * self._held(places.mask)).sum())

    def _best_patterns(
        self, block: Ints, blocked: Ints, noise: Floats, price: float, before: Placement
    ) -> tuple[Floats, Ints]:
        """(n, L): the cost and mask of the cheapest free pattern, or a mask of 0."""
        patterns = self._instance.patterns
        at, row = spans(patterns.starts, block)
        subframe, mask = patterns.subframe[at], patterns.mask[at]
        cell = row * blocked.shape[1] + subframe
        free = np.flatnonzero(blocked.ravel()[cell] & mask == 0)
        row, subframe, mask, cell = row[free], subframe[free], mask[free], cell[free]
        cost, left = np.zeros(len(mask)), mask.copy()
        while len(busy := np.flatnonzero(left)):
            lowest = left[busy] & -left[busy]
            cost[busy] += price + noise[row[busy], np.bitwise_count(lowest - 1), subframe[busy]]
            left[busy] ^= lowest
        staying = (subframe == before.subframe[row]) & (mask == before.mask[row])
        cost[staying] -= 1e-6
        best, masks = np.full(blocked.size, np.inf), np.zeros(blocked.size, np.int64)
        np.minimum.at(best, cell, cost)
        cheapest = np.flatnonzero(cost == best[cell])[::-1]
        masks[cell[cheapest]] = mask[cheapest]
        return best.reshape(blocked.shape), masks.reshape(blocked.shape)
