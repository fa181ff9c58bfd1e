"""The lifted DC formulations of the quadratic problem (Niu, Júdice, Le Thi and Pham, 2019)."""

from __future__ import annotations

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from dcalib._validation import Array, as_vector, check_choice, check_number
from dcalib.core.problem import SubproblemError
from dcalib.core.result import Status
from dcalib.eicp.formulation import EicpFormulation
from dcalib.eicp.pencil import norm_inf
from dcalib.eicp.quadratic import formulas
from dcalib.eicp.quadratic.bounds import check_interval, eigenvalue_bounds
from dcalib.eicp.quadratic.feasible_set import LiftedSet, Window, selectors
from dcalib.eicp.quadratic.formulas import Point
from dcalib.eicp.quadratic.pencils import check_sign, quadratic_pencil
from dcalib.eicp.quadratic.start import lifted, starting_eigenvalue, starting_vector
from dcalib.eicp.quadratic.subproblem import Quartic, Subproblem

#: The cone solver stores, and factors, the nonzero entries of all three matrices.
MAX_ENTRIES = 12_000_000

#: The least half-width of a local window, relative to the largest that the published rule gives.
_NARROWEST = 0.05
_MAX_WIDENINGS = 600


class LiftedFormulation(EicpFormulation):
    """What the decompositions share: the objective, the complementarity term and the start."""

    feasible_set: LiftedSet

    def __init__(self, A: Any, B: Any, C: Any, sign: int | None, term: str, rho: float) -> None:
        self._pencil = quadratic_pencil(A, B, C)
        self._sign = sign
        self._bilinear = check_choice(term, "term", ("bilinear", "min")) == "bilinear"
        self.rho_h = check_number(rho, "rho")
        self.n = self._pencil.n
        entries = sum(
            M.nnz if sp.issparse(M) else np.count_nonzero(M) for M in self._pencil.matrices
        )
        if entries > MAX_ENTRIES:
            raise ValueError(
                f"the matrices have {entries:,} nonzero entries, and the limit for a lifted "
                f"formulation is {MAX_ENTRIES:,}; the default method of solve_qeicp has none"
            )

    @property
    def fallbacks(self) -> int:
        """How many subproblems of the last run went to Clarabel."""
        return self._subproblem.fallbacks

    def objective(self, x: Array) -> float:
        """The value of :math:`f`, which is zero at a feasible point only if that is a solution."""
        p = Point.from_flat(x)
        gap = p.x @ p.w if self._bilinear else np.minimum(p.x, p.w).sum()
        return float(formulas.coupling(p) + gap)

    def gradient(self, x: Array) -> Array | None:
        """The gradient of :math:`f`, or None with the min term."""
        if not self._bilinear:
            return None
        p = Point.from_flat(x)
        slope = formulas.coupling_gradient(p)
        return slope._replace(x=slope.x + p.w, w=p.x).flat()

    def subgradient_h(self, x: Array) -> Array:
        """A subgradient of :math:`h`."""
        p = Point.from_flat(x)
        term = formulas.bilinear_h_gradient if self._bilinear else formulas.min_h_subgradient
        return self._coupling_h_gradient(p).flat() + term(p).flat() + self.rho_h * x

    def begin(self, x0: Any) -> Array:
        """Check a flat point, or take ``starting_point`` for None."""
        self._subproblem.reset()
        if x0 is None:
            return self.lift(starting_vector(self._pencil))
        return as_vector(x0, "x0, the point (x, y, z, w, lambda),", 4 * self.n + 1)

    def lift(self, x: Array) -> Array:
        r"""The point :math:`(x, \lambda x, \lambda^2 x, w, \lambda)`, with :math:`x^\top w = 0`."""
        return lifted(self._pencil, x, starting_eigenvalue(self._pencil, x, self._sign))

    def eigenvector(self, point: Array) -> Array:
        """The block :math:`x` of a point."""
        return point[: self.n]

    def eigenvalue(self, point: Array) -> float:
        r"""The entry :math:`\lambda` of a point."""
        return float(point[-1])

    @abstractmethod
    def _coupling_h_gradient(self, p: Point) -> Point: ...

    def _quartics(self) -> list[Quartic]:
        return []

    @cached_property
    def _subproblem(self) -> Subproblem:
        pick = selectors(self.n)
        hessian = (pick.x + pick.w).T @ (pick.x + pick.w) * (0.5 if self._bilinear else 0.0)
        return Subproblem(self.feasible_set, hessian, self._quartics())

    def _diagonal(self, weights: Point) -> Array:
        """The diagonal of the Hessian that g has from `rho` and the quadratic coupling terms."""
        return np.append(np.repeat(weights[:4], self.n), weights.lam) + self.rho_h

    def _modulus(self, without_w: float) -> float:
        """A modulus of g from one that ignores w, which the other blocks determine."""
        stretch = sum(norm_inf(M) * float(abs(M).sum(axis=0).max()) for M in self._pencil.matrices)
        return self.rho_h + without_w / (1 + stretch)


