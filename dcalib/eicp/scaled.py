"""A pencil scaled to unit size, with the operations that Newton's method and the path need."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from dcalib._validation import Array, Matrix
from dcalib.eicp.linear_solve import DenseSystem, Factors, Mask, SparseSystem
from dcalib.eicp.pencil import Pencil


class ScaledPencil:
    """``P(lam) = sum(lam^k M_k)``, with norms near 1; the caller's eigenvalue is ``unit * lam``.

    The scale factors are powers of two, so scaling loses no digit.
    """

    def __init__(self, pencil: Pencil) -> None:
        self.n = pencil.n
        sizes = {k: math.frexp(size)[1] for k, size in enumerate(pencil.norms) if size}
        top = max(sizes, default=0)
        unit = max(((sizes[k] - sizes[top]) // (top - k) for k in sizes if k < top), default=0)
        unit = min(max(unit, -1020), 1020)
        self.unit = math.ldexp(1.0, unit)
        self.matrices = [
            _times_power_of_two(_compact(M), (k - top) * unit - sizes.get(top, 0))
            for k, M in enumerate(pencil.coefficients)
        ]
        self._diagonals = np.array([M.diagonal() for M in self.matrices])
        row_sums = np.array([abs(M) @ np.ones(self.n) for M in self.matrices])
        self._off_diagonals = np.maximum(row_sums - np.abs(self._diagonals), 0.0)

    @cached_property
    def system(self) -> DenseSystem | SparseSystem:
        """The linear algebra behind ``factor``."""
        sparse = all(sp.issparse(M) for M in self.matrices)
        return (SparseSystem if sparse else DenseSystem)(self.matrices)

    def apply(self, lam: float, x: Array) -> tuple[Array, Array]:
        """``P(lam) x`` and its derivative in `lam`."""
        slope = self.matrices[-1] @ x
        value = lam * slope + self.matrices[-2] @ x
        for M in self.matrices[-3::-1]:
            slope = lam * slope + value
            value = lam * value + M @ x
        return value, slope

    def row_sizes(self, lam: float) -> Array:
        """About the absolute row sums of ``P(lam)``: the rates at which to compare w with x."""
        powers = self._powers(lam)
        return np.abs(powers @ self._diagonals) + np.abs(powers) @ self._off_diagonals + 1e-30

    def factor(self, lam: float, diagonal: Array, support: Mask | None = None) -> Factors | None:
        """The LU factors of ``P(lam) + diag(diagonal)`` on `support`; None if it is singular."""
        return self.system.factor(list(self._powers(lam)), diagonal, support)

    def _powers(self, lam: float) -> Array:
        return np.float64(lam) ** np.arange(len(self.matrices))


def _compact(M: Matrix) -> Matrix:
    """Store a dense array that is mostly zeros as a sparse one."""
    if sp.issparse(M) or len(M) < 100 or np.count_nonzero(M) > 0.03 * M.size:
        return M
    return sp.csr_array(M)


def _times_power_of_two(M: Matrix, exponent: int) -> Matrix:
    if sp.issparse(M):
        return sp.csr_array((np.ldexp(M.data, exponent), M.indices, M.indptr), shape=M.shape)
    return np.ldexp(M, exponent)
