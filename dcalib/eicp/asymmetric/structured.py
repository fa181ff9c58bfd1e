"""The warm-started subproblem solver: a semismooth Newton method on the dual."""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from dcalib._validation import Array
from dcalib.eicp.asymmetric.interior import cold_start, interior_point
from dcalib.eicp.asymmetric.optimality import Conditions, Linearisation
from dcalib.eicp.asymmetric.subproblem import Subproblem

#: Newton's method stops at this relative infeasibility.
_TARGET = 1e-10
#: An answer is returned only if it meets the KKT conditions to this relative error.
KKT_TOL = 1e-9
_WARM_STEPS = 12
_FINISHING_STEPS = 4
#: A factorisation is used again while the face stays and each step gains this factor.
_REUSE = 0.02
#: How far a bound variable may give, as a share of the residual near it.
_GIVE = 0.02
_MAX_TRIALS = 12
_PUSH = 1.0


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
        #: How many subproblems each stage solved ("newton", "interior"), and the Newton "steps".
        self.counts: Counter[str] = Counter()
        self._system: Linearisation | None = None
        self._theta = self._slope = self._free = self._point = np.zeros(0)

    def solve(self, slope: Array) -> Array | None:
        """The lifted minimiser, or None if no stage met the KKT conditions."""
        with np.errstate(all="ignore"):
            for stage, point, theta in self._candidates(slope):
                if self.conditions.error(point, theta, slope) <= KKT_TOL:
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

    def _candidates(self, slope: Array) -> Any:
        conditions, starts = self.conditions, []
        try:
            if self._system and np.abs(slope - self._slope).max() <= np.abs(slope).max():
                last = self._newton(self._predict(self._system, slope), _WARM_STEPS)
                yield "newton", last.point, last.theta
                starts.append(self._centre(last))
        except np.linalg.LinAlgError:
            pass
        for start in [*starts, cold_start(conditions, slope)]:
            try:
                point, theta, g = interior_point(conditions, slope, *start, _TARGET)
                first = self._evaluate(theta, g)
                self._linearise(first)
                last = self._newton(first, _FINISHING_STEPS)
            except np.linalg.LinAlgError:
                continue
            yield "interior", last.point, last.theta
            yield "interior", point, theta

    def _evaluate(self, theta: Array, g: Array) -> Iterate:
        point = self.conditions.minimiser(g, theta[-3:])
        return Iterate(theta, g, point, self.conditions.residual(point, theta))

    def _predict(self, system: Linearisation, slope: Array) -> Iterate:
        """Move the multipliers as the last face would have them for the new slope."""
        start = self._evaluate(self._theta, slope + self.conditions.pull(self._theta))
        change = system.jacobian(system.inverse_curvature(slope - self._slope))
        return self._search(start, system.step(change))

    def _newton(self, current: Iterate, steps: int) -> Iterate:
        before = np.inf
        for _ in range(steps):
            error = self.conditions.infeasibility(current.point, current.residual)
            if not error > _TARGET:
                break
            system = self._system
            same_face = np.array_equal(self._free, current.point > 0)
            if system is None or not same_face or error > _REUSE * before:
                system = self._linearise(current)
            current, before = self._search(current, system.step(current.residual)), error
            self.counts["steps"] += 1
        return current

    def _bounds(self, current: Iterate) -> Array:
        gradient = self.conditions.gradient(current.point, current.g, current.theta[-3:])
        return np.where(current.point > 0, 0.0, np.maximum(gradient, 0))[:-1]

    def _linearise(self, current: Iterate) -> Linearisation:
        """Factorise, letting each bound variable give in proportion to the residual it can remove.

        With rigid bounds the equations are singular on a degenerate face. The give vanishes with
        the residual, so the fast local convergence stays.
        """
        conditions, rows = self.conditions, np.abs(current.residual[:-5])
        overall = max(rows.max(), abs(current.residual[-5]) / conditions.n, 1e-16 / conditions.n)
        nearby = conditions.transposed_magnitudes @ rows / conditions.column_sizes + 1e-2 * overall
        stiffness = self._bounds(current) * conditions.column_sizes / (_GIVE * nearby)
        self._system = Linearisation(conditions, current.point, current.theta[-3:], stiffness)
        self._free = current.point > 0
        self.counts["factorisations"] += 1
        return self._system

    def _search(self, start: Iterate, step: Array) -> Iterate:
        """Climb the concave dual function along `step`, until its derivative has mostly gone."""
        first = float(step @ start.residual)
        if not first < 0:
            return start
        t, pull = start.theta[-3:].tolist(), self.conditions.pull(step)
        falling = [0.9 * a / -b for a, b in zip(t, step[-3:].tolist(), strict=True) if b < 0]
        alpha, best = min([1.0, *falling]), start
        low, high, previous, at_previous = 0.0, None, 0.0, first
        for _ in range(_MAX_TRIALS):
            trial = self._evaluate(start.theta + alpha * step, start.g + alpha * pull)
            derivative = float(step @ trial.residual)
            if abs(derivative) <= -0.3 * first or (derivative < 0 and high is None):
                return trial
            if derivative < 0:
                low, best = alpha, trial
            if not derivative < 0 or high is None:
                high = alpha
            # The derivative is nearly piecewise linear: two trials on one piece give its root.
            rise = (derivative - at_previous) / (alpha - previous)
            root = alpha - derivative / rise if rise > 0 else low
            previous, at_previous = alpha, derivative
            margin = 1e-9 * (high - low)
            inside = low + margin < root < high - margin
            alpha = root if inside and root > 0.1 * high else (low + high) / 2 if low else high / 8
            if alpha == previous:
                break
        return best

    def _centre(self, current: Iterate) -> tuple[Array, Array, Array]:
        """A start for the interior-point method, as far inside as `current` is infeasible."""
        conditions, point = self.conditions, current.point.copy()
        n = conditions.n
        distance = _PUSH * max(
            np.abs(current.residual[:-5]).max(), abs(current.residual[-5]) / n, 1e-9 / n
        )
        sizes = np.maximum(conditions.column_sizes, 1.0)
        xx, _, _, yy, ww, _ = conditions.curvature(current.theta[-3:])
        mu = distance * max(distance * xx, _MU * np.abs(current.theta[:-5]).max())
        scale = sizes**2 * mu / distance**2
        u = point[:-1] - self._bounds(current) / scale
        large = (np.sqrt(u * u + 4 * mu / scale) + np.abs(u)) / 2
        point[:-1] = np.where(u > 0, large, mu / scale / large)
        return point, current.theta, mu / point[:-1]


_MU = 0.0
