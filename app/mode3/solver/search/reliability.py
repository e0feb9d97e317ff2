"""The search for `reliability`: subframes for newcomers, then subchannels, then a gentle annealing."""

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.solver.budget import Budget, Work
from mode3.solver.search.annealing import anneal
from mode3.solver.search.grid import ResourceGrid, move
from mode3.solver.search.senders import ROUNDING, Scene, Senders, across_borders, survey
from mode3.solver.search.sweeps import Trellis, assign_subchannels, assign_subframes
from mode3.solver.window.instance import Instance
from mode3.solver.window.losses import BEHIND, losses_of

_MOVES_EACH = 25
_LEAST_MOVES_EACH = 5  # with fewer, the search was cut off well short
_MOVES_EACH_NEWCOMER = 150
# After so many moves, newcomers or pairs of sets, the clock is read.
_ROUND_MOVES, _ROUND_NEWCOMERS, _ROUND_PAIRS = 2000, 32, 20_000
_PRICE = 0.14  # times the root of the mean that a row loses and need not
_HEAT = 0.01  # times that mean
_HEAT_NEWCOMER = 0.05
# A newcomer's subframe is to last, so it looks further ahead than a move does.
_FORESIGHT_WINDOWS, _NEWCOMER_FORESIGHT_WINDOWS = 5.0, 12.0


class ReliabilitySearch:
    """Lowers the expected losses of a grid's allocation."""

    def __init__(self, instance: Instance, grid: ResourceGrid) -> None:
        self._instance, self._grid, self._losses = instance, grid, losses_of(instance)
        # Each window tries other moves.
        grid.rng_state[0] ^= np.uint64(instance.window << 31 & (1 << 63) - 1)

    def assign_newcomers(self, budget: Budget) -> None:
        """One by one along the road, which from a cold start deals out the subframes in turn."""
        best, located = self._instance.best_utility, self._losses.located
        waiting = located[((self._grid.resources.subframe < 0) & (best >= 0))[located]]
        scene = self._survey(_NEWCOMER_FORESIGHT_WINDOWS)[0] if len(waiting) else None
        while scene and len(waiting) and budget.left_ms > 0:
            some, waiting = waiting[:_ROUND_NEWCOMERS], waiting[_ROUND_NEWCOMERS:]
            assign_subframes(scene, some, best)
            budget.count(Work.PAIR, len(some) * (scene.senders.sizes + 4).sum())
        budget.fall_short(len(waiting))

    def improve(self, budget: Budget) -> None:
        scene, shared = self._survey(_FORESIGHT_WINDOWS)
        price, settled = self._instance.fleet.settings.solver.change_price, scene.senders.previous >= 0
        across = across_borders(scene.losses, scene.senders, self._grid.resources.subframe)
        if avoidable := shared.sum() + across + self._needless(scene.senders):
            usual = avoidable / len(scene.losses.located)
            scene.senders.price[settled] = _PRICE * usual**0.5 if price is None else price
            self._assign_subchannels(scene, shared, budget.share(0.5))
            self._anneal(scene, np.where(settled, _HEAT, _HEAT_NEWCOMER) * usual, budget)

    def estimate(self) -> tuple[float | None, bool]:
        """The expected reception ratio, if there are positions; and whether no allocation could do better."""
        if not len(self._losses.located):
            return None, True
        (_, losses, _, senders), shared = self._survey(0.0, self._losses.sent_link)
        due, lost = losses.road[:, BEHIND:].sum(axis=1), self._on_widths_held(losses.alone, senders)
        sends = senders.held >= 0
        heard, owed = (due - lost) @ sends - shared.sum(), due[sends | (self._instance.rows.slack == 0)].sum()
        expected_prr = max(0.0, float(heard / owed)) if owed else None
        return expected_prr, not shared.any() and not self._needless(senders)

    def _assign_subchannels(self, scene: Scene, shared: Floats, budget: Budget) -> None:
        longest, sets = scene.senders.sizes.max(), len(scene.losses.coupling)
        room = np.empty((longest, sets)), np.zeros((longest, sets), np.int64), np.empty(longest, np.int64)
        # Each window starts elsewhere, so that all subframes have their turn when time is short.
        waiting = np.roll(scene.senders.sizes.nonzero()[0], 37 * self._instance.window)
        at_once = 1 + _ROUND_PAIRS // (max(longest, 1) * sets * sets)
        while len(waiting) and budget.left_ms > 0:
            some, waiting = waiting[:at_once], waiting[at_once:]
            budget.count(Work.PAIR, assign_subchannels(scene, shared, Trellis(*room), some))

    def _anneal(self, scene: Scene, heat: Floats, budget: Budget) -> None:
        """It cools with the moves made or the time spent, whichever is further on."""
        instance, (_, losses, grid, senders) = self._instance, scene
        wanted = np.where(senders.previous >= 0, _MOVES_EACH, _MOVES_EACH_NEWCOMER)[losses.located].sum()
        start, gain = grid.resources.of(instance.everyone), 0.0
        moves, whole_ms, done = int(min(_ROUND_MOVES, wanted / 6 + 1)), budget.left_ms, 0
        while budget.left_ms > 0 and done < wanted:
            progress = max((done + moves) / wanted, 1 - budget.keeping(Work.MOVE, moves).left_ms / whole_ms)
            tried = int(min(moves, budget.affords(Work.MOVE) + 1))
            cooled = float(max(0, 1 - progress / 0.85) ** 2)
            gain += anneal(scene, tried, heat, cooled)
            budget.count(Work.MOVE, tried)
            done += tried
        if done < _LEAST_MOVES_EACH * len(losses.located):
            budget.fall_short(len(losses.located))
        if gain <= ROUNDING:
            move(grid, instance.everyone, start)

    def _needless(self, senders: Senders) -> float:
        """What packets lose to noise beyond what they would on their best widths."""
        hedged, blocks = self._losses.hedged, self._instance.blocks
        if blocks is None:
            return 0
        least = np.where(blocks.mcs >= 0, hedged, np.inf).min(axis=1)
        needless = self._on_widths_held(hedged, senders) - least
        return float(needless[self._instance.demands.by_weakest & (senders.held >= 0)].clip(0).sum())

    def _on_widths_held(self, by_width: Floats, senders: Senders) -> Floats:
        return by_width[self._instance.everyone, self._instance.demands.sets.width[senders.held]]

    def _survey(self, foresight_windows: float, link: Ints | None = None) -> tuple[Scene, Floats]:
        link = self._losses.link if link is None else link
        losses = self._losses._replace(foresight_windows=foresight_windows, link=link)
        instance, resources = self._instance, self._grid.resources
        sets, count, subframes = instance.demands.sets, len(instance.rows), instance.pool.subframes
        masks, by_mask = np.array([resources.mask, instance.demands.previous_mask]), sets.mask.argsort()
        held, previous = np.where(masks > 0, by_mask[sets.mask.searchsorted(masks, sorter=by_mask)], -1)
        room = np.empty((subframes, count), np.int64), np.empty(subframes, np.int64)
        link = losses.link[instance.everyone, sets.width[held]]
        first_set = sets.width.searchsorted(np.arange(instance.pool.subchannels + 2))
        senders, shared = Senders(*room, held, link, previous, np.zeros(count), first_set), np.zeros(count)
        survey(losses, senders, resources.subframe, shared)
        return Scene(instance.demands, losses, self._grid, senders), shared
