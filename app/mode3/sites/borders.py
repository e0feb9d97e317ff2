"""Who bears on whom across the borders, and so which sites may be solved at the same time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from mode3.arrays import Floats, Ints
from mode3.model.fleet import Fleet

# In tiles as wide as the radio's range: how far a site looks for interference, and which tiles are adjacent.
_SIGHT, _ADJACENT = 3.0, 1.5


class Borders:
    """A group is the vehicles that are solved together, such as the senders of one site."""

    def __init__(self, fleet: Fleet, groups: Sequence[Ints]) -> None:
        clustering, group = fleet.clustering, np.arange(len(groups)).repeat([*map(len, groups)])
        entries = np.ones(len(clustering.clusters), bool), clustering.clusters, clustering.starts
        membership: Any = csr_array(entries, shape=(len(fleet), clustering.count))
        members = membership.T.tocsr()
        own = _relation(group, np.concatenate(groups), (len(groups), len(fleet)))
        # Each of these says which vehicles bear on each group. Type IV reaches two hops.
        self._in_reach = self._in_sight = own @ membership @ members @ membership @ members
        self._too_near = self._in_reach @ own.T
        if fleet.settings.solver.objective == "reliability":
            in_tile, adjacent, in_sight = _tiles(fleet.position_m / fleet.settings.radio.range_m)
            held = own @ in_tile.T
            self._in_sight = self._in_reach + held @ in_sight @ in_tile
            self._too_near += held @ adjacent @ held.T

    def in_reach(self, group: int) -> Ints:
        """The vehicles with which its own could conflict, and those themselves."""
        return _row(self._in_reach, group)

    def in_sight(self, group: int) -> Ints:
        """The same, and those near enough to count in its losses."""
        return _row(self._in_sight, group)

    def colours(self) -> Ints:
        """Groups of one colour cannot conflict, and under `reliability` they are not side by side either."""
        colour = np.full(self._too_near.shape[0], -1)
        for group in range(len(colour)):
            used = set(colour[_row(self._too_near, group)].tolist())
            colour[group] = min(set(range(len(used) + 1)) - used)
        return colour

    def wave(self) -> Ints:
        """Other colours, and many more, in which each group comes after all near it that are before it."""
        colour = np.full(self._too_near.shape[0], -1)
        for group in range(len(colour)):
            colour[group] = colour[_row(self._too_near, group)].max() + 1
        return colour


def _relation(rows: Ints, columns: Ints, shape: tuple[int, int]) -> Any:
    return csr_array((np.ones(len(rows), bool), (rows, columns)), shape=shape)


def _row(matrix: Any, row: int) -> Ints:
    columns: Ints = matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]
    return columns


def _tiles(position: Floats) -> tuple[Any, Any, Any]:
    """Each tile's vehicles, its adjacent tiles, and the tiles in sight of it."""
    located = (~np.isnan(position[:, 0])).nonzero()[0]
    x, y = np.floor(position[located]).astype(np.int64).T
    _, first, tile = np.unique((x << 32) + y, return_index=True, return_inverse=True)
    corners, count = np.column_stack([x[first], y[first]]), len(first)
    tree, each = KDTree(corners), np.arange(count)

    def within(distance: float) -> Any:
        a, b = tree.query_pairs(distance, output_type="ndarray").T
        return _relation(np.concatenate([a, b, each]), np.concatenate([b, a, each]), (count, count))

    return _relation(tile, located, (count, len(position))), within(_ADJACENT), within(_SIGHT)
