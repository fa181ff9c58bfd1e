"""The default strategy for a symmetric pencil: climb the Rayleigh quotient to an eigenpair."""

from __future__ import annotations

import math

import numpy as np

from dcalib._validation import Array
from dcalib.eicp.newton import newton
from dcalib.eicp.pencil import Pencil
from dcalib.eicp.search import Search
from dcalib.eicp.shift import bracket_lowest
from dcalib.eicp.symmetric.gradient import GradientAscent
from dcalib.eicp.symmetric.quotient import Point, Quotient
from dcalib.eicp.symmetric.shift_invert import ShiftInvert

_MAX_SCOUTS = 12
#: What one step of all scouts together may cost, in the units of ``Quotient.work``.
_SCOUTING_WORK = 8_000
_STEPS_PER_CHECK = 10
_MAX_GRADIENT_STEPS = 50_000
#: The work between two reports to the search.
_WORK_PER_REPORT = 20_000_000
_MAX_ROUNDS = 300
_PATIENCE = 4
#: Below this error the support is about right, and pivoting is short.
_CLOSE = 1e-4
#: Beyond this price, in gradient steps, nothing is factored merely to confirm a point.
_DEAR = 1000


def climb(search: Search, x0: Array | None, rng: np.random.Generator) -> None:
    """Climb from `x0` or, if it is None, from the most promising of several starts.

    Gradient steps find the hill and roughly the support, for about the price of the
    factorisations that would follow. If they have not reached the top by then, shifted inverse
    iteration does.
    """
    quotient = Quotient(search.pencil)
    target = max(search.tol / 100, 1e-15)
    starts = _starts(quotient, rng) if x0 is None else x0 / quotient.units
    point = _follow_gradient(search, quotient, starts, target, floor=x0 is None)
    if x0 is None and quotient.cooperative and quotient.factorization_cost < _DEAR:
        # From a positive vector, inverse iteration can only reach the Perron root.
        point = quotient.at(point.x + 1e-6 * point.x.max())
    if point.error > target or (quotient.B is not None and quotient.factorization_cost < _DEAR):
        _finish(search, quotient, point, target, rng)


def _starts(quotient: Quotient, rng: np.random.Generator) -> Array:
    """A nearly even vector or, where that is cheap, a stack of it and random ones."""
    count = min(_SCOUTING_WORK // quotient.work, _MAX_SCOUTS)
    starts = np.square(np.square(1 - rng.random((max(count, 1), quotient.n))))
    # An exactly even vector can be a saddle, by symmetry.
    starts[0] = 1 + starts[0] / 16
    return starts if count > 2 else starts[0]


def _follow_gradient(
    search: Search, quotient: Quotient, starts: Array, target: float, floor: bool
) -> Point:
    """Gradient steps from the best of `starts`, until factorisations promise to be cheaper.

    With `floor`, the result is no lower than any coordinate vector.
    """
    allowed = int(min(search.goal.max_iter - search.nit, _MAX_GRADIENT_STEPS))
    ascent = GradientAscent(quotient, starts)
    steps = min(_STEPS_PER_CHECK, allowed)
    best = ascent.advance(steps)
    diagonal = quotient.A.diagonal()
    if floor and not best.value >= diagonal.max():
        ascent = GradientAscent(quotient, 1.0 * (np.arange(quotient.n) == diagonal.argmax()))
        best = ascent.advance(0)
    first_error, reported = best.error, 0
    while best.error > target and steps < allowed:
        more = min(_STEPS_PER_CHECK, allowed - steps)
        point = ascent.advance(more)
        steps += more
        if point.value >= best.value - 4 * best.noise:
            best = point
        if (steps - reported) * quotient.work > _WORK_PER_REPORT:
            quotient.report(search, "ascent", best, steps - reported)
            reported = steps
        if best.error > target:
            rate = math.log(first_error / best.error) / (steps - _STEPS_PER_CHECK)
            if _should_factor(quotient, steps, best.error, rate, target):
                break
    quotient.report(search, "ascent", best, steps - reported)
    return best


def _should_factor(
    quotient: Quotient, steps: int, error: float, rate: float, target: float
) -> bool:
    """Whether to leave the gradient steps, which so far cut the error by ``exp(rate)`` a step."""
    to_go = math.log(error / target) / rate if rate > 0 else math.inf
    close = error < _CLOSE

    def outweighs(cost: float) -> bool:
        price = 10 + (2 if close else 6) * cost
        return to_go > price and (close or steps >= price)

    # The first test spares a short run the ordering that the true cost needs.
    return outweighs(3) and outweighs(quotient.factorization_cost)


def _finish(
    search: Search, quotient: Quotient, point: Point, target: float, rng: np.random.Generator
) -> None:
    """Rounds of shifted inverse iteration, with help from other moves while it meets resistance."""
    iteration = ShiftInvert(search, quotient, point, target)
    lowest, stalled = math.inf, 0
    for _ in range(_MAX_ROUNDS):
        before, point = point, iteration.advance(point)
        if iteration.resisted and not iteration.settled:
            setbacks = iteration.setbacks
            if setbacks == 2 and quotient.definite:
                point = _highest(point, *_parts_of_top_eigenvector(quotient, rng))
            elif setbacks > 2:
                steps = min(int(5 * quotient.factorization_cost) + 10 * setbacks, 1000)
                point = _highest(point, GradientAscent(quotient, point.x).advance(steps))
        quotient.report(search, "shift-invert", point, 1)
        improved = point.value > before.value + before.noise or point.error < lowest / 2
        lowest, stalled = min(lowest, point.error), 0 if improved else stalled + 1
        if iteration.settled or stalled >= _PATIENCE:
            break
    if not search.solved:
        # Between nearly equal hills the quotient is too flat to climb; a saddle serves too.
        newton(search, point.x * quotient.units, point.value * quotient.unit)


def _parts_of_top_eigenvector(quotient: Quotient, rng: np.random.Generator) -> list[Point]:
    """The positive and negative parts of the top eigenvector of the problem without signs.

    Local moves can leave patches of support whose patterns do not fit together, and remove them
    only slowly. These vectors have one pattern throughout.
    """
    B = Pencil(quotient.A, quotient.B).B
    x = rng.standard_normal(quotient.n)
    x = bracket_lowest(quotient.A / -quotient.norm, B, x, quotient.order, 1e-4)[1]
    return [quotient.at(np.maximum(part, 0.0)) for part in (x, -x) if part.max() > 0]


def _highest(*points: Point) -> Point:
    """The first point, unless another is higher by more than rounding."""
    bar = points[0].value + points[0].noise
    return max((p for p in points if p.value > bar), key=lambda p: p.value, default=points[0])
