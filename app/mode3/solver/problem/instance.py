"""One window as the solver sees it, and the measure by which it compares allocations."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mode3.arrays import Bools, Floats, Ints, groups_of, spans
from mode3.model.fleet import Fleet
from mode3.solver.problem.demands import blocks_of, demands_of, room_of
from mode3.solver.problem.patterns import Patterns, Shortlist
from mode3.solver.problem.previous import Memory
from mode3.solver.problem.taken import block, taken_in
from mode3.solver.problem.topology import reach_of
from mode3.solver.problem.utilities import BASE

# Denied for this many windows, a row goes first even if fewer then send. Without that,
# one at a crossing would starve: its subframe always serves more rows when given to others.
PATIENCE_WINDOWS = 5
_LAST_CHANCE = 10  # the urgency of a row that cannot wait; it falls by one with each window that it can
_SHORTLIST = (12, 48)  # patterns for each row, in the largest and the smallest fleets
_SHORTLISTED = 10_000  # in all, between those


class Resources(NamedTuple):
    """For each row: its subframe, its subchannel mask and their utility; -1, 0 and -inf if it is denied."""

    subframe: Ints
    mask: Ints
    utility: Floats

    @classmethod
    def empty(cls, count: int) -> "Resources":
        return cls(np.full(count, -1), np.zeros(count, np.int64), np.full(count, -np.inf))

    def of(self, chosen: Ints) -> "Resources":
        """A copy of the chosen rows' resources."""
        return Resources(self.subframe[chosen], self.mask[chosen], self.utility[chosen])


class Levels(NamedTuple):
    """The counts that come before utility, most important first. Each is a weighted sum over rows."""

    weights: Ints  # (N, levels)
    of_senders: int  # so many come first and count the senders; the rest count those in band
    precedence: Ints  # to send, a row may silence any number whose precedence is lower


class Score(NamedTuple):
    """Compared in order; more is better."""

    counts: tuple[int, ...]
    utility: int  # summed over the rows in band


class Receptions(NamedTuple):
    """Under `reliability`: how many are expected, of those that are due."""

    expected: float = 0
    due: float = 0

    @property
    def prr(self) -> float | None:
        return max(0.0, self.expected / self.due) if self.due else None


class Solution(NamedTuple):
    """Resources for some or all rows, and what is proved about them."""

    resources: Resources
    proved: bool  # optimal; or, under strict admission with someone out of band, that there is no answer
    bound: float  # on the optimum's utility
    receptions: Receptions = Receptions()
    repeats: Resources | None = None  # each row's second copy, and then any third ones


class LpHint(NamedTuple):
    """Where an LP says that the optimum lies."""

    patterns: Patterns  # those that it may use, with their reduced costs as regrets
    rows: Ints  # the fractional solution, the surest choices first
    resources: Resources


