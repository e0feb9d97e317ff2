"""A 0/1 linear program, apart from any solver."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, vstack

from mode3.arrays import Ints, spans


@dataclass(frozen=True)
class Program:
    """low ≤ matrix · x ≤ high, for binary x and whole coefficients."""

    matrix: "csc_array[np.float64]"
    low: Ints
    high: Ints

    @property
    def size(self) -> int:
        return self.matrix.shape[1]

    def with_row(self, coefficients: Ints, low: int, high: int) -> "Program":
        row = csc_array(coefficients[None].astype(np.float64))
        return Program(
            vstack([self.matrix, row], "csc"), np.append(self.low, low), np.append(self.high, high)
        )

    def on(self, columns: Ints) -> "Program":
        """The program with every other variable fixed at 0. The columns must rise."""
        if len(columns) == self.size:
            return self
        # SciPy's own indexing spends three times as long on checks.
        whole = self.matrix
        counts = whole.indptr[columns + 1] - whole.indptr[columns]
        at, starts = spans(whole.indptr[columns], counts), np.append(0, counts.cumsum()).astype(counts.dtype)
        part = csc_array((whole.data[at], whole.indices[at], starts), shape=(len(self.low), len(columns)))
        return Program(part, self.low, self.high)

    def admits(self, chosen: Ints) -> bool:
        activity = self.matrix @ np.bincount(chosen, minlength=self.size)
        return bool(((self.low <= activity) & (activity <= self.high)).all())
