"""Factorisations of ``M D M' + R`` for fixed M and R and a D that changes.

M has three blocks of n columns, for x, y and w. D couples only the columns i, n + i and 2n + i, so
it is given as an array of shape (3, 3, n).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from dcalib._validation import Array, Matrix
from dcalib.convex.cholesky import Faces, Solver, band_order

#: A band is used up to this many diagonals and entries, and a general sparse LU beyond.
_MAX_BAND, _MAX_BAND_ENTRIES = 600, 20_000_000
#: Sparse normal equations are formed from at most this many products, or this many per entry.
_MAX_PRODUCTS, _MAX_PRODUCTS_PER_ENTRY = 4_000_000, 50
#: Up to this many entries, a dense product costs less than the overhead of a sparse one.
_SMALL = 40_000
#: The relative shift of the diagonal that keeps dependent rows from stopping a factorisation.
SHIFT = 1e-14


def stays_sparse(A: Matrix, B: Matrix, squares_b: bool) -> bool:
    """Whether the normal equations are affordable: one dense column of A would fill them.

    With `squares_b`, M also holds ``B'B``, which one dense row of B would fill.
    """
    if not sp.issparse(A):
        return True
    n = A.shape[0]
    counts = 1.0 + sum(np.bincount(M.indices, minlength=n) for M in (A, B))
    if squares_b:
        counts += np.minimum(np.diff(B.indptr) @ (B != 0), n)
    return counts @ counts <= max(_MAX_PRODUCTS, _MAX_PRODUCTS_PER_ENTRY * (A.nnz + B.nnz + n))


class DenseNormalEquations:
    """For a dense A. The blocks for x and w, which hold only B, stay sparse if they can."""

    def __init__(self, M: Matrix, R: Matrix | None) -> None:
        self._n = n = M.shape[1] // 3
        self.M, self.R = _cheapest(M, 0.4), None if R is None else _cheapest(R, 0.4)
        self._fixed = None if R is None else R.toarray()
        self._y = M[:n, n : 2 * n].toarray()
        self._x, self._w = (_cheapest(M[:, k * n : (k + 1) * n], 0.05) for k in (0, 2))

    def factorise(self, D: Array) -> Solver:
        n, x, y, w = self._n, self._x, self._y, self._w
        by_x, by_y, by_w = (x * D[0, k] + w * D[2, k] for k in range(3))
        N = by_x @ x.T + by_w @ w.T
        N = N.toarray(order="C") if sp.issparse(N) else np.ascontiguousarray(N)
        if self._fixed is not None:
            N += self._fixed
        # Only the lower triangle is read, and the block for y is zero below its first n rows.
        cross = by_y @ y.T
        N[:, :n] += cross
        N[:n, :n] += cross[:n].T
        N[:n, :n] += blas.dsyrk(1.0, (y * np.sqrt(D[1, 1])).T, trans=1).T
        np.fill_diagonal(N, _regularised(N.diagonal()))
        factor = _checked(*lapack.dpotrf(N.T, lower=0, overwrite_a=1, clean=0))
        return partial(_solve, lapack.dpotrs, factor, 0)


class SparseNormalEquations:
    """The entries are a fixed linear map of D, so the pattern and the ordering are found once.

    The rows are reordered for a narrow band: use the attributes `M` and `R`, not the arguments.
    """

    def __init__(self, M: Matrix, R: Matrix | None) -> None:
        m, n = M.shape[0], M.shape[1] // 3
        fixed = sp.csr_array((m, m)) if R is None else R
        reach = sum(abs(M[:, k * n : (k + 1) * n]) for k in range(3))
        order = band_order(sp.csr_array(reach @ reach.T + abs(fixed)))
        self.M, fixed = sp.csr_array(M[order]), sp.csr_array(fixed[order][:, order])
        self.R = None if R is None else fixed

        # One term for each pair of entries in columns that D couples, and one for each entry of R.
        blocks = [sp.csc_array(self.M[:, k * n : (k + 1) * n]) for k in range(3)]
        terms = []
        for k, (left, right) in enumerate(product(blocks, repeat=2)):
            row, column, source, value = _column_products(left, right)
            terms.append((row, column, source + k * n, value))
        lower = sp.coo_array(sp.tril(fixed))
        terms.append((lower.row, lower.col, np.full(lower.nnz, 9 * n), lower.data))
        row, column, source, value = map(np.concatenate, zip(*terms, strict=True))
        entries, entry = np.unique(column.astype(np.int64) * m + row, return_inverse=True)
        self._map = sp.csr_array((value, (entry, source)), shape=(len(entries), 9 * n + 1))
        self._column, self._row = np.divmod(entries, m)
        self._diagonal = np.flatnonzero(self._row == self._column)
        self._width = int((self._row - self._column).max()) + 1
        self._place = self._column * self._width + self._row - self._column

    def factorise(self, D: Array) -> Solver:
        values, m = self._map @ np.append(D, 1.0), len(self._diagonal)
        values[self._diagonal] = _regularised(values[self._diagonal])
        if self._width > _MAX_BAND or m * self._width > _MAX_BAND_ENTRIES:
            lower = sp.csr_array((values, (self._row, self._column)), shape=(m, m))
            return partial(np.apply_along_axis, Faces(lower, np.arange(m)).factor(), 0)
        band = np.zeros(m * self._width)
        band[self._place] = values
        factor = _checked(*lapack.dpbtrf(band.reshape(m, -1).T, lower=1, overwrite_ab=1))
        return partial(_solve, lapack.dpbtrs, factor, 1)


def _cheapest(M: Matrix, density: float) -> Matrix:
    """A sparse matrix as it is, or dense if it is small or has more than this density."""
    size = M.shape[0] * M.shape[1]
    return M.toarray() if size <= _SMALL or M.nnz > density * size else M


def _solve(routine: Callable[..., Array], factor: Array, lower: int, right: Array) -> Array:
    return routine(factor, right, lower=lower)[0]


def _checked(factor: Array, info: int) -> Array:
    if info:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return factor


def _regularised(diagonal: Array) -> Array:
    return np.where(diagonal > 0, diagonal * (1 + SHIFT), 1.0)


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