class DCSOS(LiftedFormulation):
    r"""The lifted quadratic problem, split into two convex sums of squares.

    .. math:: \min\; \|y - \lambda x\|^2 + \|z - \lambda y\|^2 + x^\top w \quad \text{over} \quad
              w = A z + B y + C x, \;\; e^\top x = 1, \;\; e^\top y = \lambda, \;\; x, z, w \ge 0.

    The points with value zero are the solutions. A point is flat, in the order
    :math:`(x, y, z, w, \lambda)`. The decomposition needs no bound and no parameter. Each
    subproblem is solved by Newton's method on the last active set or, where that fails or the
    problem is large, as a second-order cone program.

    Parameters
    ----------
    A, B, C : array_like or sparse matrix
        The matrices, used as given.
    sign : {+1, -1}, optional
        Keep :math:`y`, and so :math:`\lambda`, to this sign. By default both are free.
    term : {"bilinear", "min"}
        With ``"min"``, :math:`\sum_i \min(x_i, w_i)` takes the place of :math:`x^\top w`.
    rho : float
        Add :math:`\rho \|\cdot\|^2 / 2` to both parts, which makes room for inertia.

    Examples
    --------
    >>> import dcalib
    >>> matrices = [[1, 0], [0, 1]], [[0, 1], [2, 0]], [[-1, -3], [-3, -1]]
    >>> problem = dcalib.eicp.quadratic.DCSOS(*matrices)
    >>> r = dcalib.minimize(problem, None, "bdca")
    >>> round(problem.eigenvalue(r.x), 2), r.fun < 1e-6
    (1.33, True)
    """

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any,
        *,
        sign: int | None = None,
        term: str = "bilinear",
        rho: float = 0.0,
    ) -> None:
        super().__init__(A, B, C, None if sign is None else check_sign(sign), term, rho)
        self.feasible_set = LiftedSet(self._pencil, self._sign)
        # The Hessian of g dominates that of y'y + z'z + lam^2 + (|x + y|^2 + |y + z|^2) / 4.
        self.rho_g = self._modulus(1 / 3)

    def solve_subproblem(self, slope: Array, start: Array) -> Array:
        """Minimise a convex quartic over the polyhedron."""
        return self._subproblem.solve(slope, start, self._diagonal(Point(0, 2, 2, 0, 0)))

    def _coupling_h_gradient(self, p: Point) -> Point:
        return formulas.sos_h_gradient(p)

    def _quartics(self) -> list[Quartic]:
        """The four squares of ``formulas.sos_g``."""
        n = self.n
        x, y, z, _, lam = selectors(n)
        terms = [
            ([lam, x], np.zeros(n + 1), 1.0),
            ([lam, y], np.zeros(n + 1), 1.0),
            ([0 * lam, 2 * lam, y + x, y + z], np.append(2.0, np.zeros(2 * n + 1)), 1 / 16),
            ([2 * lam, y - x, y - z], np.append(2.0, np.zeros(2 * n)), 1 / 16),
        ]
        return [Quartic(sp.vstack(rows).tocsr(), offset, weight) for rows, offset, weight in terms]


