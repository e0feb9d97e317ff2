"""Each row's best patterns, which are all that the search looks at in most of its steps."""

from typing import NamedTuple

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.compiled import inline, kernel, routine
from mode3.solver.budget import Budget, Work
from mode3.solver.problem.utilities import BASE, SLOPE, Demands, tabulate, utility_of

_TRIFLE_MS = 2  # spent on listing however late it is


class Patterns(NamedTuple):
    """Some patterns for each row, at starts[i] to ends[i], the most promising first."""

    starts: Ints
    ends: Ints
    subframe: Ints
    mask: Ints
    utility: Floats
    regret: Floats  # what choosing it is thought to cost


class Shortlist:
    """Up to `most` patterns for each row. A row is listed when first wanted, as few are in a calm window."""

    def __init__(self, demands: Demands, most: int = 1, seed: int = 0) -> None:
        self._demands, self._most, self._seed = demands, most, seed
        count = len(demands.terms)
        starts = np.arange(count) * most
        resources, values = np.empty((2, count * most), np.int64), np.empty((2, count * most))
        self._patterns = Patterns(starts, starts.copy(), resources[0], resources[1], values[0], values[1])
        self._totals = np.full(count, -1)  # until the row is listed
        self.best_utility: Floats = np.full(count, -np.inf)  # of each row's best resource
        if demands.stay_bonus or demands.terms[:, :, SLOPE].any():
            self.covering(np.arange(count))
        else:
            _first_in_band(demands, self.best_utility)

    def is_affordable(self, rows: Ints, budget: Budget) -> bool:
        """Whether there is time to list these. Counted work has paid for every row beforehand."""
        listing_ms = Work.SET * np.count_nonzero(self._totals[rows] < 0) * self._demands.table[0].size
        return budget.deterministic or bool(listing_ms <= max(budget.left_ms, _TRIFLE_MS))

    def covering(self, rows: Ints) -> Patterns:
        """The patterns of these rows at least."""
        if len(rows := rows[self._totals[rows] < 0]):
            _select(
                self._demands, rows, self._most, self._seed, self._patterns, self.best_utility, self._totals
            )
        return self._patterns

    def totals(self, rows: Ints) -> Ints:
        """How many patterns each has, on the list or not."""
        self.covering(rows)
        return self._totals[rows]


@kernel
def _first_in_band(demands: Demands, best: Floats) -> None:
    """Where a pattern's worth goes by its width alone, one pattern of a width stands for all."""
    sets, subframes = demands.sets, demands.table.shape[2]
    alike = demands.capacities.codes.shape[1] == 1
    for row in range(len(best)):
        for i in range(len(sets.mask)):
            if demands.terms[row, sets.width[i], BASE] <= best[row]:
                continue
            for t in range(subframes):
                if demands.blocked.shape[1] and demands.blocked[row, t] & sets.mask[i]:
                    continue
                utility = utility_of(demands, row, t, sets.mask[i])
                best[row] = _more(best[row], utility)
                if utility >= 0 or alike:
                    break


@inline
def _more(a: float, b: float) -> float:
    return a if a > b else b


@routine
def _survey(demands: Demands, most: int) -> tuple[float, float, int]:
    """From a row's table: its best utility, one that `most` patterns reach or else 0, and their number.

    Each subframe's best utility is left in the table's first row.
    """
    tops, total = demands.table[0, 0], 0
    for t in range(len(tops)):
        tops[t] = -np.inf
    utilities, sets = demands.table[1], demands.table.shape[1]
    for i in range(0, sets - 3, 4):  # four at a time take half as long
        a, b, c, d = utilities[i], utilities[i + 1], utilities[i + 2], utilities[i + 3]
        for t in range(len(tops)):
            total += (a[t] >= 0) + (b[t] >= 0) + (c[t] >= 0) + (d[t] >= 0)
            tops[t] = _more(tops[t], _more(_more(a[t], b[t]), _more(c[t], d[t])))
    for i in range(sets - sets % 4, sets):
        for t in range(len(tops)):
            total += utilities[i, t] >= 0
            tops[t] = _more(tops[t], utilities[i, t])
    best = -np.inf
    for t in range(len(tops)):
        best = _more(best, tops[t])
    low, high, middle = 0.0, best, best
    for _ in range(10 if best > 0 else 0):
        reaching = 0
        for t in range(len(tops)):
            reaching += tops[t] >= middle
        low, high = (middle, high) if reaching >= most else (low, middle)
        middle = (low + high) / 2
    return best, low, total


@kernel
def _select(
    demands: Demands, rows: Ints, most: int, seed: int, patterns: Patterns, best: Floats, total: Ints
) -> None:
    keys = patterns.regret  # until the list is whole: utilities, with a fraction that draws lots among equals
    table = demands.table
    _, sets, subframes = table.shape
    stride = 1009 % subframes  # of a prime above any L, so that each subframe comes once
    for row in rows:
        tabulate(demands, row)
        best[row], least, total[row] = _survey(demands, most)
        start = end = patterns.starts[row]
        lot = (seed * 7919 + row) * 0.7548776662 % 1
        # Where many subframes offer the best utility, one pattern from each of a few will do.
        plenty, t = least == best[row], int(lot * subframes)
        for _ in range(subframes):
            t += stride - subframes * (t + stride >= subframes)
            first = int(lot * sets)
            for turn in range(first, first + sets if table[0, 0, t] >= least else 0):
                i = turn - sets if turn >= sets else turn
                if table[1, i, t] < least:
                    continue
                earlier, later = demands.sets.earlier[i], demands.sets.later[i]
                if earlier >= 0 and max(table[1, earlier, t], table[1, later, t]) >= table[1, i, t]:
                    continue  # fewer subchannels do as well
                lot += 0.6180339887 - (lot >= 0.3819660113)
                key, at = table[1, i, t] + 0.99 * lot, min(end, start + most - 1)
                if end > at and key <= keys[at]:
                    continue
                end = at + 1
                while at > start and keys[at - 1] < key:
                    keys[at], patterns.mask[at] = keys[at - 1], patterns.mask[at - 1]
                    patterns.subframe[at] = patterns.subframe[at - 1]
                    at -= 1
                keys[at], patterns.subframe[at], patterns.mask[at] = key, t, demands.sets.mask[i]
                if end == start + most:
                    least = np.floor(keys[end - 1])
                if plenty:
                    break
            if plenty and end == start + most:
                break
        patterns.ends[row] = end
        for at in range(start, end):
            patterns.utility[at] = np.floor(keys[at])
            patterns.regret[at] = best[row] - patterns.utility[at]
