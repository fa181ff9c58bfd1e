"""Factorisations of ``M D M' + R`` for fixed M and R and a D that changes.

M has three blocks of n columns, and D couples only columns i, n + i and 2n + i. It is given as
``D = V diag(d[0]) V' + diag(0, d[1], d[2])``, where V stacks the diagonal matrices ``v[0]``, ``v[1]``
and ``v[2]``.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from dcalib._validation import Array, Matrix

Solve: TypeAlias = Callable[[Array], Array]

#: A band is used up to this many diagonals and entries, and a general sparse LU beyond.
_MAX_BAND, _MAX_BAND_ENTRIES = 600, 20_000_000
#: Sparse normal equations are formed from at most this many products, or this many per entry.
_MAX_PRODUCTS, _MAX_PRODUCTS_PER_ENTRY = 4_000_000, 50


def normal_equations(
    blocks: list[list[Matrix | None]], R: Matrix | None, dense: bool
) -> DenseNormalEquations | SparseNormalEquations:
    """The equations for the matrix M with these blocks."""
    M = sp.block_array([[b if b is None else sp.csr_array(b) for b in row] for row in blocks])
    if dense:
        return DenseNormalEquations(M.toarray(), R)
    return SparseNormalEquations(sp.csr_array(M), R)


def stays_sparse(A: Matrix, B: Matrix, squares_b: bool) -> bool:
    """Whether the normal equations are affordable: one dense column of A would fill them."""
    if not sp.issparse(A):
        return True
    n = A.shape[0]
    counts = 1.0 + sum(np.bincount(M.indices, minlength=n) for M in (A, B))
    if squares_b:
        counts += np.minimum(np.diff(B.indptr) @ (B != 0), n)
    return counts @ counts <= max(_MAX_PRODUCTS, _MAX_PRODUCTS_PER_ENTRY * (A.nnz + B.nnz + n))


def is_positive_definite(S: Matrix) -> bool:
    """Whether the symmetric matrix `S` has a Cholesky factorisation."""
    try:
        (sparse_cholesky if sp.issparse(S) else np.linalg.cholesky)(S)
    except np.linalg.LinAlgError:
        return False
    return True


def sparse_cholesky(S: Matrix) -> Solve:
    """Factorise a sparse symmetric matrix; raises ``LinAlgError`` unless it is positive definite."""
    from scipy.sparse.linalg import splu

    try:
        lu = splu(
            sp.csc_array(S), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
    except RuntimeError:
        raise np.linalg.LinAlgError("singular matrix") from None
    if not (np.array_equal(lu.perm_r, lu.perm_c) and np.all(lu.U.diagonal() > 0)):
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return lu.solve


def _solve(routine: Callable[..., tuple[Array, int]], factor: Array, right: Array) -> Array:
    return routine(factor, right, lower=1)[0]


def _checked(factor: Array, info: int) -> Array:
    if info:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return factor


def _regularised(diagonal: Array, shift: float) -> Array:
    # A row whose variables all sit on their bounds is empty, and so is its right-hand side.
    return np.where(diagonal > 0, diagonal * (1 + shift), 1.0)


class DenseNormalEquations:
    """One rank-k update with the free columns, then Cholesky."""

    def __init__(self, M: Array, R: Matrix | None) -> None:
        self.M, self.R = M, R
        self._fixed = None if R is None else R.toarray(order="F")
        self._columns = np.ascontiguousarray(M.T).reshape(3, -1, len(M))

    def factorise(self, d: Array, v: Array, shift: float) -> Solve:
        x, y, w = self._columns
        free, root = d > 0, np.sqrt(d)[:, :, None]
        mixed = x + v[1, :, None] * y
        mixed += v[2, :, None] * w
        G = np.concatenate([part[on] * r[on] for part, on, r in zip((mixed, y, w), free, root)])
        N = blas.dsyrk(1.0, G.T, lower=1)
        if self._fixed is not None:
            N += self._fixed
        np.fill_diagonal(N, _regularised(N.diagonal(), shift))
        factor = _checked(*lapack.dpotrf(N, lower=1, overwrite_a=1, clean=0))
        return partial(_solve, lapack.dpotrs, factor)


class SparseNormalEquations:
    """The entries are a fixed linear map of D, so the pattern and the ordering are found once.

    The rows are reordered for a narrow band: use the attributes `M` and `R`, not the arguments.
    """

    def __init__(self, M: Matrix, R: Matrix | None) -> None:
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        m, n = M.shape[0], M.shape[1] // 3
        given, R = R is not None, sp.csr_array((m, m)) if R is None else R
        reach = sum(abs(M[:, k * n : (k + 1) * n]) for k in range(3))
        order = reverse_cuthill_mckee(sp.csr_array(reach @ reach.T + abs(R)), symmetric_mode=True)
        self.M, R = sp.csr_array(M[order]), sp.csr_array(R[order][:, order])
        self.R = R if given else None

        # One term for each pair of entries in columns that D couples, and one for each entry of R.
        blocks = [sp.csc_array(self.M[:, k * n : (k + 1) * n]) for k in range(3)]
        terms = []
        for k, (left, right) in enumerate(product(blocks, repeat=2)):
            row, column, source, value = _column_products(left, right)
            terms.append((row, column, source + k * n, value))
        fixed = sp.coo_array(sp.tril(R))
        terms.append((fixed.row, fixed.col, np.full(fixed.nnz, 9 * n), fixed.data))
        row, column, source, value = map(np.concatenate, zip(*terms, strict=True))
        entries, entry = np.unique(column.astype(np.int64) * m + row, return_inverse=True)
        self._map = sp.csr_array((value, (entry, source)), shape=(len(entries), 9 * n + 1))
        self._column, self._row = np.divmod(entries, m)
        self._diagonal = np.flatnonzero(self._row == self._column)
        self._width = int((self._row - self._column).max()) + 1
        self._place = self._column * self._width + self._row - self._column

    def factorise(self, d: Array, v: Array, shift: float) -> Solve:
        D = v[:, None] * (d[0] * v)
        D[1, 1] += d[1]
        D[2, 2] += d[2]
        values = self._map @ np.append(D, 1.0)
        values[self._diagonal] = _regularised(values[self._diagonal], shift)
        m = len(self._diagonal)
        if self._width > _MAX_BAND or m * self._width > _MAX_BAND_ENTRIES:
            lower = sp.csc_array((values, (self._row, self._column)), shape=(m, m))
            return sparse_cholesky(lower + sp.tril(lower, -1).T)
        band = np.zeros(m * self._width)
        band[self._place] = values
        factor = _checked(*lapack.dpbtrf(band.reshape(m, -1).T, lower=1, overwrite_ab=1))
        return partial(_solve, lapack.dpbtrs, factor)


def _column_products(left: Matrix, right: Matrix) -> tuple[np.ndarray, ...]:
    """All ``(i, j, k, left[i, k] right[j, k])`` with ``i >= j``, for two CSC matrices."""
    column = np.repeat(np.arange(left.shape[1]), np.diff(left.indptr))
    partners = np.diff(right.indptr)[column]
    first = np.repeat(np.arange(left.nnz), partners)
    offset = right.indptr[column] - (np.cumsum(partners) - partners)
    second = np.arange(len(first)) + offset[first]
    lower = left.indices[first] >= right.indices[second]
    first, second = first[lower], second[lower]
    value = left.data[first] * right.data[second]
    return left.indices[first], right.indices[second], column[first], value
