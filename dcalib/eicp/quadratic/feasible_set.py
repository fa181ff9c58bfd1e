"""The polyhedra over which the lifted formulations minimise."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from dcalib._validation import Array, Matrix
from dcalib.convex.sets import ratio_test
from dcalib.eicp.pencil import Pencil
from dcalib.eicp.quadratic.formulas import Point

#: A constraint holds, or is active, within this fraction of its size. Some subproblems are solved
#: by an interior-point method, whose answers never lie exactly on a face.
_TOL = 1e-8

Window = tuple[float, float, float]


def selectors(n: int) -> Point:
    """The matrices that pick each block out of a flat point."""
    identity = sp.eye_array(4 * n + 1, format="csr")
    return Point(*(identity[k * n : (k + 1) * n] for k in range(5)))


class LiftedSet:
    """The points with ``w = A z + B y + C x``, ``e'x = 1``, ``e'y = lam`` and ``x, z, w >= 0``.

    A `sign` adds ``sign y >= 0``. A `window` ``(near, far, radius)`` adds
    ``near <= |lam| <= far`` and ``e'z <= radius^2``. With ``radius >= far`` these imply every
    other bound of Theorem 5, so none of those is written down.
    """

    def __init__(self, pencil: Pencil, sign: int | None, window: Window | None = None) -> None:
        self._pencil, self._sign, self.n = pencil, sign, pencil.n
        x, y, z, w, lam = selectors(pencil.n)
        A, B, C = map(sp.csr_array, pencil.matrices)
        ones = sp.csr_array(np.ones((1, pencil.n)))
        rows = sp.vstack([A @ z + B @ y + C @ x - w, ones @ y - lam, ones @ x], format="csr")
        self.equalities: tuple[Matrix, Array] = rows, np.append(np.zeros(pencil.n + 1), 1.0)
        self.sum_of_z = ones @ z
        signs = [-x, -z, -w] + ([] if sign is None else [-sign * y])
        limits = [] if sign is None or window is None else [-sign * lam, sign * lam, self.sum_of_z]
        self._rows = sp.vstack(signs + limits, format="csr")
        self._signs = np.zeros(len(signs) * pencil.n)
        self.inequalities = self.within(window)

    def within(self, window: Window | None) -> tuple[Matrix, Array]:
        """The inequalities for another window."""
        if window is None:
            return self._rows, self._signs
        near, far, radius = window
        sides = np.append(self._signs, [-near, far, radius * radius])
        # An interior-point method starts badly when a distant limit is left at its own size.
        weights = 1 / np.maximum(np.abs(sides), 1.0)
        return sp.diags_array(weights) @ self._rows, weights * sides

    def box(self, window: Window | None) -> tuple[Array, Array]:
        """The same inequalities, as bounds on a flat point with ``e'z`` appended."""
        n, sign = self.n, self._sign
        low, high = np.zeros(4 * n + 2), np.full(4 * n + 2, math.inf)
        low[-2:] = -math.inf
        if sign != 1:
            low[n : 2 * n], high[n : 2 * n] = -math.inf, 0.0 if sign else math.inf
        if sign and window is not None:
            near, far, radius = window
            low[-2], high[-2] = sorted((sign * near, sign * far))
            high[-1] = radius * radius
        return low, high

    def contains(self, x: Array) -> bool:
        rows, sides = self.equalities
        slack = self._slack(x)
        return bool(np.abs(rows @ x - sides).max() <= slack and self._room(x).min() >= -slack)

    def allows_boost(self, x: Array, z: Array) -> bool:
        slack = self._slack(z)
        return not ((self._room(z) <= slack) & (self._room(x) > 10 * slack)).any()

    def max_step(self, z: Array, d: Array) -> float:
        """The step may use up half of the tolerance, or noise on an active face would stop it."""
        return ratio_test(self._room(z) + self._slack(z) / 2, self.inequalities[0] @ d)

    def tidy(self, x: Array) -> Array:
        p = Point.from_flat(x)
        A, B, C = self._pencil.matrices
        x, y, z = (block / p.x.sum() for block in p[:3])
        return Point(x, y, z, A @ z + B @ y + C @ x, y.sum()).flat()

    def _room(self, x: Array) -> Array:
        return self.inequalities[1] - self.inequalities[0] @ x

    @staticmethod
    def _slack(x: Array) -> float:
        size = float(np.abs(x).max())
        return _TOL * size if math.isfinite(size) else 0.0
