"""The accelerated projected gradient method of Beck and Teboulle."""

from __future__ import annotations

import math
from collections.abc import Callable

from dcalib._validation import Array

_MAX_BACKTRACKS = 100
#: Over a step shorter than this, relative to the point, a difference of values is mostly rounding
#: and the gradients measure the curvature better.
_SHORT = 1e-5


def fista(
    smooth: Callable[[Array], tuple[float, Array]],
    project: Callable[[Array], Array],
    start: Array,
    lipschitz: float,
    *,
    growth: float | None = None,
    tol: float = 1e-6,
    max_iter: int = 1000,
) -> Array:
    r"""Minimise a smooth function :math:`\varphi` over a convex set, from a feasible vector.

    .. math:: u^{i+1} = P\bigl(y^i - \nabla\varphi(y^i) / L\bigr), \qquad
              y^{i+1} = u^{i+1} + \frac{t_i - 1}{t_{i+1}} (u^{i+1} - u^i).

    `smooth` returns the value and the gradient. :math:`L` stays at `lipschitz` or, if `growth` is
    given, is multiplied by it until the quadratic model bounds the function. The run ends when
    :math:`\|u^{i+1} - u^i\| \le` `tol` :math:`(1 + \|u^{i+1}\|)`.

    The iterates need not descend, so if the last is worse than the first step, that step is
    returned. With backtracking the answer thus descends even where the function is not convex.

    Examples
    --------
    >>> import numpy as np
    >>> target = np.array([2.0, -1.0])
    >>> smooth = lambda u: ((u - target) @ (u - target) / 2, u - target)
    >>> fista(smooth, lambda u: np.maximum(u, 0), np.zeros(2), 1.0)
    array([2., 0.])
    """
    u = y = first = start
    t = 1.0
    for i in range(max_iter):
        previous = u
        value, gradient = smooth(y)
        for _ in range(_MAX_BACKTRACKS):
            u = project(y - gradient / lipschitz)
            if growth is None:
                break
            reached, new_gradient = smooth(u)
            d = u - y
            square = d @ d
            if square > _SHORT**2 * (u @ u):
                excess = reached - value - gradient @ d
            else:
                excess = (new_gradient - gradient) @ d / 2
            if excess <= lipschitz / 2 * square:
                break
            lipschitz *= growth
        if i == 0:
            first = u
        step = u - previous
        if math.sqrt(step @ step) <= tol * (1 + math.sqrt(u @ u)):
            break
        t_next = (1 + math.sqrt(1 + 4 * t * t)) / 2
        y, t = u + (t - 1) / t_next * step, t_next
    if u is first:
        return u
    bar = smooth(first)[0]
    return u if smooth(u)[0] <= bar + 1e-14 * (1 + abs(bar)) else first
