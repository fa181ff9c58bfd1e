"""The warm-started subproblem solver: a semismooth Newton method on the dual.

Given the multipliers, the minimiser of the Lagrangian has a closed form and meets every KKT
condition but the equations. Newton's method solves those. When the face changes too much for it, an
interior-point method with the same linear algebra takes over, and hands back to it for exact zeros.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from dcalib._validation import Array
from dcalib.eicp.asymmetric.interior import cold_start, interior_point, warm_start
from dcalib.eicp.asymmetric.optimality import Conditions, Linearisation
from dcalib.eicp.asymmetric.subproblem import Subproblem

#: Newton's method stops at this relative infeasibility.
_TARGET = 1e-10
#: An answer is returned only if it meets the KKT conditions to this relative error.
_KKT_TOL = 1e-9
_WARM_STEPS = 12
_FINISHING_STEPS = 8
#: Beyond this relative infeasibility, a point is no better than a cold start.
_FAR = 1.0
#: A factorisation is used again while the face stays and each step gains this factor.
_REUSE = 0.02
#: How far a bound variable may give, as a share of the residual near it.
_GIVE = 2e-3
_MAX_TRIALS = 12
#: A line search ends when this share of the derivative is left.
_FLAT = 0.3


class Iterate(NamedTuple):
    """Multipliers, the linear term g of their Lagrangian, its minimiser and the residual.

    g is updated by increments, not recomputed from `theta`. Its terms cancel when A is large, and
    so their rounding error perturbs the slope once, not the residual at every step.
    """

    theta: Array
    g: Array
    point: Array
    residual: Array


class StructuredSolver:
    """Solves a sequence of subproblems, each from the multipliers and factors of the last."""

    def __init__(self, program: Subproblem) -> None:
        self.conditions = Conditions(program)
        self.reset()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_system": None}

    def reset(self) -> None:
        """Forget the warm start and the counts."""
        #: The subproblems solved by the "newton" and "interior" stages, and Newton's own "steps"
        #: and "factorisations".
        self.counts: Counter[str] = Counter()
        self._system: Linearisation | None = None
        self._theta = self._slope = self._point = np.zeros(0)
        self._free: np.ndarray = np.zeros(0, dtype=bool)

    def solve(self, slope: Array) -> Array | None:
        """The lifted minimiser, or None if no stage met the KKT conditions."""
        with np.errstate(all="ignore"):
            for stage, point, theta in self._candidates(slope):
                if self.conditions.error(point, theta, slope) <= _KKT_TOL:
                    self.counts[stage] += 1
                    self._theta, self._slope, self._point = theta, slope, point
                    return point
        self._system = None
        return None

    def restore(self, point: Array) -> Array | None:
        """Project `point` onto the face of the last solution; None if it is not near that face."""
        if self._system is None:
            return None
        bound = self._point == 0
        if np.abs(point[bound]).max(initial=0.0) > 1e-6 * point.max():
            return None
        point = np.where(bound, 0.0, point)
        residual = self.conditions.residual(point, self._theta)
        residual[-3:] = 0
        residual[:-5] *= self.conditions.constraint_rows
        return np.where(bound, 0.0, point + self._system.response(self._system.step(residual)))

    def _candidates(self, slope: Array) -> Iterator[tuple[str, Array, Array]]:
        """Each stage's name, point and multipliers, from the cheapest stage to the dearest."""
        conditions, system = self.conditions, self._system
        if system and np.abs(slope - self._slope).max() <= np.abs(slope).max():
            with suppress(np.linalg.LinAlgError):
                last = self._newton(self._predict(system, slope), _WARM_STEPS)
                yield "newton", last.point, last.theta
                if conditions.infeasibility(last.point, last.residual) < _FAR:
                    start = last.point, last.theta, self._bounds(last), self._distance(last, 1e-9)
                    yield from self._from_inside(slope, warm_start(conditions, *start))
        with suppress(np.linalg.LinAlgError):
            yield from self._from_inside(slope, cold_start(conditions, slope))

    def _from_inside(
        self, slope: Array, start: tuple[Array, Array, Array]
    ) -> Iterator[tuple[str, Array, Array]]:
        point, theta, g = interior_point(self.conditions, slope, *start, _TARGET)
        with suppress(np.linalg.LinAlgError):
            first = self._evaluate(theta, g)
            self._linearise(first)
            last = self._newton(first, _FINISHING_STEPS)
            yield "interior", last.point, last.theta
        yield "interior", point, theta

    def _evaluate(self, theta: Array, g: Array) -> Iterate:
        point = self.conditions.minimiser(g, theta[-3:])
        return Iterate(theta, g, point, self.conditions.residual(point, theta))

    def _predict(self, system: Linearisation, slope: Array) -> Iterate:
        """Move the multipliers as the last face would have them for the new slope."""
        start = self._evaluate(self._theta, slope + self.conditions.pull(self._theta))
        change = system.jacobian(system.inverse_curvature(slope - self._slope))
        return self._search(start, system.step(change), whole=True)

    def _newton(self, current: Iterate, steps: int) -> Iterate:
        before = np.inf
        for k in range(steps):
            error = self.conditions.infeasibility(current.point, current.residual)
            if not error > _TARGET or error == before or (k > 3 and error > _FAR):
                break
            system = self._system
            same_face = np.array_equal(self._free, current.point > 0)
            if system is None or not same_face or error > _REUSE * before:
                system = self._linearise(current)
            # A whole first step changes many bounds at once, where a search stops at the nearest.
            current = self._search(current, system.step(current.residual), whole=k == 0)
            before = error
            self.counts["steps"] += 1
        return current

    def _distance(self, current: Iterate, least: float) -> float:
        """About how far an entry of x is from feasibility; at least `least` of a mean entry."""
        residual = np.abs(current.residual)
        return float(max(residual[:-5].max(), max(residual[-5], least) / self.conditions.n))

    def _bounds(self, current: Iterate) -> Array:
        """The multipliers of the bounds."""
        gradient = self.conditions.gradient(current.point, current.g, current.theta[-3:])
        return np.where(current.point > 0, 0.0, np.maximum(gradient, 0))[:-1]

    def _linearise(self, current: Iterate) -> Linearisation:
        """Factorise, letting each bound variable give in proportion to the residual it can remove.

        With rigid bounds the equations are singular on a degenerate face. The give vanishes with
        the residual, so the fast local convergence stays.
        """
        conditions, rows = self.conditions, np.abs(current.residual[:-5])
        nearby = conditions.transposed_magnitudes @ rows / conditions.column_sizes
        nearby += 1e-2 * self._distance(current, 1e-16)
        stiffness = self._bounds(current) * conditions.column_sizes / (_GIVE * nearby)
        self._system = Linearisation(conditions, current.point, current.theta[-3:], stiffness)
        self._free = current.point > 0
        self.counts["factorisations"] += 1
        return self._system

    def _search(self, start: Iterate, step: Array, *, whole: bool) -> Iterate:
        """Climb the concave dual function along `step`, until it is nearly flat or `whole`."""
        first = float(step @ start.residual)
        if not first < 0:
            return start
        t, pull = start.theta[-3:].tolist(), self.conditions.pull(step)
        falling = [0.9 * a / -b for a, b in zip(t, step[-3:].tolist(), strict=True) if b < 0]
        alpha, best = min([1.0, *falling]), start
        low, at_low, high, at_high = 0.0, first, np.inf, np.inf
        for _ in range(_MAX_TRIALS):
            trial = self._evaluate(start.theta + alpha * step, start.g + alpha * pull)
            derivative = float(step @ trial.residual)
            if whole or abs(derivative) <= -_FLAT * first or (derivative < 0 and high == np.inf):
                return trial
            root = np.nan
            if derivative < 0:
                low, at_low, best = alpha, derivative, trial
            else:
                # The derivative is nearly piecewise linear: two trials on a piece give its root.
                if derivative < at_high < np.inf:
                    root = alpha - derivative * (high - alpha) / (at_high - derivative)
                high, at_high = alpha, derivative
            secant = low + (high - low) * max(0.25, at_low / (at_low - at_high))
            alpha = root if low < root < high else secant
        return best
