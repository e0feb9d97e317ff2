"""The paper's conflict matrices: who may not share a subframe, and who may not share a subchannel."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array, tril, triu

if TYPE_CHECKING:
    from mode3.links.clustering import Clustering

Matrix = csr_array


@dataclass(frozen=True)
class ConflictMatrices:
    """G̃ (Type II), Q̃ (Type III) and H̃ (Type IV), as sparse triangular 0/1 matrices.

    Each has two factors with one row per conflicting pair, such that G̃ = (G⁻)ᵀ G⁺, and so on.
    """

    g_tilde: Matrix  # (N, N), upper
    q_tilde: Matrix  # (L, L), lower
    h_tilde: Matrix  # (N, N), lower

    def products(self, subchannels: int) -> int:
        """How many products equation 5 sets to zero, and equation 6 adds up."""
        vehicles, subframes = self.g_tilde.shape[0], self.q_tilde.shape[0]
        per_subframe = self.g_tilde.nnz + self.h_tilde.nnz * subchannels
        return int(per_subframe * subframes + self.q_tilde.nnz * vehicles)

    @property
    def g_minus(self) -> Matrix:
        return _factor(self.g_tilde, 0)

    @property
    def g_plus(self) -> Matrix:
        return _factor(self.g_tilde, 1)

    @property
    def q_minus(self) -> Matrix:
        return _factor(self.q_tilde, 0)

    @property
    def q_plus(self) -> Matrix:
        return _factor(self.q_tilde, 1)

    @property
    def h_minus(self) -> Matrix:
        return _factor(self.h_tilde, 0)

    @property
    def h_plus(self) -> Matrix:
        return _factor(self.h_tilde, 1)


def _factor(pairs: Matrix, side: int) -> Matrix:
    ends = pairs.sorted_indices().nonzero()[side]
    count = len(ends)
    return csr_array((np.ones(count, np.int32), (np.arange(count), ends)), shape=(count, pairs.shape[0]))


def build_matrices(clustering: "Clustering", subframes: int) -> ConflictMatrices:
    """The matrices of a fleet's clusters, on a pool of this many subframes."""
    entries = np.ones(len(clustering.clusters), bool), clustering.clusters, clustering.starts
    membership: Any = csr_array(entries, shape=(len(clustering.starts) - 1, clustering.count))
    by_cluster = membership.T.tocsr()
    together = membership @ by_cluster
    one_hop = ((membership @ (by_cluster @ membership)) @ by_cluster) > together
    return ConflictMatrices(
        g_tilde=csr_array(triu(together, 1), dtype=np.int32),
        q_tilde=csr_array(np.tri(subframes, k=-1, dtype=np.int32)),
        h_tilde=csr_array(tril(one_hop, -1), dtype=np.int32),
    )
