r"""Follow the central path from a large barrier parameter down to an eigenpair.

The path is the curve of positive solutions of

    P(lam) x = w,    x_i w_i = mu d_i,    sum(x) constant,

with fixed weights d > 0. It has one end at lam = mu = infinity. If the leading matrix is strictly
copositive it cannot return there, so for almost every d it leads to mu = 0, an eigenpair. On the
way mu may rise and fall, so the curve is followed by predictor and corrector steps along its length.

With t = log(mu) and K = P(lam) + diag(w / x), linearising and eliminating dw leaves

    K dx + P'(lam) x dlam - w dt = w - P(lam) x.

One LU factorisation of K per step gives the tangent, all corrections, and (through the sign of its
determinant) the direction of travel, which exposes a jump onto another branch.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dcalib._validation import Array
from dcalib.eicp.linear_solve import Factors
from dcalib.eicp.newton import newton
from dcalib.eicp.scaled import ScaledPencil
from dcalib.eicp.search import Search

import os

O = dict(
    first=1.0,
    target=0.4,
    tol=0.03,
    alpha=0.7,
    end=1e-5,
    hmax=6.0,
    sig=1.0,
    dbg=0,
    minh=0.02,
    chords=8,
)
O.update(eval(os.environ.get("OPT", "{}")))


class Point(NamedTuple):
    """A point with ``x * w = exp(t) * d``, on the path or near it."""

    x: Array
    w: Array
    lam: float
    t: float


class Move(NamedTuple):
    """A change of x, lam and t; that of w follows from them."""

    x: Array
    lam: float
    t: float


def follow_path(
    search: Search,
    x0: Array | None,
    rng: np.random.Generator,
    *,
    scaled: ScaledPencil | None = None,
    attempts: int = 8,
) -> bool:
    """Follow central paths until one ends in an eigenpair, and say whether one did.

    The first path starts near `x0`, if given; each further attempt has other weights and shorter
    steps. For a quadratic pencil the path comes from ``lam = +infinity``.
    """
    scaled = scaled or ScaledPencil(search.pencil)
    for attempt in range(attempts):
        x = np.exp(rng.uniform(-1, 1, scaled.n) * min(0.05 * 4**attempt, 2.0))
        if x0 is not None and attempt == 0:
            x *= x0 / x0.max() + 0.01
        start = _first_point(scaled, x, 2.0 * 3**attempt)
        if start is None:
            continue
        if _track(search, scaled, start, 0.7**attempt, 200 * (attempt + 1)):
            return True
    return False


def _first_point(scaled: ScaledPencil, x: Array, margin: float) -> Point | None:
    """A positive x with ``P(lam) x > 0`` at a `lam` so large that the leading matrix dominates."""
    *lower, leading = scaled.matrices
    if not (leading @ x > 1e-3 * (abs(leading) @ x)).all():
        centre = _centre(scaled, x)
        if centre is None:
            return None
        x = centre
    lead = leading @ x
    lam = margin * sum(
        float((abs(M) @ x / lead).max()) ** (1 / (len(lower) - k)) for k, M in enumerate(lower)
    )
    lam = lam or 1.0
    w, _ = scaled.apply(lam, x)
    return Point(x, w, lam, 0.0) if (w > 0).all() else None


def _centre(scaled: ScaledPencil, weights: Array) -> Array | None:
    """Solve ``x * (M x) = weights`` roughly, for the leading matrix M, by damped Newton steps."""
    leading = scaled.matrices[-1]
    only_leading = [0.0] * (len(scaled.matrices) - 1) + [1.0]
    diagonal = leading.diagonal()
    if not (diagonal > 0).all():
        return None
    x = np.sqrt(weights / diagonal)
    w = weights / x
    for _ in range(100):
        product = leading @ x
        if np.abs(x * product / weights - 1).max() < 0.5:
            break
        factors = scaled.system.factor(only_leading, w / x)
        if factors is None:
            break
        dx = factors.solve(weights / x - product)
        dw = weights / x - w - w / x * dx
        length = 1 / max(1.0, -(dx / x).min() / 0.9, -(dw / w).min() / 0.9)
        x, w = x + length * dx, w + length * dw
    return x if (leading @ x > 0).all() else None


class _Linearization:
    """The equations of the path, linearised at one point."""

    def __init__(self, scaled: ScaledPencil, point: Point, factors: Factors) -> None:
        self._scaled, self._factors = scaled, factors
        self.rates = scaled.row_sizes(point.lam) * O["sig"]
        self._x = point.x
        self._share = point.w / (self.rates * point.x + point.w)
        value, slope = scaled.apply(point.lam, point.x)
        solved = factors.solve(np.array([slope, point.w, point.w - value]).T).T
        self._by_lam, self._by_t, self._first = -solved[0], solved[1], solved[2]
        self._sums = float(self._by_lam.sum()), float(self._by_t.sum())
        sign = -factors.sign()
        dlam, dt = sign * self._sums[1], -sign * self._sums[0]
        dx = dlam * self._by_lam + dt * self._by_t
        relative = self.relative(Move(dx, dlam, dt))
        size = np.abs(relative).max()
        #: The direction of travel, scaled so that its largest relative change is 1.
        self.tangent = Move(dx / size, dlam / size, dt / size)
        self._unit = relative / size
        # The cube makes the fastest-moving coordinates the parameter of the curve, for any n.
        normal = self._unit * self._unit * self._unit
        self._normal = normal / (normal @ self._unit)

    def relative(self, move: Move) -> Array:
        """The relative changes of ``rates * x - w``, followed by the change of t."""
        return np.append(move.x / self._x - self._share * move.t, move.t)

    def along(self, move: Move) -> float:
        """The component of `move` along the tangent."""
        return float(self._normal @ self.relative(move))

    def correction(self, point: Point | None = None) -> Move:
        """The Newton step across the path from `point`, by default the point of linearisation."""
        dx = self._first
        if point is not None:
            dx = self._factors.solve(point.w - self._scaled.apply(point.lam, point.x)[0])
        by_lam, by_t = self._sums
        excess = dx.sum() / (by_lam * by_lam + by_t * by_t)
        dlam, dt = -excess * by_lam, -excess * by_t
        dx = dx + dlam * self._by_lam + dt * self._by_t
        drift = self.along(Move(dx, dlam, dt))
        tangent = self.tangent
        return Move(dx - drift * tangent.x, dlam - drift * tangent.lam, dt - drift * tangent.t)


def _moved(point: Point, move: Move, rates: Array) -> Point:
    """Apply `move` to ``u = rates * x - w``, from which x and w follow, both positive."""
    x, w = point.x, point.w
    u = rates * (x + move.x) - w * (1 + move.t - move.x / x)
    return _from_difference(
        u, x * w * np.exp(move.t), rates, point.lam + move.lam, point.t + move.t
    )


def _from_difference(u: Array, product: Array, rates: Array, lam: float, t: float) -> Point:
    larger = (np.sqrt(u * u + 4 * rates * product) + np.abs(u)) / 2
    x = np.where(u > 0, larger / rates, product / larger)
    return Point(x, product / x, lam, t)


def _predicted(point: Point, tangent: Move, length: float, rates: Array) -> Point:
    """A step along the tangent that takes each quantity as linear in a power of mu, not in t."""
    x, w = point.x, point.w
    dt = length * tangent.t
    du = rates * tangent.x - w * (tangent.t - tangent.x / x)
    if dt < -1e-8:
        if O["alpha"]:
            reach = length * math.expm1(O["alpha"] * dt) / (O["alpha"] * dt)
            reach_u = reach
        else:
            reach = length * math.expm1(dt) / dt
            big = rates * x > w
            a = np.where(big, tangent.x / x, tangent.t - tangent.x / x) / tangent.t
            power = np.clip(np.maximum(a, 1 - 2 * np.abs(a)), 0.5, 1) * dt
            reach_u = length * np.expm1(power) / power
    else:
        reach = reach_u = length
    u = rates * x - w + reach_u * du
    return _from_difference(
        u, x * w * math.exp(dt), rates, point.lam + reach * tangent.lam, point.t + dt
    )


def _linearize(scaled: ScaledPencil, point: Point) -> _Linearization | None:
    factors = scaled.factor(point.lam, point.w / point.x)
    return None if factors is None else _Linearization(scaled, point, factors)


def _corrected(point: Point, here: _Linearization, care: float) -> tuple[Point | None, float]:
    """Chord steps back to the path, or None; and how hard that was, on a scale where 1 is the limit."""
    move = here.correction()
    size = first = float(np.abs(here.relative(move)).max())
    contraction = 0.0
    if not first < O["first"] * care:
        return None, first / (O["first"] * care)
    for _ in range(O["chords"]):
        point = _moved(point, move, here.rates)
        if size < O["tol"] * care:
            return point, max(first / (O["first"] * care), contraction)
        move = here.correction(point)
        last, size = size, float(np.abs(here.relative(move)).max())
        contraction = max(contraction, size / last)
        if not size < 0.9 * last:
            break
    return None, 1.0


def _track(search: Search, scaled: ScaledPencil, point: Point, care: float, steps: int) -> bool:
    """Follow one path for at most `steps` factorisations."""
    here = _linearize(scaled, point)
    if here is None:
        return False
    length, tried_at, since = 1.0, math.inf, -10
    for _ in range(steps):
        guess = _predicted(point, here.tangent, length, here.rates)
        there = _linearize(scaled, guess)
        reached, effort = (None, 1.0) if there is None else _corrected(guess, there, care)
        agreement = 1.0
        if there is not None and reached is not None:
            agreement = there._normal @ here._unit
            if not agreement > 0 and length > O["minh"] * care:
                reached, effort = None, 1.0
        if O["dbg"]:
            print(
                f"t {point.t:7.2f} lam {point.lam:.8f} h {length:.3f} dt {here.tangent.t:.2f} dlam {here.tangent.lam:.1e} eff {effort:.2f} agree {agreement:.2f}",
                "REJ" * (reached is None),
            )
        solved = search.step("path", (reached or point).x, (reached or point).lam * scaled.unit)
        since += 1
        if there is None or reached is None:
            length *= 0.5 if effort < 2 else 0.3
            if length < 1e-4:
                break
            continue
        point, here = reached, there
        length *= min(2.5, math.sqrt(O["target"] / max(effort, 1e-3)))
        length = min(length, O["hmax"])
        settled = abs(here.tangent.lam) < O["end"] * abs(here.tangent.t)
        if solved or (point.t < tried_at - 2.3 and (settled or since > 12)):
            tried_at, since = point.t, 0
            if (
                newton(search, point.x, point.lam * scaled.unit, scaled=scaled, patience=2)
                or solved
            ):
                return True
        if not -150 < point.t < 10:
            break
    return newton(search, point.x, point.lam * scaled.unit, scaled=scaled)
