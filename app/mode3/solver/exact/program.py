"""A 0/1 linear program, apart from any solver."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csc_array, vstack

from mode3.arrays import Ints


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
        return self if len(columns) == self.size else replace(self, matrix=self.matrix[:, columns])

    def admits(self, chosen: Ints) -> bool:
        activity = self.matrix @ np.bincount(chosen, minlength=self.size)
        return bool(((self.low <= activity) & (activity <= self.high)).all())
