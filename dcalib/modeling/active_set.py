"""Warm-started solves of a quadratic or linear program whose linear term keeps changing."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import get_lapack_funcs
from scipy.sparse.linalg import splu

from dcalib._validation import Array, Matrix

_GUESSES = 6
_REFINEMENTS = 4
_REGULARISATION = 1e-9
_TOLERANCE = 1e-10
_DENSE_ORDER = 150
_MAX_DENSE_ORDER = 3000


class ActiveSet:
    """Minimise ``z'Pz / 2 + q'z`` subject to ``A z <= b``, with equality in the first rows.

    This is the primal-dual active-set method: solve with the last solution's active rows as
    equalities, add the rows that are violated, drop those with a negative multiplier, and repeat.
    While the active set stays the same, so does the factorisation. The method can cycle, so it
    stops after a few guesses, and an answer is returned only if it passes the KKT conditions.
    """

    def __init__(self, P: Matrix, A: Matrix, b: Array, equalities: int) -> None:
        n, m = P.shape[0], b.size
        self._n = n
        kkt = sp.block_array([[P, A.T], [A, None]], format="csr")
        # Equilibrate, so that one regularisation and one tolerance suit every row.
        rows, scale = np.repeat(np.arange(n + m), np.diff(kkt.indptr)), np.ones(n + m)
        for _ in range(3):
            largest = np.zeros(n + m)
            np.maximum.at(largest, rows, np.abs(kkt.data))
            factor = 1 / np.sqrt(np.where(largest > 0, largest, 1))
            kkt.data *= factor[rows] * factor[kkt.indices]
            scale *= factor
        self._kkt, self._sizes, self._scale, self._b = kkt, abs(kkt), scale, b * scale[n:]
        #: The unknowns and the equalities are always in the linear system.
        self._always = np.arange(n + m) < n + equalities
        self._shift = np.where(np.arange(n + m) < n, _REGULARISATION, -_REGULARISATION)
        self._factored = np.zeros(n + m, dtype=bool)
        self._solve: Callable[[Array], Array] | None = None
        self.reset()

    def reset(self) -> None:
        """Forget the last solution."""
        self._point, self._working = np.zeros(self._scale.size), self._always.copy()

    def adopt(self, z: Array, multipliers: Array, slacks: Array) -> None:
        """Start from an interior-point solver's answer."""
        self._point = np.concatenate([z, multipliers]) / self._scale
        self._working = self._always.copy()
        self._working[self._n :] |= self._point[self._n :] > slacks * self._scale[self._n :]

    def solve(self, q: Array) -> Array | None:
        """The minimiser for the linear term `q`, or None where the guesses did not find it."""
        n, working = self._n, self._working
        right = np.concatenate([-q * self._scale[:n], self._b])
        for _ in range(_GUESSES):
            if not self._factor(working):
                return None
            assert self._solve is not None
            # Refinement from the last solution also settles the directions that are not unique.
            point = np.where(working, self._point, 0.0)
            residual = right - self._kkt @ point
            for _ in range(_REFINEMENTS):
                point[working] += self._solve(residual[working])
                residual = right - self._kkt @ point
                sizes = self._sizes @ np.abs(point) + np.abs(right)
                tolerance = _TOLERANCE * sizes
                tolerance[:n] += 1e-3 * tolerance[:n].max()
                tolerance[n:] += 1e-3 * _TOLERANCE * np.abs(point[:n]).max()
                if solved := bool(np.all(np.abs(residual[working]) <= tolerance[working] / 10)):
                    break
            negative = point < -1e-3 * _TOLERANCE * sizes[:n].max()
            wrong = np.where(working, negative & ~self._always, residual < -tolerance)
            if not wrong.any():
                # Along an unbounded direction the point runs off, and carries the tolerance along.
                steady = np.abs(residual[:n]).max() <= 1e-8 * np.abs(right).max()
                if not (solved and steady):
                    return None
                self._point, self._working = point, working
                return point[:n] * self._scale[:n]
            working = working ^ wrong
        return None

    def _factor(self, working: Any) -> bool:
        if not np.array_equal(working, self._factored):
            self._factored, self._solve = working, None
            block, order = self._kkt[working][:, working], int(working.sum())
            if order <= _DENSE_ORDER or (order <= _MAX_DENSE_ORDER and block.nnz > order**2 / 20):
                matrix = block.toarray()
                matrix[np.diag_indices(order)] += self._shift[working]
                factor, back = get_lapack_funcs(("getrf", "getrs"), (matrix,))
                lu, pivots, singular = factor(matrix.T, overwrite_a=True)
                self._solve = None if singular else lambda r: back(lu, pivots, r)[0]
            else:
                matrix = (block + sp.diags_array(self._shift[working])).tocsc()
                try:
                    options = {"SymmetricMode": True}
                    self._solve = splu(matrix, "MMD_AT_PLUS_A", 0.0, options=options).solve
                except RuntimeError:  # a pivot was lost to rounding
                    return False
        return self._solve is not None
