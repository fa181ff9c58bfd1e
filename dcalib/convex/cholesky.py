"""Cholesky factorisations of the principal submatrices of one symmetric matrix."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.linalg import LinAlgError, lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from dcalib._validation import Array, Matrix

Mask: TypeAlias = NDArray[np.bool_]
Index: TypeAlias = NDArray[np.intp]
Solver: TypeAlias = Callable[[Array], Array]

# LAPACK's band routine beats SuperLU until the band holds this many times the nonzeros.
_BAND_FILL = 40


def band_order(matrix: Matrix) -> Index | None:
    """An ordering that gathers a sparse symmetric matrix near its diagonal; None if dense."""
    if not sp.issparse(matrix):
        return None
    return reverse_cuthill_mckee(matrix, symmetric_mode=True).astype(np.intp)


def factorization_work(matrix: Matrix, order: Any) -> float:
    """A rough price of factoring a sparse matrix: the entries that products could visit meanwhile.

    The front at a step of the elimination holds the later rows that earlier columns have touched.
    A band solver pays for each front, and a dissection of a mesh mainly for the widest.
    """
    rows, columns = _positions(matrix, order)
    first = np.arange(order.size)
    np.minimum.at(first, rows, columns)
    fronts = np.cumsum(np.bincount(first, minlength=order.size) - 1.0)
    return float(min(fronts @ fronts / 10, 12 * fronts.max() ** 3)) + 20.0 * matrix.nnz


def _positions(matrix: Matrix, order: Index) -> tuple[Index, Index]:
    rank = np.empty_like(order)
    rank[order] = np.arange(order.size)
    return np.repeat(rank, np.diff(matrix.indptr)), rank[matrix.indices]


class Faces:
    """Factors principal submatrices of a symmetric ``ndarray`` or ``csr_array``.

    `order` is the `band_order` of the matrix, or of one with the same pattern.
    """

    def __init__(self, matrix: Matrix, order: Index | None = None) -> None:
        self.matrix = matrix
        self.order = band_order(matrix) if order is None else order
        self.factorizations = 0
        if self.order is not None:
            rows, columns = _positions(matrix, self.order)
            lower = rows >= columns
            self._lower = rows[lower], columns[lower], matrix.data[lower]

    def factor(self, free: Mask | None = None, diagonal: Array | None = None) -> Solver:
        """A solver for the rows and columns `free` of ``matrix + diag(diagonal)``.

        It takes and returns vectors of full length, with zeros outside `free`. Raises
        ``LinAlgError`` if the submatrix is not positive definite.
        """
        n = self.matrix.shape[0]
        free = np.ones(n, dtype=bool) if free is None else free
        index = np.flatnonzero(free) if self.order is None else self.order[free[self.order]]
        if not index.size:
            return np.zeros_like
        self.factorizations += 1
        extra = 0.0 if diagonal is None else diagonal[index]
        if self.order is None:
            inner = self._dense(index, extra)
        else:
            inner = self._sparse(free[self.order], index.size, extra)

        def solve(rhs: Array) -> Array:
            solution = np.zeros(n)
            solution[index] = inner(rhs[index])
            return solution

        return solve

    def _dense(self, index: Index, extra: Array | float) -> Solver:
        block = self.matrix.take(index, axis=0).take(index, axis=1)
        block.flat[:: index.size + 1] += extra
        factor, info = lapack.dpotrf(block.T, lower=True, clean=False, overwrite_a=True)
        _require(info == 0)
        return lambda rhs: lapack.dpotrs(factor, rhs, lower=True)[0]

    def _sparse(self, kept: Mask, size: int, extra: Array | float) -> Solver:
        rows, columns, values = self._lower
        inside = kept[rows] & kept[columns]
        place = np.cumsum(kept) - 1
        rows, columns, values = place[rows[inside]], place[columns[inside]], values[inside]
        offsets = rows - columns
        height = int(offsets.max(initial=0)) + 1
        if height * size <= _BAND_FILL * values.size:
            band = np.zeros((height, size), order="F")
            band[offsets, columns] = values
            band[0] += extra
            factor, info = lapack.dpbtrf(band, lower=True, overwrite_ab=True)
            _require(info == 0)
            return lambda rhs: lapack.dpbtrs(factor, rhs, lower=True)[0]
        halved = np.where(offsets == 0, values / 2, values)
        lower = sp.csc_array((halved, (rows, columns)), shape=(size, size))
        block = sp.csc_array(lower + lower.T + sp.diags_array(np.zeros(size) + extra))
        _require(block.diagonal().min() > 0)
        try:
            lu = splu(block, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise LinAlgError("the matrix is singular") from error
        # With no row exchanges the pivots have the signs of the eigenvalues (Sylvester's law).
        _require(np.array_equal(lu.perm_r, lu.perm_c) and lu.U.diagonal().min() > 0)
        return lu.solve


def _require(definite: bool) -> None:
    if not definite:
        raise LinAlgError("the matrix is not positive definite")
