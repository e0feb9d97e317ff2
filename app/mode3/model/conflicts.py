"""The paper's conflict matrices: who may not share a subframe, and who may not share a subchannel."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array, tril, triu

from mode3.model.arrays import Ints

Matrix = csr_array
_MOST_CACHED_VEHICLES = 2000  # whose pairs take 16 MB at most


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


def build_matrices(membership: Matrix, subframes: int, among: Ints | None = None) -> ConflictMatrices:
    """The matrices of a vehicles × clusters membership, or their rows and columns for some vehicles."""
    everyone = membership.astype(bool)
    touching = everyone.T @ everyone
    chosen = everyone if among is None else everyone[among]
    by_cluster = chosen.T.tocsr()
    together = chosen @ by_cluster
    one_hop = ((chosen @ touching) @ by_cluster) > together
    return ConflictMatrices(
        g_tilde=csr_array(triu(together, 1), dtype=np.int32),
        q_tilde=csr_array(np.tri(subframes, k=-1, dtype=np.int32)),
        h_tilde=csr_array(tril(one_hop, -1), dtype=np.int32),
    )


def cached_matrices(membership: Matrix, subframes: int, among: Ints) -> ConflictMatrices:
    """The same, shared between callers, since named clusters seldom change from one window to the next."""
    if len(among) > _MOST_CACHED_VEHICLES:
        return build_matrices(membership, subframes, among)
    arrays = (array.astype(np.int32).tobytes() for array in (membership.indptr, membership.indices, among))
    return _cached(membership.shape, subframes, *arrays)


@lru_cache(maxsize=4)
def _cached(shape: tuple[int, int], subframes: int, *arrays: bytes) -> ConflictMatrices:
    starts, clusters, among = (np.frombuffer(raw, np.int32).copy() for raw in arrays)
    return build_matrices(
        csr_array((np.ones(len(clusters)), clusters, starts), shape=shape), subframes, among
    )
