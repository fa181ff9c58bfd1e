r"""Inverse iteration that respects x >= 0: from a rough vector to an eigenpair, always uphill.

For sigma = lam + delta above the quotient lam of x, a step is

    u = argmin { u'(sigma B - A) u / 2 - delta (B x)'u : u >= 0 }.

It is a DCA step on the quadratic formulation of the pencil (B, sigma B - A), and it raises the
quotient. The scaling of the matrices and the stiffness of B do not slow it. Cholesky's method
succeeds on a support only if sigma lies above every eigenvalue there, so the iteration is drawn
to local maxima, not to saddles. With delta as large as the residual, convergence is quadratic.

Where B is indefinite, the term delta B is replaced by delta I.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError

from dcalib.convex.nonnegative_qp import NonnegativeQP
from dcalib.eicp.search import Search
from dcalib.eicp.symmetric.quotient import Point, Quotient

_MAX_RAISES = 40
_STEPS_PER_SHIFT = 12


class Round(NamedTuple):
    """The outcome of the steps with one shift."""

    point: Point
    #: The delta to try next.
    delta: float
    #: Whether the error is below the target and the quotient has stopped rising.
    settled: bool = False
    #: Whether the first delta was too small, so that convergence is not quadratic yet.
    resisted: bool = False


def shift_and_invert(
    search: Search, quotient: Quotient, point: Point, delta: float | None, target: float
) -> Round:
    """Raise `delta` until the factorisations succeed, and take the steps of that shift."""
    if delta is None:
        slope = np.where(point.x > 0, point.w, np.minimum(point.w, 0.0))
        delta = float(np.linalg.norm(slope) / np.linalg.norm(point.x))
    delta = max(delta, 8 * point.noise, 1e-100)
    for raises in range(_MAX_RAISES):
        search.check_limits()
        try:
            return Round(*_iterate(quotient, point, delta, target), resisted=raises > 0)
        except LinAlgError:
            delta *= min(4 * 2**raises, 1000)
    return Round(point, delta, resisted=True)


def _iterate(
    quotient: Quotient, point: Point, delta: float, target: float
) -> tuple[Point, float, bool]:
    """Steps with one matrix, while they pay: the point, the next delta, and whether to stop."""
    definite = quotient.definite
    sigma, extra = (point.value + delta, 0.0) if definite else (point.value, delta)
    program = NonnegativeQP(quotient.shifted(sigma, extra), quotient.order)
    free = program.guess_support(point.x, point.w)
    distance = math.inf
    for step in range(_STEPS_PER_SHIFT):
        pull = (sigma - point.value) * point.bx + extra * point.x
        try:
            u = program.solve(pull, free)
        except LinAlgError:
            if step == 0:
                raise
            break
        if not 0 < u.max() < math.inf:
            raise LinAlgError("the matrix is singular")
        before, point, free = point, quotient.at(u), None
        if not point.value >= before.value - 8 * max(point.noise, before.noise):
            if step == 0:
                raise LinAlgError("the matrix is too close to singular")
            point = before
            break
        if point.error <= target and point.value <= before.value + point.noise:
            return point, delta, True
        previous, distance = distance, _distance(before, point, sigma, extra)
        if distance > previous / 3 or sigma + extra <= point.value or not definite:
            break
    return point, distance, False


def _distance(before: Point, after: Point, sigma: float, extra: float) -> float:
    """How far the quotient may still be from an eigenvalue on the support.

    There, w is a combination of B x before and after the step, which gives its norm in the
    metric of the inverse of B without a solve.
    """
    if extra:
        return float(np.linalg.norm(after.w[after.x > 0]) / np.linalg.norm(after.x))
    cosine = float(before.x @ after.bx)
    sine = math.sqrt(abs((before.x - cosine * after.x) @ (before.bx - cosine * after.bx)))
    return abs(sigma - after.value) * sine / max(cosine, 0.1)
