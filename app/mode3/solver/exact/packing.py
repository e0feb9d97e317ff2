"""The paper's relaxed formulation in its exact linear form: patterns for columns, cliques for constraints.

Columns:
  a pattern   a row sends in band, on these subchannels of this subframe;
  a slot      some degraded row of a class sends here, on as few subchannels as it can;
  a flag      this row is degraded, and takes one of its class's slots.
A class is the rows with the same clusters and the same such resources. Sharing slots among
them spares the solver from trying every row in every slot.

Constraints, each at most 1: a row; a cluster in a subframe (Type II); a clique of touching clusters on
a subchannel (Type IV). One more constraint for each class equates its slots and flags.
"""

import numpy as np
from scipy.sparse import csc_array

from mode3.arrays import Bools, Floats, Ints, groups_of
from mode3.phy.resources import held_by
from mode3.solver.exact.cliques import Kind, cliques_of
from mode3.solver.exact.program import Program
from mode3.solver.problem.instance import Instance, LpHint, Resources
from mode3.solver.problem.patterns import Patterns
from mode3.solver.problem.utilities import set_indices, utilities_of

_FEW_PATTERNS = 600  # about a millisecond of CP-SAT: up to here, none is left out for having an equal


class Packing:
    """The model of one component. A member is an index into its rows. Columns are in the order above."""

    def __init__(self, instance: Instance, rows: Ints, start: Resources | None = None) -> None:
        self.instance, self.rows = instance, rows
        reach, kinds = instance.reach, dict[Kind, int]()
        spans = zip(reach.starts[rows].tolist(), reach.own_ends[rows].tolist(), strict=True)
        self._kind = np.array(
            [kinds.setdefault(tuple(reach.clusters[a:b].tolist()), len(kinds)) for a, b in spans]
        )
        self._own = [set(kind) for kind in kinds]
        self._cliques = cliques_of(tuple(kinds), _bridges(instance, rows, set[int]().union(*kinds)))
        # A row in every cluster of a clique keeps its whole subframe from the clique's other rows.
        self._sets_matter: Bools = np.array(
            [any(own & clique and not clique <= own for clique in self._cliques) for own in self._own]
        )[self._kind]

        self._utilities = utilities_of(instance.demands, rows)
        # From a start with everyone in band, only a higher utility is left to look for.
        slack = np.inf
        if start is not None and (start.utility >= 0).all():
            slack = (instance.best_utility[rows] - start.utility).sum()
        useful, (slots, self._class) = self._patterns(slack), self._slots()
        if start is not None and instance.always_cpsat:  # so that the start can be its hint
            at = (start.utility >= 0).nonzero()[0]
            useful[at, set_indices(instance.pool, start.mask[at]), start.subframe[at]] = True
        patterns = useful.nonzero()
        self._sender, self._set, self._subframe = np.concatenate([patterns, slots], axis=1)
        self._mask = instance.demands.sets.mask[self._set]
        self.pattern_count, self._flags_start = len(patterns[0]), len(self._sender)
        # For each column: the row that it makes send (-1 for a slot), and the utility that it adds.
        self.member: Ints = np.concatenate([patterns[0], np.full(len(slots[0]), -1), np.arange(len(rows))])
        self.utility: Ints = np.zeros(len(self.member), np.int64)
        self.utility[: self.pattern_count] = self._utilities[patterns]
        self.program = self._constraints()

    def counting(self, level: int) -> Ints:
        """The coefficients of one of the instance's levels."""
        levels = self.instance.levels
        coefficients: Ints = np.append(levels.weights[self.rows, level], 0)[self.member]
        if level >= levels.of_senders:
            coefficients[self.pattern_count :] = 0
        return coefficients

    def resources_of(self, columns: Ints) -> Resources:
        patterns = columns[columns < self.pattern_count]
        slots = columns[(columns >= self.pattern_count) & (columns < self._flags_start)]
        flagged = columns[columns >= self._flags_start] - self._flags_start
        chosen = np.concatenate([patterns, slots[self._class[self._sender[slots]].argsort(kind="stable")]])
        member = np.concatenate(
            [self._sender[patterns], flagged[self._class[flagged].argsort(kind="stable")]]
        )
        resources = Resources.empty(len(self.rows))
        resources.subframe[member], resources.mask[member] = self._subframe[chosen], self._mask[chosen]
        resources.utility[member] = self._utilities[member, self._set[chosen], self._subframe[chosen]]
        return resources

    def columns_of(self, resources: Resources) -> Bools:
        """The reverse, as far as the model has these resources."""
        place, held = self._subframe << 32 | self._mask, resources.subframe << 32 | resources.mask
        degraded, cut = (resources.subframe >= 0) & (resources.utility < 0), self.pattern_count
        slots = np.zeros(self._flags_start - cut, bool)
        for member in degraded.nonzero()[0].tolist():
            slots |= (place[cut:] == held[member]) & (self._class[self._sender[cut:]] == self._class[member])
        return np.concatenate([place[:cut] == held[self._sender[:cut]], slots, degraded])

    def hint(self, columns: Ints, loss: Floats, values: Floats, gap: float) -> LpHint:
        """An LP's answer on some columns, in terms of patterns."""
        kept = ((columns < self.pattern_count) & (loss <= gap)).nonzero()[0]
        kept = kept[np.lexsort((loss[kept], self._sender[columns[kept]]))]
        listed = columns[kept]
        owner, everyone = self.rows[self._sender[listed]], self.instance.everyone
        resources = Resources(self._subframe[listed], self._mask[listed], self.utility[listed].astype(float))
        patterns = Patterns(
            owner.searchsorted(everyone), owner.searchsorted(everyone, "right"), *resources, loss[kept]
        )
        surest = (-values[kept]).argsort(kind="stable")[: np.count_nonzero(values[kept] > 1e-6)]
        return LpHint(patterns, owner[surest], resources.of(surest))

    def _patterns(self, slack: float) -> Bools:
        """By member, set and subframe: the patterns that an optimum may need."""
        utilities, sets = self._utilities, self.instance.demands.sets
        useful: Bools = utilities >= (self.instance.best_utility[self.rows] - slack).clip(0)[:, None, None]
        if self.instance.always_cpsat and slack == 0 and np.count_nonzero(useful) <= _FEW_PATTERNS:
            return useful
        wider = sets.earlier >= 0
        for subset in (sets.earlier[wider], sets.later[wider]):
            useful[:, wider] &= utilities[:, wider] > utilities[:, subset]
        top = utilities.argmax(axis=1)[:, None] == np.arange(len(sets.mask))[:, None]  # of each subframe
        useful &= top | self._sets_matter[:, None, None]
        if (count := len(utilities)) <= utilities.shape[2]:
            # The others leave one of its best `count` subframes empty, so it needs nothing worse.
            tops = utilities.max(axis=1)
            scatter = (np.arange(tops.size) * 0.6180339887 % 1).reshape(tops.shape)
            last = -np.partition(-tops - scatter, count - 1, axis=1)[:, count - 1, None]
            useful &= (utilities > np.floor(last)[:, None]) | (top & (tops + scatter >= last)[:, None])
        return useful

    def _slots(self) -> tuple[tuple[Ints, ...], Ints]:
        """The same for the slots, each listed under its class's first member; and every member's class."""
        demands = self.instance.demands
        narrow = demands.sets.width == demands.narrowest[self.rows, None]
        usable = (self._utilities > -np.inf) & narrow[:, :, None]
        usable[~self._sets_matter] &= usable[~self._sets_matter].cumsum(axis=1) == 1
        firsts: dict[tuple[int, bytes], int] = {}
        keys = zip(self._kind.tolist(), map(np.ndarray.tobytes, usable), strict=True)
        first = np.array([firsts.setdefault(key, i) for i, key in enumerate(keys)])
        leaders = np.array(list(firsts.values()))
        leader, sets, subframes = usable[leaders].nonzero()
        return (leaders[leader], sets, subframes), leaders.searchsorted(first)

    def _constraints(self) -> Program:
        pool, count = self.instance.pool, len(self.rows)
        clusters = {cluster: i for i, cluster in enumerate(sorted(set().union(*self._own)))}
        cluster_constraints = count + int(self._class.max()) + 1
        clique_constraints = cluster_constraints + len(clusters) * pool.subframes
        height = clique_constraints + len(self._cliques) * pool.subframes * pool.subchannels

        flags = self._flags_start + np.arange(count)
        senders = np.flatnonzero(self.member >= 0)
        slots = np.arange(self.pattern_count, self._flags_start)
        entries: list[tuple[Ints, Ints]] = [(count + self._class, flags), (self.member[senders], senders)]
        entries.append((count + self._class[self._sender[slots]], slots))
        for columns in groups_of(self._kind[self._sender]):
            own, subframe = self._own[self._kind[self._sender[columns[0]]]], self._subframe[columns]
            entries += [
                (cluster_constraints + clusters[cluster] * pool.subframes + subframe, columns)
                for cluster in own
            ]
            held = held_by(self._mask[columns], pool.subchannels)
            for i, clique in enumerate(self._cliques):
                if own & clique:
                    at, k = np.nonzero(held | (clique <= own))
                    cell = (i * pool.subframes + subframe[at]) * pool.subchannels + k
                    entries.append((clique_constraints + cell, columns[at]))

        constraints, columns = map(np.concatenate, zip(*entries, strict=True))
        values = np.ones(len(constraints))
        values[:count] = -1
        # A constraint with a single entry binds nothing. Those of rows and classes keep their numbers.
        wanted = np.bincount(constraints, minlength=height) > 1
        wanted[:cluster_constraints] = True
        keep = wanted[constraints]
        height = int(wanted.sum())
        renumbered = np.cumsum(wanted)[constraints[keep]] - 1
        matrix = csc_array((values[keep], (renumbered, columns[keep])), shape=(height, len(self.member)))
        high = np.ones(height, np.int64)
        high[count:cluster_constraints] = 0
        # A cluster with a member for each subframe leaves none empty if all of them send.
        sizes = np.zeros(len(wanted), np.int64)
        members = self.instance.cluster_sizes[list(clusters)]
        sizes[cluster_constraints:clique_constraints] = members.repeat(pool.subframes)
        self.full_constraints: Bools = sizes[wanted] == pool.subframes
        return Program(matrix, np.zeros(height, np.int64), high)


def _bridges(instance: Instance, rows: Ints, clusters: set[int]) -> frozenset[Kind]:
    """The clusters of each vehicle that has none of the rows, but makes two of their clusters touch."""
    whole = instance.fleet.clustering
    if len(rows) == len(whole.starts) - 1 and not instance.fleet.timed:
        return frozenset()
    used = np.zeros(whole.count, bool)
    used[list(clusters)] = True
    counts = np.diff(np.append(0, used[whole.clusters].cumsum())[whole.starts])
    counts[instance.rows.vehicle[rows]] = 0
    ends = (whole.starts[i : i + 2].tolist() for i in (counts > 1).nonzero()[0].tolist())
    return frozenset(tuple(whole.clusters[a:b].tolist()) for a, b in ends)
