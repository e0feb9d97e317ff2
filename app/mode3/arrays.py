"""Names for the array types that the packages pass around, and a quick way to sort them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def order_of(indices: Ints) -> Ints:
    """A stable argsort of numbers from 0 up. In 16 bits or fewer, numpy sorts them by radix."""
    return indices.astype(np.min_scalar_type(indices.max(initial=0))).argsort(kind="stable")
