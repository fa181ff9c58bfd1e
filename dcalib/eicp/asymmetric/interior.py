"""A primal-dual interior-point method on the subproblem's own Newton equations."""

from __future__ import annotations

import numpy as np

from dcalib._validation import Array
from dcalib.eicp.asymmetric.optimality import Conditions, Linearisation

_MAX_STEPS = 80
#: The duality gap at which to stop, relative to ``|x|^2``. A degenerate variable ends at about
#: its square root, which must be near enough for Newton's method to take over.
_GAP = 1e-16
_TO_BOUNDARY = 0.99
_DRIFT = 1e-12


def cold_start(conditions: Conditions, slope: Array) -> tuple[Array, Array, Array]:
    """A central point, multipliers and bound multipliers, scaled to the data."""
    n, sizes = conditions.n, conditions.sizes.copy()
    if conditions.program.quartic:
        sizes[1] = min(sizes[1], 1.0)
    point = np.append(np.repeat(sizes / n, n), sizes[1])
    theta = np.zeros(len(conditions.constraint_rows) + 5)
    theta[-3:] = conditions.best_t(point)
    products = np.abs(
        point * conditions.gradient(point, slope + conditions.pull(theta), theta[-3:])
    )
    return point, theta, max(products[:-1].max(), products[-1] / n, 1 / n**2) / point[:-1]


def warm_start(
    conditions: Conditions, point: Array, theta: Array, bounds: Array, distance: float
) -> tuple[Array, Array, Array]:
    """Move a complementary `point` and `bounds` to the central path, about `distance` inside."""
    reach = distance / np.maximum(conditions.column_sizes, 1.0)
    mu = conditions.curvature(theta[-3:])[0] * distance**2
    difference = point[:-1] - bounds * reach**2 / mu
    larger = np.hypot(difference / 2, reach) + np.abs(difference) / 2
    positive = np.where(difference > 0, larger, reach**2 / larger)
    return np.append(positive, point[-1]), theta, mu / positive


def interior_point(
    conditions: Conditions, slope: Array, point: Array, theta: Array, bounds: Array, tol: float
) -> tuple[Array, Array, Array]:
    """Mehrotra's predictor-corrector method, from a positive `point` and positive `bounds`.

    Return the last point, its multipliers and its g; the caller checks them.
    """
    g = slope + conditions.pull(theta)
    for _ in range(_MAX_STEPS):
        change = np.zeros_like(theta)
        change[-3:] = conditions.best_t(point) - theta[-3:]
        theta, g = theta + change, g + conditions.pull(change)
        # The increments keep the rounding error of earlier multipliers, which may have been huge.
        fresh = slope + conditions.pull(theta)
        if np.any(np.abs(fresh - g) > _DRIFT * conditions.gradient_size(point, theta, slope)):
            g = fresh
        positive, x = point[:-1], point[: conditions.n]
        gap = positive @ bounds
        if gap <= _GAP * (x @ x) and (
            conditions.error(point, theta, slope) <= tol or gap <= 1e-6 * _GAP * (x @ x)
        ):
            break
        system = Linearisation(conditions, point, theta[-3:], bounds / positive)
        state = (system, point, bounds, conditions.gradient(point, g, theta[-3:]))
        residual = conditions.residual(point, theta)

        move, _, move_bounds, reach = _direction(*state, residual, np.zeros_like(bounds))
        reach = min(1.0, reach)
        left = (positive + reach * move[:-1]) @ (bounds + reach * move_bounds) / gap
        target = left**3 * gap / len(bounds) - reach * move[:-1] * move_bounds
        move, step, move_bounds, reach = _direction(*state, residual, target)

        alpha = min(1.0, _TO_BOUNDARY * reach)
        point, bounds = point + alpha * move, bounds + alpha * move_bounds
        theta, g = theta + alpha * step, g + alpha * conditions.pull(step)
    return point, theta, g


def _direction(
    system: Linearisation,
    point: Array,
    bounds: Array,
    gradient: Array,
    residual: Array,
    target: Array,
) -> tuple[Array, Array, Array, float]:
    """The Newton step towards ``point * bounds = target``, and how far it stays positive."""
    positive = point[:-1]
    move = system.inverse_curvature(np.append(target / positive, 0.0) - gradient)
    step = system.step(residual + system.jacobian(move))
    move += system.response(step)
    move_bounds = (target - bounds * move[:-1]) / positive - bounds
    fastest = max(-(move[:-1] / positive).min(), -(move_bounds / bounds).min(), 1e-9)
    return move, step, move_bounds, 1 / fastest
