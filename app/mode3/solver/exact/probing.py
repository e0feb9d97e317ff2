"""Shrinks a core before CP-SAT sees it, by dropping the columns whose consequences lose too much.

A column shuts out all others in its rows. Every other row must then pay for the cheapest column that it has
left, or for its slack, and a row with one way left must take it. There is no search in this.
"""

from typing import NamedTuple

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.compiled import inline, kernel, routine
from mode3.solver.exact.program import Program

_SWEEPS = 3  # over the columns. Each finds fewer to drop than the last, and costs as much.
_ANY_LOSS = 1e300  # stands for no limit, since infinity marks what is shut out


class _Table(NamedTuple):
    """A matrix by column and by row."""

    column_starts: Ints
    rows: Ints
    row_starts: Ints
    columns: Ints


def survivors(program: Program, loss: Floats, row_prices: Floats, depth: float) -> Ints:
    """The columns that may be in a solution whose losses and priced slacks add up to `depth` at most."""
    by_column, by_row, height = program.matrix, program.matrix.tocsr(), len(program.low)
    # Only rows that hold one column at most take part. Leaving any other out can only keep more columns.
    plain = program.high == 1
    plain[by_column.indices[by_column.data != 1]] = False
    slack = np.where(plain, np.where(program.low == 1, np.inf, row_prices.clip(0)), -1)
    parts = by_column.indptr, by_column.indices, by_row.indptr, by_row.indices
    table, loss = _Table(*(part.astype(np.int64) for part in parts)), loss.astype(float)
    order = np.argsort(-loss, kind="stable")
    _sweep(table, loss, slack, order, float(min(depth, _ANY_LOSS)), np.empty(len(loss)), np.empty(height))
    return np.flatnonzero(loss < np.inf)


@kernel
def _sweep(
    table: _Table, loss: Floats, slack: Floats, order: Ints, depth: float, price: Floats, owed: Floats
) -> None:
    """A dropped column's loss becomes infinite. A slack below 0 marks a row that takes no part."""
    for _ in range(_SWEEPS):
        dropped = False
        for column in order:
            if loss[column] == np.inf:
                continue
            for i in range(len(loss)):
                price[i] = loss[i]
            for i in range(len(slack)):
                owed[i] = slack[i]
            _take(table, column, price, owed)
            if not _payable(table, depth - loss[column], price, owed):
                loss[column], dropped = np.inf, True
        if not dropped:
            return


@inline
def _take(table: _Table, column: int, price: Floats, owed: Floats) -> None:
    for i in range(table.column_starts[column], table.column_starts[column + 1]):
        row = table.rows[i]
        if owed[row] >= 0:
            owed[row] = -1
            for at in range(table.row_starts[row], table.row_starts[row + 1]):
                price[table.columns[at]] = np.inf


@routine
def _payable(table: _Table, left: float, price: Floats, owed: Floats) -> bool:
    """What a row pays comes off the price of all its columns, so that nothing is paid for twice."""
    changed = True
    while changed:
        changed = False
        for row in range(len(owed)):
            if owed[row] <= 0:
                continue
            start, end = table.row_starts[row], table.row_starts[row + 1]
            least, ways, way = owed[row], 0, 0
            for at in range(start, end):
                if price[table.columns[at]] <= left:
                    ways, way = ways + 1, table.columns[at]
                    least = price[way] if price[way] < least else least
                    if ways > 1 and least == 0:
                        break
            if least > left:
                return False
            if least > 0:
                left, owed[row], changed = left - least, owed[row] - least, True
                for at in range(start, end):
                    price[table.columns[at]] -= least
            if ways == 1 and owed[row] > left:
                _take(table, way, price, owed)
                changed = True
    return True
