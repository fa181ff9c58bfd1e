"""The storage in which a pair of symmetric matrices is quickest to work with."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from dcalib._validation import Array, Matrix

# A product with a small or well-filled matrix is quicker in dense storage.
_SMALLEST_SPARSE_ORDER = 150
_SPARSE_FILL = 0.1


def diagonal_of(M: Matrix) -> Array | None:
    """The diagonal of `M` if it has no other nonzero entries, else None."""
    diagonal = M.diagonal()
    entries = M.data if sp.issparse(M) else M
    return diagonal if np.count_nonzero(entries != 0) == np.count_nonzero(diagonal) else None


def compact(M: Matrix) -> Matrix:
    """The symmetric `M` in CSR storage if it is mostly zeros, else as it is."""
    n = M.shape[0]
    if sp.issparse(M) or n < _SMALLEST_SPARSE_ORDER:
        return M
    rows = M.T if M.flags.f_contiguous else M
    filled = rows != 0
    if np.count_nonzero(filled) > _SPARSE_FILL * n * n:
        return rows
    flat = np.flatnonzero(filled)
    starts = np.searchsorted(flat, np.arange(n + 1) * n)
    return sp.csr_array((rows.take(flat), flat % n, starts), shape=(n, n))


def alike(A: Matrix, B: Matrix) -> tuple[Matrix, Matrix]:
    """Both symmetric matrices sparse, unless one was given dense and is better so."""
    A, B = compact(A), compact(B)
    if sp.issparse(A) == sp.issparse(B):
        return A, B
    return (A.toarray(), B) if sp.issparse(A) else (A, B.toarray())


def scale_both_sides(M: Matrix, weights: Array) -> Matrix:
    """The matrix ``diag(weights) M diag(weights)``."""
    if not sp.issparse(M):
        return weights[:, None] * M * weights
    data = np.repeat(weights, np.diff(M.indptr)) * M.data * weights[M.indices]
    return sp.csr_array((data, M.indices.copy(), M.indptr.copy()), shape=M.shape)
