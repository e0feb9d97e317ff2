"""The search for `reliability`: subframes for newcomers, then subchannels, then a gentle annealing."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3.schema.report import URGENT_PRIORITY
from mode3.solver.budget import Budget, Work
from mode3.solver.problem.grid import ResourceGrid, move
from mode3.solver.problem.instance import Instance, Solution
from mode3.solver.problem.utilities import BPS_PER_MBPS, Demands
from mode3.solver.reliability.annealing import anneal
from mode3.solver.reliability.estimate import estimate
from mode3.solver.reliability.losses import Losses, losses_of, with_harm
from mode3.solver.reliability.road import BEHIND
from mode3.solver.reliability.senders import ROUNDING, Scene, across_borders, senders_of, survey
from mode3.solver.reliability.sweeps import Trellis, assign_subchannels, assign_subframes

_MOVES_EACH = 25  # tried for a row in each window. More lose slightly fewer receptions, and take longer.
_MOVES_EACH_NEWCOMER = 150  # its place is for many packets, so a longer search pays
_LEAST_MOVES_EACH = 5  # with fewer, the search was cut off well short
# After so many moves, newcomers or pairs of sets, the clock is read.
ROUND_MOVES, ROUND_NEWCOMERS, _ROUND_PAIRS = 2000, 32, 20_000
_PRICE = 0.14  # of a move, times the root of a row's mean avoidable loss. Higher moves fewer, and loses more
_CALM = 0.05  # once more than this share of the flows has moved in a window, that price rises steeply
_AT_REST = 1e4  # receptions: the price of moving a reservation that rests, which no gain reaches
_NEGLIGIBLE = 0.01  # of what noise alone costs
_STRIDE = 37  # subframes: a prime, so that the start of a pass comes to each in turn
_HEAT = 0.01  # what a move may lose at first, as a share of a row's mean avoidable loss
_HEAT_NEWCOMER = 0.05  # likewise; it has no place to lose, so it may roam further
# A newcomer's subframe is to last, so it looks further ahead than a move does.
FORESIGHT_WINDOWS, NEWCOMER_FORESIGHT_WINDOWS = 5.0, 12.0
_URGENT_WEIGHT = 100.0  # a warning is sent once, while the next periodic packet makes up for a lost one
_WORTH = 100  # steps in which a reception is valued, where not everyone can send


class ReliabilitySearch:
    """Lowers the expected losses of a grid's allocation."""

    def __init__(self, instance: Instance, grid: ResourceGrid) -> None:
        self.instance, self.grid = instance, grid
        self.losses, self.combining, self.hearing = losses_of(
            instance.fleet, instance.memory, instance.blocks, instance.room
        )
        if self.hearing:
            self.losses = with_harm(self.losses, self.hearing)
        # Each window tries other moves.
        grid.rng_state[0] ^= np.uint64(instance.window << 31 & (1 << 63) - 1)

    def assign_newcomers(self, budget: Budget) -> None:
        """One by one along the road, which from a cold start deals out the subframes in turn."""
        waiting = self._newcomers()
        scene = self._survey(NEWCOMER_FORESIGHT_WINDOWS)[0] if len(waiting) else None
        while scene and len(waiting) and budget.left_ms > 0:
            some, waiting = waiting[:ROUND_NEWCOMERS], waiting[ROUND_NEWCOMERS:]
            assign_subframes(scene, some, self.instance.best_utility)
            budget.count(Work.PAIR, len(some) * (scene.senders.sizes + 4).sum())
        budget.fall_short(len(waiting))

    @contextmanager
    def counting(self) -> Iterator[None]:
        """In here it is settled who sends."""
        yield

    def denies_any(self) -> bool:
        """Whether a row that could send, and cannot wait, has no resource."""
        instance, lacking = self.instance, self.grid.resources.utility == -np.inf
        return not instance.strict and bool((instance.can_send & lacking & (instance.rows.slack == 0)).any())

    def value_receptions(self) -> None:
        """Each row becomes worth its receptions, so that the least missed are denied."""
        instance, utility = self.instance, self.grid.resources.utility
        subchannels, count = instance.pool.subchannels, len(utility)
        # A rate is sent on the fewest subchannels that give it.
        width = (subchannels + 1 - instance.best_utility.clip(0) // BPS_PER_MBPS).clip(1, subchannels)
        lost = self.losses.alone[instance.everyone, width.astype(int)]
        if instance.blocks is not None:
            least = self.losses.alone.min(axis=1, where=instance.blocks.mcs >= 0, initial=np.inf)
            lost = np.where(instance.demands.by_weakest, least, lost)
        heard = (self.losses.road[:count, BEHIND:].sum(axis=1) - lost).clip(0)
        # What a rate gains by a narrower run stays below one step of that.
        worth = np.rint(heard * _WORTH) * (subchannels + 1)
        instance.revalue(1 / BPS_PER_MBPS, worth)
        utility[utility >= 0] = (np.rint(utility / BPS_PER_MBPS) + worth)[utility >= 0]

    def improve(self, budget: Budget) -> None:
        scene, shared = self._survey(FORESIGHT_WINDOWS)
        movable = self._movable()
        across = across_borders(scene.losses, scene.senders, scene.grid.resources.subframe)
        if len(movable) and (avoidable := shared[movable].sum() + across + self._needless()[movable].sum()):
            heat = self._set_prices(scene.senders.price, avoidable / len(movable))
            self._assign_subchannels(scene, shared, budget.share(0.5))
            if not self._is_near_the_floor(scene, shared):
                self._anneal(scene._replace(losses=scene.losses._replace(located=movable)), heat, budget)

    def conclude(self, counted: Solution) -> Solution:
        """What is proved of the counts holds for the losses only if none could be avoided."""
        instance, (subframe, mask, utility) = self.instance, self.grid.resources
        receptions, harmed = estimate(instance.fleet, self.losses, None, self.hearing, subframe, mask)
        at_best = not (harmed or self._needless().any())
        # A degraded sender has no worth in the proof, so it might better have been denied than another.
        at_best &= not (
            (instance.can_send & (subframe < 0)).any() and ((subframe >= 0) & (utility < 0)).any()
        )
        proved = counted.proved and (
            at_best or not len(self.losses.located) or (instance.strict and (utility < 0).any())
        )
        return counted._replace(proved=bool(proved), receptions=receptions)

    def _newcomers(self) -> Ints:
        located, lacking = (
            self.losses.located,
            (self.grid.resources.subframe < 0) & (self.instance.best_utility >= 0),
        )
        return located[lacking[located]]

    def _movable(self) -> Ints:
        """The rows that may be moved alone, in order along the road."""
        return self.losses.located

    def _settled(self) -> Bools:
        return self.instance.demands.previous_subframe >= 0

    def _unrest(self) -> float:
        """A factor on the price of a move once many have moved, as forced moves set off needless ones."""
        fleet = self.instance.fleet
        if not fleet.timed or fleet.settings.solver.change_price is not None:
            return 1
        previous, now = self.instance.demands, self.grid.resources
        away = (now.subframe != previous.previous_subframe) | (now.mask != previous.previous_mask)
        return max(1, int(np.count_nonzero(away & self._settled())) / len(away) / _CALM) ** 4

    def _set_prices(self, price: Floats, usual: float) -> Floats:
        """Price the moves by the mean avoidable loss, and return each row's heat."""
        given, settled = self.instance.fleet.settings.solver.change_price, self._settled()
        price[settled.nonzero()] = _PRICE * usual**0.5 if given is None else given
        price[(settled & self.instance.memory.places.rests).nonzero()] = _AT_REST
        return np.where(settled, _HEAT, _HEAT_NEWCOMER) * usual

    def _assign_subchannels(self, scene: Scene, shared: Floats, budget: Budget) -> None:
        longest, sets = scene.senders.sizes.max(), len(scene.losses.coupling)
        room = np.empty((longest, sets)), np.zeros((longest, sets), np.int64), np.empty(longest, np.int64)
        # Each window starts elsewhere, so that all subframes have their turn when time is short.
        waiting = scene.senders.sizes.nonzero()[0]
        waiting = waiting.take(
            np.arange(len(waiting)) - _STRIDE * self.instance.window % max(len(waiting), 1)
        )
        at_once = 1 + _ROUND_PAIRS // (max(longest, 1) * sets * sets)
        while len(waiting) and budget.left_ms > 0:
            some, waiting = waiting[:at_once], waiting[at_once:]
            budget.count(Work.PAIR, assign_subchannels(scene, shared, Trellis(*room), some))

    def _anneal(self, scene: Scene, heat: Floats, budget: Budget) -> None:
        """It cools with the moves made or the time spent, whichever is further on."""
        everyone, rows = self.instance.everyone, scene.losses.located
        lasting = self.instance.rows.periodic | ~self.instance.rows.timed  # its place is for many packets
        wanted = np.where(lasting & ~self._settled(), _MOVES_EACH_NEWCOMER, _MOVES_EACH)[rows].sum()
        start, gain, price = scene.grid.resources.of(everyone), 0.0, scene.senders.price.copy()
        moves, whole_ms, done = int(min(ROUND_MOVES, wanted / 6 + 1)), budget.left_ms, 0
        while budget.left_ms > 0 and done < wanted:
            progress = max((done + moves) / wanted, 1 - budget.keeping(Work.MOVE, moves).left_ms / whole_ms)
            tried = int(min(moves, budget.affords(Work.MOVE) + 1))
            cooled = float(max(0, 1 - progress / 0.85) ** 2)
            scene.senders.price[:] = price * self._unrest()
            gain += anneal(scene, tried, heat, cooled)
            budget.count(Work.MOVE, tried)
            done += tried
        if done < _LEAST_MOVES_EACH * len(rows):
            budget.fall_short(len(rows))
        if gain <= ROUNDING:
            move(scene.grid, everyone, start)

    def _is_near_the_floor(self, scene: Scene, shared: Floats) -> bool:
        """Whether single packets lose so little to each other that no annealing could show in the result."""
        rows, subframe = self.instance.rows, scene.grid.resources.subframe
        alone = self.instance.fleet.period.next_ms == np.inf  # a problem, which has the time to spare
        if alone or (rows.periodic | ~rows.timed).any() or len(scene.losses.fixed) or self.combining:
            return False
        survey(scene.losses, scene.senders, subframe, shared)
        floor = self.losses.alone[self.instance.everyone, np.bitwise_count(self.grid.resources.mask)].sum()
        return bool(shared.sum() + self._needless().sum() < _NEGLIGIBLE * floor)

    def _needless(self) -> Floats:
        """What each packet loses to noise beyond what it would on its best width."""
        instance, hedged, mask = self.instance, self.losses.hedged, self.grid.resources.mask
        if instance.blocks is None:
            return np.zeros(len(mask))
        least = hedged.min(axis=1, where=instance.blocks.mcs >= 0, initial=np.inf)
        needless = (hedged[instance.everyone, np.bitwise_count(mask)] - least).clip(0)
        return np.where(instance.demands.by_weakest & (mask > 0), needless, 0)

    def _survey(self, foresight_windows: float) -> tuple[Scene, Floats]:
        """The senders, and for each its half of what they cost one another."""
        demands, losses, grid = self._world()
        losses = self._weighed(losses, foresight_windows)
        senders = senders_of(self.instance.pool, losses, grid.resources.mask, demands.previous_mask)
        survey(losses, senders, grid.resources.subframe, shared := np.zeros(len(senders.held)))
        return Scene(demands, losses, grid, senders), shared

    def _weighed(self, losses: Losses, foresight_windows: float) -> Losses:
        """As the search sees them. Under congestion control, the receptions of urgent packets weigh more."""
        losses, solver = (
            losses._replace(foresight_windows=foresight_windows),
            self.instance.fleet.settings.solver,
        )
        if not (
            solver.congestion_control and (urgent := self.instance.rows.priority <= URGENT_PRIORITY).any()
        ):
            return losses
        weight, road = (
            np.resize(np.where(urgent, _URGENT_WEIGHT, 1), len(losses.hedged))[:, None],
            losses.road.copy(),
        )
        road[: len(weight), BEHIND:] *= weight
        return losses._replace(road=road, hedged=losses.hedged * weight)

    def _world(self) -> tuple[Demands, Losses, ResourceGrid]:
        return self.instance.demands, self.losses, self.grid
