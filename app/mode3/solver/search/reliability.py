"""The search for `reliability`: seats newcomers, lays out each subframe, and anneals gently."""

import numpy as np

from mode3.arrays import Floats
from mode3.solver.budget import Budget, Work
from mode3.solver.search.annealing import anneal
from mode3.solver.search.grid import Grid, move
from mode3.solver.search.senders import ROUNDING, Air, survey
from mode3.solver.search.sweeps import Trellis, lay, seat
from mode3.solver.window.instance import Instance
from mode3.solver.window.losses import BEHIND, Losses, losses_of

_MOVES_EACH = 25
_MOVES_EACH_NEWCOMER = 150
# After so many moves, seats or pairs of sets, the clock is read.
_ROUND_MOVES, _ROUND_SEATS, _ROUND_PAIRS = 2000, 32, 20_000
_PRICE = 0.14  # times the root of the mean that a vehicle loses and need not
_HEAT = 0.01  # times that mean
_HEAT_NEWCOMER = 0.05
# A newcomer's seat is to last, so it looks further ahead than a move does.
_FORESIGHT_WINDOWS, _SEAT_FORESIGHT_WINDOWS = 5.0, 12.0


class Spacing:
    """Lowers the expected losses of a grid's allocation."""

    def __init__(self, instance: Instance, grid: Grid) -> None:
        self._instance, self._grid, self._losses = instance, grid, losses_of(instance)
        grid.dice[0] ^= np.uint64(instance.window << 31 & (1 << 63) - 1)  # so each window tries other moves

    def seat_newcomers(self, budget: Budget) -> None:
        """One by one along the road, which from a cold start deals out the subframes in turn."""
        instance, losses = self._instance, self._losses._replace(foresight_windows=_SEAT_FORESIGHT_WINDOWS)
        waiting = losses.located[(self._grid.places.subframe < 0)[losses.located]]
        waiting = waiting[instance.best_merit[waiting] >= 0]
        air = self._survey(losses)[0] if len(waiting) else None
        while air and len(waiting) and budget.left_ms > 0:
            some, waiting = waiting[:_ROUND_SEATS], waiting[_ROUND_SEATS:]
            seat(instance.demands, losses, self._grid, air, some, instance.best_merit)
            budget.count(Work.PAIR, len(some) * (air.sizes.sum() + 4 * len(air.sizes)))

    def improve(self, budget: Budget) -> None:
        losses = self._losses._replace(foresight_windows=_FORESIGHT_WINDOWS)
        air, shared = self._survey(losses)
        if avoidable := shared.sum() + self._needless(air):
            usual, price = avoidable / len(losses.located), self._instance.fleet.settings.solver.change_price
            air.price[:] = np.where(air.home >= 0, _PRICE * usual**0.5 if price is None else price, 0)
            self._lay(losses, air, shared, budget.share(0.5))
            self._anneal(losses, air, np.where(air.home >= 0, _HEAT, _HEAT_NEWCOMER) * usual, budget)

    def outlook(self) -> tuple[float | None, bool]:
        """The expected reception ratio, if there are positions; and whether no allocation could do better."""
        losses, located = self._losses, self._losses.located
        if not len(located):
            return None, True
        air, shared = self._survey(losses)
        due, lost = losses.site[:, BEHIND:].sum(axis=1), self._on_widths_held(losses.alone, air)
        heard = (due - lost) @ (air.held >= 0) - shared.sum()
        expected_prr = max(0.0, float(heard / due.sum()))
        return expected_prr, not shared.any() and not self._needless(air)

    def _lay(self, losses: Losses, air: Air, shared: Floats, budget: Budget) -> None:
        demands, longest, sets = self._instance.demands, air.sizes.max(), len(losses.coupling)
        room = np.empty((longest, sets)), np.zeros((longest, sets), np.int64), np.empty(longest, np.int64)
        # Each window starts elsewhere, so that all subframes have their turn when time is short.
        waiting = np.roll(air.sizes.nonzero()[0], 37 * self._instance.window)
        at_once = 1 + _ROUND_PAIRS // (max(longest, 1) * sets * sets)
        while len(waiting) and budget.left_ms > 0:
            some, waiting = waiting[:at_once], waiting[at_once:]
            budget.count(Work.PAIR, lay(demands, losses, self._grid, air, shared, Trellis(*room), some))

    def _anneal(self, losses: Losses, air: Air, heat: Floats, budget: Budget) -> None:
        """It cools with the moves made or the time spent, whichever is further on."""
        instance, grid = self._instance, self._grid
        wanted = np.where(air.home >= 0, _MOVES_EACH, _MOVES_EACH_NEWCOMER)[losses.located].sum()
        start, gain = grid.places.of(instance.everyone), 0.0
        moves, whole_ms, done = int(min(_ROUND_MOVES, wanted / 6 + 1)), budget.left_ms, 0
        while budget.left_ms > 0 and done < wanted:
            progress = max((done + moves) / wanted, 1 - budget.keeping(Work.MOVE, moves).left_ms / whole_ms)
            tried = int(min(moves, budget.affords(Work.MOVE) + 1))
            cooled = float(max(0, 1 - progress / 0.85) ** 2)
            gain += anneal(instance.demands, losses, grid, air, tried, heat, cooled)
            budget.count(Work.MOVE, tried)
            done += tried
        if gain <= ROUNDING:
            move(grid, instance.everyone, start)

    def _needless(self, air: Air) -> float:
        """What packets lose to noise beyond what they would on their best widths."""
        hedged, blocks = self._losses.hedged, self._instance.blocks
        if blocks is None:
            return 0
        needless = self._on_widths_held(hedged, air) - np.where(blocks.mcs >= 0, hedged, np.inf).min(axis=1)
        return float(needless[self._instance.demands.by_weakest & (air.held >= 0)].clip(0).sum())

    def _on_widths_held(self, by_width: Floats, air: Air) -> Floats:
        return by_width[self._instance.everyone, self._instance.demands.sets.width[air.held]]

    def _survey(self, losses: Losses) -> tuple[Air, Floats]:
        instance, places = self._instance, self._grid.places
        sets, count, subframes = instance.demands.sets, len(instance.fleet), instance.pool.subframes
        masks, by_mask = np.array([places.mask, instance.demands.home_mask]), sets.mask.argsort()
        held, home = np.where(masks > 0, by_mask[sets.mask.searchsorted(masks, sorter=by_mask)], -1)
        room = np.empty((subframes, count), np.int64), np.empty(subframes, np.int64)
        link = losses.link[instance.everyone, sets.width[held]]
        first_set = sets.width.searchsorted(np.arange(instance.pool.subchannels + 2))
        air, shared = Air(*room, held, link, home, np.zeros(count), first_set), np.zeros(count)
        survey(losses, air, places.subframe, shared)
        return air, shared
