"""The path losses that vehicles have reported, as a sparse matrix from sender to receiver."""

from typing import NamedTuple

import numpy as np

from mode3.arrays import Ints
from mode3.compiled import kernel


class LinkMatrix(NamedTuple):
    """A sender's entries begin at `starts`. If it has two for one receiver, the later holds."""

    starts: Ints
    to: Ints
    centi_db: Ints

    @classmethod
    def gather(cls, rows: Ints, to: Ints, centi_db: Ints) -> "LinkMatrix":
        """A sender's row has where its receivers begin, where its losses do, and how many there are.

        An entry is left out if its receiver is -1 or the sender itself, or if its loss is negative.
        """
        matrix = cls._empty(len(rows), int(rows[:, 2].sum()))
        _gather(np.ascontiguousarray(rows, np.int64), to.astype(np.int32, copy=False), centi_db, matrix)
        return cls(matrix.starts, matrix.to[: matrix.starts[-1]], matrix.centi_db[: matrix.starts[-1]])

    @classmethod
    def _empty(cls, senders: int, entries: int) -> "LinkMatrix":
        return cls(np.zeros(senders + 1, np.int64), np.empty(entries, np.int32), np.empty(entries, np.int16))

    def both_ways(self) -> "LinkMatrix":
        """Each link holds backward too, unless the other end has its own."""
        own = np.diff(self.starts)
        if not (lacks := own < len(own) - 1).any():
            return self
        borrowed = np.bincount(self.to, minlength=len(own)) * lacks
        matrix = self._empty(len(own), int((own + borrowed).sum()))
        matrix.starts[1:] = (own + borrowed).cumsum()
        _mirror(self, borrowed, matrix)
        return matrix

    def among(self, vehicles: Ints) -> "LinkMatrix":
        """Between these alone, numbered anew."""
        number = np.full(len(self.starts) - 1, -1, np.int32)
        number[vehicles] = np.arange(len(vehicles))
        first = self.starts[vehicles]
        rows = np.column_stack([first, first, self.starts[vehicles + 1] - first])
        return self.gather(rows, number[self.to], self.centi_db)


@kernel
def _gather(rows: Ints, to: Ints, centi_db: Ints, matrix: LinkMatrix) -> None:
    size = 0
    for sender in range(len(rows)):
        receivers, losses = to[rows[sender, 0] :], centi_db[rows[sender, 1] :]
        for i in range(rows[sender, 2]):
            if receivers[i] >= 0 and receivers[i] != sender and losses[i] >= 0:
                matrix.to[size], matrix.centi_db[size] = receivers[i], losses[i]
                size += 1
        matrix.starts[sender + 1] = size


@kernel
def _mirror(given: LinkMatrix, borrowed: Ints, matrix: LinkMatrix) -> None:
    """Each row gets so many `borrowed` entries, and then its own."""
    for sender in range(len(borrowed)):
        shift = matrix.starts[sender + 1] - given.starts[sender + 1]
        for at in range(given.starts[sender], given.starts[sender + 1]):
            other, centi_db = given.to[at], given.centi_db[at]
            matrix.to[at + shift], matrix.centi_db[at + shift] = other, centi_db
            if borrowed[other]:
                borrowed[other] -= 1
                back = matrix.starts[other] + borrowed[other]
                matrix.to[back], matrix.centi_db[back] = sender, centi_db
