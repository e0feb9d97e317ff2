"""Names for the array types that the packages pass around, and a few ways to index them."""

from collections.abc import Sequence
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def order_of(indices: Ints) -> Ints:
    """A stable argsort of numbers from 0 up. In 16 bits or fewer, numpy sorts them by radix."""
    return indices.astype(np.min_scalar_type(indices.max(initial=0))).argsort(kind="stable")


def indices_in(known: Sequence[str], ids: Sequence[str]) -> Ints:
    """Where each id stands among the known ones, or -1."""
    index = dict(zip(known, range(len(known)), strict=True))
    return np.fromiter(map(index.get, ids, repeat(-1)), np.int64, len(ids))


def groups_of(labels: Ints) -> list[Ints]:
    """The indices that hold each label, in order of label."""
    order = labels.argsort(kind="stable")
    cuts = ((labels[order[1:]] != labels[order[:-1]]).nonzero()[0] + 1).tolist()
    return [order[a:b] for a, b in zip([0, *cuts], [*cuts, len(order)], strict=True) if a < b]


def spans(starts: Ints, counts: Ints) -> Ints:
    """So many indices from each start, one run after another."""
    indices: Ints = np.arange(counts.sum()) + (starts - counts.cumsum() + counts).repeat(counts)
    return indices