class Instance:
    """Demands, topology and priorities."""

    def __init__(self, fleet: Fleet, memory: Memory, window: int = 0) -> None:
        self.fleet, self.rows, self.memory, self.window = fleet, fleet.rows, memory, window
        self.pool, solver = fleet.settings.pool, fleet.settings.solver
        self.strict, self.reliable = solver.admission == "strict", solver.objective == "reliability"
        self.seed, self.always_cpsat = solver.seed, solver.always_cpsat
        self.everyone = np.arange(len(self.rows))
        self.reach, self.component = reach_of(fleet.clustering, self.rows.vehicle)
        self.blocks = blocks_of(fleet)
        self.room = room_of(fleet, self.blocks, memory)
        self.demands = demands_of(fleet, self.blocks, self.room, memory)
        if fleet.neighbours:
            self.demands = self.demands._replace(
                blocked=block(self.reach, taken_in(fleet), self.rows.blocked)
            )
        self._value_patterns()
        self.can_send: Bools = self.best_utility > -np.inf
        # Under strict admission nobody goes before another.
        self.urgency: Ints = (_LAST_CHANCE - np.minimum(self.rows.slack, _LAST_CHANCE)) * (not self.strict)
        self.waited: Ints = np.minimum(memory.places.denials, 10_000) * (
            self.can_send & (self.urgency == _LAST_CHANCE)
        )
        self.levels = self._levels()

    def part(self, rows: Ints, blocked: Ints) -> "Instance":
        """Some of the rows alone, each kept off the resources of its mask. Only the exact model reads it."""
        part = object.__new__(Instance)
        shared = ("fleet", "pool", "strict", "seed", "always_cpsat")
        vars(part).update({name: vars(self)[name] for name in shared})
        part.rows, part.everyone = self.rows.take(rows), np.arange(len(rows))
        part.reach, part.demands = self.reach.of(rows), self.demands.of(rows)._replace(blocked=blocked)
        part.urgency, part.waited = self.urgency[rows], self.waited[rows]
        part._value_patterns()
        part.can_send, part.levels = part.best_utility > -np.inf, part._levels()
        return part

    def revalue(self, scale: float, worth: Floats) -> None:
        """Scale what the rows' patterns are worth, and add so much for each."""
        terms = self.demands.terms
        terms[:, :, BASE] = np.rint(terms[:, :, BASE] * scale) + worth[:, None]
        self._value_patterns()

    def _value_patterns(self) -> None:
        most = min(max(_SHORTLISTED // len(self.rows), _SHORTLIST[0]), _SHORTLIST[1])
        self.shortlist = Shortlist(self.demands, most, self.seed)
        self.best_utility = self.shortlist.best_utility

    @cached_property
    def cluster_counts(self) -> Ints:
        return self.reach.own_ends - self.reach.starts

    @cached_property
    def own_clusters(self) -> Ints:
        """Those of each row in turn."""
        return self.reach.clusters[spans(self.reach.starts, self.cluster_counts)]

    @cached_property
    def cluster_sizes(self) -> Ints:
        return np.bincount(self.own_clusters)

    @cached_property
    def by_rank(self) -> Ints:
        """Those who can send. Of equal rank, those in many clusters have the least choice, and go first."""
        order = np.lexsort((-self.cluster_counts, -self.waited, -self.levels.precedence))
        return order[self.can_send[order]]

    @cached_property
    def best_alone(self) -> Floats:
        """Each row's best utility, if there were no neighbours."""
        if not self.fleet.neighbours:
            return self.best_utility
        return Shortlist(self.demands._replace(blocked=self.rows.blocked)).best_utility

    def hindered(self, resources: Resources) -> bool:
        """Whether neighbours may be what keeps any row from its best. A proof then holds only among them."""
        return bool(self.fleet.neighbours and (resources.utility < self.best_alone).any())

    def improvable(self, utility: Floats) -> Bools:
        """Who would add to the score in a better resource than one of this utility."""
        return np.where(utility == -np.inf, self.can_send, np.maximum(utility, -1) < self.best_utility)

    def components(self, holding: Bools) -> list[Ints]:
        """The rows of each component that holds any of these, smallest first."""
        wanted = np.zeros(self.fleet.clustering.count, bool)
        wanted[self.component[holding]] = True
        rows = wanted[self.component].nonzero()[0]
        return sorted((rows[group] for group in groups_of(self.component[rows])), key=len)

    def score(self, rows: Ints, utility: Floats) -> Score:
        """Of these rows, in resources of these utilities."""
        weights, cut = self.levels.weights[rows], self.levels.of_senders
        counts = np.append((utility > -np.inf) @ weights[:, :cut], (utility >= 0) @ weights[:, cut:]).tolist()
        return Score(tuple(counts), int(np.maximum(utility, 0).sum()))

    def ideal(self, rows: Ints) -> Score:
        """The score if no row stood in another's way: a bound on each of its parts."""
        return self.score(rows, self.best_utility[rows])

    def _levels(self) -> Levels:
        """Who sends: by priority, urgency and the rules against starvation. Then who is in band."""
        priority, overdue = self.rows.priority, np.maximum(self.waited - (PATIENCE_WINDOWS - 1), 0)
        tiers = [(priority == value).astype(np.int64) for value in sorted(set(priority.tolist()))]
        urgent = [self.urgency >= value for value in sorted(set(self.urgency.tolist()), reverse=True)]
        sending = []
        for tier in tiers:
            counts = [*map(tier.__mul__, urgent)]
            distinct = [
                count for count, before in zip(counts, [0, *counts], strict=False) if (count != before).any()
            ]
            sending += [level for level in (overdue * tier, *distinct, self.waited * tier) if level.any()]
        standing = overdue + self.urgency - self.urgency.min()
        precedence = standing + (priority.max() - priority) * (standing.max() + 1)
        return Levels(np.array(sending + tiers).T.copy(), len(sending), precedence)