class Universal(LiftedFormulation):
    r"""The objective of ``DCSOS``, split by adding and subtracting a large enough quadratic.

    .. math:: g = \tfrac14 \|x + w\|^2 + \|y\|^2 + \|z\|^2
              + \tfrac{\rho_1}2 \|(x, y, z, \lambda)\|^2 + \tfrac{\rho_2}2 \|(x, y, \lambda)\|^2,
              \qquad h = g - f.

    With :math:`\rho_1 = 2 (p + 1)^2` and :math:`\rho_2 = 6 p^2 + 4 p + 2`, :math:`h` is convex
    where :math:`y` has one sign, :math:`|\lambda| \le p` and :math:`e^\top z \le p^2`. These join
    the constraints. Each subproblem is a quadratic program, and the steps shrink like
    :math:`1 / p^2`.

    Parameters
    ----------
    A, B, C : array_like or sparse matrix
        The matrices, used as given.
    sign : {+1, -1}
        The sign of :math:`y` and :math:`\lambda`.
    term : {"bilinear", "min"}
        With ``"min"``, :math:`\sum_i \min(x_i, w_i)` takes the place of :math:`x^\top w`, and
        :math:`g` loses its first term.
    local : bool
        The local decomposition: each step keeps :math:`\lambda` within 1 of its current value, and
        takes :math:`p` from that window. A window is widened until it holds a feasible point.
    bounds : (float, float), optional
        Bounds :math:`l \le \lambda \le u`, with :math:`p = \max(|l|, |u|)`. The default is
        ``eigenvalue_bounds``, which needs a positive definite `A`.
    rho : float
        Add :math:`\rho \|\cdot\|^2 / 2` to both parts, which makes room for inertia.

    Examples
    --------
    >>> import dcalib
    >>> matrices = [[1, 0], [0, 1]], [[0, 1], [2, 0]], [[-1, -3], [-3, -1]]
    >>> problem = dcalib.eicp.quadratic.Universal(*matrices, local=True)
    >>> r = dcalib.minimize(problem, None, "bdca")
    >>> round(problem.eigenvalue(r.x), 2), r.fun < 1e-6
    (1.33, True)
    """

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any,
        *,
        sign: int = 1,
        term: str = "bilinear",
        local: bool = False,
        bounds: tuple[float, float] | None = None,
        rho: float = 0.0,
    ) -> None:
        self._side = check_sign(sign)
        super().__init__(A, B, C, self._side, term, rho)
        if bounds is None:
            bounds = eigenvalue_bounds(*self._pencil.matrices)
            bounds = bounds if bounds[0] <= bounds[1] else (0.0, 0.0)
        # From here on the bounds are those of sign * lam.
        self._lower, self._upper = sorted(self._side * end for end in check_interval(bounds))
        radius = max(-self._lower, self._upper)
        self._whole: Window = max(self._lower, 0.0), max(self._upper, 0.0), radius
        self._local = bool(local)
        self.feasible_set = LiftedSet(self._pencil, self._side, self._whole)
        self.rho_g = self._modulus(formulas.universal_weights(0 if local else radius).z)
        self._tangent: Point | None = None

    def solve_subproblem(self, slope: Array, start: Array) -> Array:
        """Solve the quadratic program, for the local decomposition on the last tangent's window."""
        if not self._local:
            return self._solve_within(self._whole, slope, start)
        p = self._tangent or Point.from_flat(start)
        first = formulas.universal_h_gradient(p, self._window(p)[2]).flat()
        for widening in range(_MAX_WIDENINGS):
            window = self._window(p, 4.0**widening)
            change = formulas.universal_h_gradient(p, window[2]).flat() - first
            try:
                return self._solve_within(window, slope + change, start)
            except SubproblemError:
                if window == self._whole:
                    raise
        raise SubproblemError(Status.INFEASIBLE, "No local window holds a feasible point.")

    def finish(self, x: Array) -> None:
        """Forget the last tangent."""
        self._tangent = None

    def _coupling_h_gradient(self, p: Point) -> Point:
        self._tangent = p
        return formulas.universal_h_gradient(p, self._window(p)[2])

    def _window(self, p: Point, widening: float = 1.0) -> Window:
        """The range of ``|lam|`` and the radius for a step from `p`."""
        if not self._local:
            return self._whole
        near, far, radius = self._whole
        centre = min(max(self._side * float(p.lam), near), far)
        half = min(1.0, (centre - self._lower) / 2, (self._upper - centre) / 2)
        half = widening * max(half, _NARROWEST * min(1.0, radius))
        # Descent needs p itself in the window, and e'z is tied to lam^2 only at a solution.
        reach = max(centre + half, math.sqrt(max(p.z.sum(), 0.0)))
        return max(centre - half, near), min(centre + half, far), min(reach, radius)

    def _solve_within(self, window: Window, slope: Array, start: Array) -> Array:
        diagonal = self._diagonal(formulas.universal_weights(window[2]))
        return self._subproblem.solve(slope, start, diagonal, window)
