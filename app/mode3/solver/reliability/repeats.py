"""The search for `reliability` with `solver.repeats`: which packets are repeated, and where."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.solver.budget import Budget, Work
from mode3.solver.problem.grid import ResourceGrid, move
from mode3.solver.problem.instance import Instance, Resources, Solution
from mode3.solver.problem.utilities import Demands
from mode3.solver.reliability.copies import Copies, copies_of, multiplied
from mode3.solver.reliability.estimate import estimate
from mode3.solver.reliability.losses import SENSITIVITY, Losses
from mode3.solver.reliability.repeating import anneal_repeats, assign_copies, keep_repeats
from mode3.solver.reliability.road import ALONG, BEHIND
from mode3.solver.reliability.search import (
    FORESIGHT_WINDOWS,
    NEWCOMER_FORESIGHT_WINDOWS,
    ROUND_MOVES,
    ROUND_NEWCOMERS,
    ReliabilitySearch,
)
from mode3.solver.reliability.tables import STEPS_IN_RANGE

# By the packets in range for each subframe. Below the first, a newcomer begins with two copies on its best
# width; below the second, on about half the pool's; beyond that, no repeat is looked for. The losses decide.
_LOAD_FOR_WIDE, _MOST_LOAD = 0.38, 0.62
_LOAD_FOR_THREE = 0.25  # above it, a third copy would take the room of another packet's second
# Those loads hold where a sender harms others over so many ranges. Under TR 37.885 it reaches further.
_USUAL_REACH = 0.3
_SPAN = 4.0  # ranges on each side, over which that load is a mean
_WIDTH_PRICE = 0.03  # of its receivers: what a newcomer must gain by each subchannel beyond half the pool's
# By the standard's copies: the moves tried for a packet that may be repeated. Each costs three times an
# ordinary move, and more in NR, whose copies have twice the slots to choose from.
_MOVES_EACH = {2: 30, 3: 8}


class RepeatSearch(ReliabilitySearch):
    """Works on a grid with a row for each copy. `grid` is a view of the first copies."""

    def __init__(self, instance: Instance, grid: ResourceGrid) -> None:
        super().__init__(instance, grid)
        count, self._load = len(instance.rows), _load_of(instance, self.losses)
        self._load[instance.rows.congested] = np.inf  # repeats go before first copies do
        if self.combining and self.combining.spill:
            self._load *= _reach_of(self.losses) / _USUAL_REACH
        self._most = np.where(self._load < _LOAD_FOR_THREE, instance.pool.phy.most_copies, 2)
        held = 1 + np.count_nonzero(instance.memory.places.repeat_gap.any(axis=0))
        times = min(int(max(self._most.max(), held)), instance.pool.phy.most_copies)
        self._row, self._losses = np.tile(instance.everyone, times), multiplied(self.losses, times)
        resources = Resources._make(map(np.append, grid.resources, Resources.empty((times - 1) * count)))
        reach = grid.reach.of(self._row)
        self._grid = ResourceGrid(resources, grid.holder, reach, np.tile(grid.found, times), grid.rng_state)
        self.grid = grid._replace(resources=Resources._make(column[:count] for column in resources))
        self._repeats = Resources._make(column[count:] for column in resources)
        self._second = self._repeats.subframe[:count]
        self._demands = _multiplied_demands(instance, self._row)
        self._keep(self._demands.previous_subframe[count:], self._demands.previous_mask[count:])

    def assign_newcomers(self, budget: Budget) -> None:
        instance, waiting = self.instance, self._newcomers()
        waiting = waiting[(instance.demands.by_weakest & (self._load < _MOST_LOAD))[waiting]]
        if len(waiting) and self.combining and instance.room is not None:
            widths = np.arange(instance.pool.subchannels + 1)
            cost = np.where(instance.room.mcs >= 0, self.combining.hedged, np.inf)
            receivers = self.losses.road[: len(cost), BEHIND:].sum(axis=1) * (self._load > _LOAD_FOR_WIDE)
            cost += _WIDTH_PRICE * (widths - widths[-1] // 2).clip(0) * receivers[:, None]
            width, copies = cost.argmin(axis=1).clip(1), self._copies(NEWCOMER_FORESIGHT_WINDOWS)[0]
            while len(waiting) and budget.left_ms > 0:
                some, waiting = waiting[:ROUND_NEWCOMERS], waiting[ROUND_NEWCOMERS:]
                assign_copies(self._demands, self._grid, copies, some, width, instance.best_utility)
                budget.count(Work.PAIR, 3 * len(some) * (copies.senders.sizes + 4).sum())
        super().assign_newcomers(budget)

    @contextmanager
    def counting(self) -> Iterator[None]:
        """The repeats stand aside, so that none costs another packet its grant."""
        count, subframe, mask = len(self._load), self._repeats.subframe.copy(), self._repeats.mask.copy()
        move(self._grid, count + np.arange(len(mask)), Resources.empty(len(mask)))
        yield
        self._demands = _multiplied_demands(self.instance, self._row)
        self._keep(subframe, mask)

    def improve(self, budget: Budget) -> None:
        super().improve(budget.share(0.8))
        located, settled = self.losses.located, self._settled()
        sends = self.grid.resources.subframe >= 0
        rows = located[(sends & ((self._load < _MOST_LOAD) | (self._second >= 0)))[located]]
        if not len(rows):
            return
        copies, lost = self._copies(FORESIGHT_WINDOWS)
        heat = self._set_prices(copies.senders.price, lost[rows].mean())
        self._offer_repeats(copies, rows[(~settled & (self._second < 0))[rows]], heat, budget)
        wanted, done = _MOVES_EACH[self.instance.pool.phy.most_copies] * len(rows), 0
        moves = int(min(ROUND_MOVES, wanted / 4 + 1))
        while budget.left_ms > 0 and done < wanted:
            done += moves
            cooled = float(max(0, 1 - done / wanted / 0.8) ** 2)
            work = anneal_repeats(self._demands, self._grid, copies, rows, moves, heat, cooled, False)
            budget.count(Work.REPEAT, work)

    def conclude(self, counted: Solution) -> Solution:
        """It is proved only if every packet that is sent has all its repeats, and none harms another."""
        subframe, mask, _ = self._grid.resources
        receptions, harmed = estimate(
            self.instance.fleet, self.losses, self.combining, self.hearing, subframe, mask
        )
        lone = (
            (self.grid.resources.subframe >= 0)
            & ((subframe >= 0).reshape(-1, len(self._load)).sum(axis=0) < self.instance.pool.phy.most_copies)
            & self.instance.demands.by_weakest
        )
        found = super().conclude(counted)
        refuted = self.instance.strict and (self.grid.resources.utility < 0).any()
        proved = found.proved and (refuted or not (harmed or lone[self.losses.located].any()))
        return found._replace(proved=bool(proved), receptions=receptions, repeats=self._repeats)

    def _offer_repeats(self, copies: Copies, rows: Ints, heat: Floats, budget: Budget) -> None:
        """A turn for each of these, where the annealing might pass one over."""
        for start in range(0, len(rows), ROUND_NEWCOMERS):
            if budget.left_ms > 0:
                some = rows[start : start + ROUND_NEWCOMERS]
                work = anneal_repeats(self._demands, self._grid, copies, some, len(some), heat, 0.0, True)
                budget.count(Work.REPEAT, work)

    def _keep(self, subframe: Ints, mask: Ints) -> None:
        rows = self.losses.located
        keep_repeats(
            self._demands,
            self._grid,
            rows[(subframe[rows] >= 0) & ~self.instance.rows.congested[rows]],
            subframe,
            mask,
            self.instance.pool.phy.longest_gap,
        )

    def _copies(self, foresight_windows: float) -> tuple[Copies, Floats]:
        assert self.combining
        losses, (subframe, mask, _) = (
            self._losses._replace(foresight_windows=foresight_windows),
            self._grid.resources,
        )
        copies, lost = copies_of(
            self.instance.pool, losses, self.combining, subframe, mask, self._demands.previous_mask
        )
        copies.most[:] = self._most
        return copies, lost

    def _movable(self) -> Ints:
        located = self.losses.located
        return located[self._second[located] < 0]

    def _world(self) -> tuple[Demands, Losses, ResourceGrid]:
        """For the moves of lone packets, the others are held where they are."""
        demands, (subframe, mask, _) = self._demands, self._grid.resources
        if not len(held := (self._second >= 0)[self._row].nonzero()[0]):
            return demands, self._losses, self._grid
        blocked = np.zeros((len(mask), self.instance.pool.subframes), np.int32)
        blocked[:, : demands.blocked.shape[1]] = demands.blocked
        blocked[held] = -1
        blocked[held, subframe[held]] = ~mask[held]
        terms, widths = demands.terms.copy(), np.arange(demands.terms.shape[1])
        terms[held] = np.where(
            (widths == np.bitwise_count(mask[held, None]))[:, :, None], terms[held], np.inf
        )
        road = self._losses.road.copy()
        road[held, BEHIND:] *= SENSITIVITY
        return demands._replace(blocked=blocked, terms=terms), self._losses._replace(road=road), self._grid


def _load_of(instance: Instance, losses: Losses) -> Floats:
    """The packets in range for each subframe, were both sides of a row as busy as its busier one.

    It is a mean along the road, since wide and narrow senders in a mixture lose more than either kind alone.
    """
    count, subframes, located = len(instance.rows), instance.pool.subframes, losses.located
    packets_each = instance.memory.packets_each
    load: Floats = 2 * losses.road[:count, BEHIND:].max(axis=1) * packets_each / subframes
    summed, along = np.append(0, load[located].cumsum()), losses.road[located, ALONG]
    low, high = along.searchsorted(along + _SPAN * STEPS_IN_RANGE * np.array([[-1], [1]]))
    # Where all who are near fit into the subframes, there is room whatever their density.
    fleet, others = instance.fleet, instance.fleet.neighbours
    vehicles = (high - low) * len(fleet) / count + (len(others.position_m) if others else 0)
    near = vehicles * packets_each
    load[located] = np.minimum((summed[high] - summed[low]) / (high - low), _MOST_LOAD * near / subframes)
    return load


def _reach_of(losses: Losses) -> float:
    """In ranges: the mean, over the rows on the whole pool, of what others cost them summed over distance."""
    return float(losses.beside[:, 0].sum(axis=1)[losses.link[:, -1]].mean()) / STEPS_IN_RANGE


def _multiplied_demands(instance: Instance, row: Ints) -> Demands:
    """With an entry for each copy. A repeat's previous resource lies where it did from the first copy's."""
    demands, places, repeats = instance.demands, instance.memory.places, len(row) // len(instance.rows) - 1
    gap, mask = places.repeat_gap.T[:repeats], places.repeat_mask.T[:repeats]
    subframe = demands.previous_subframe + gap
    had = (demands.previous_subframe >= 0) & (gap > 0) & (subframe < instance.pool.subframes)
    had &= mask >> instance.pool.subchannels == 0
    return demands.of(row)._replace(
        previous_subframe=np.append(demands.previous_subframe, np.where(had, subframe, -1)),
        previous_mask=np.append(demands.previous_mask, had * mask),
    )
