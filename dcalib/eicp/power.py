"""A projected power iteration: cheap steps toward a stable eigenpair, with no guarantee."""

from __future__ import annotations

import math

import numpy as np

from dcalib._validation import Array
from dcalib.eicp.newton import scaled_newton
from dcalib.eicp.scaled import ScaledPencil
from dcalib.eicp.search import Search

_MOMENTUM = 0.5


def power_then_newton(
    search: Search, scaled: ScaledPencil, x: Array, lam: float, sweeps: int
) -> bool:
    """Repeat ``x <- max(x - w / row size, 0)``, finish by damped Newton, and say if that solved it.

    `x` and `lam` are in the units of `scaled`. Where a central path winds through many folds, this
    flow falls across them; where it circles instead, as for a skew matrix, the path is needed.
    """
    x = previous = x / x.max()
    for sweep in range(sweeps):
        if sweep % 20 == 0:
            search.check_limits()
            lengths = 0.9 / (scaled.row_sizes(lam) + 1e-3 * abs(lam))
        y = x + _MOMENTUM * (x - previous)
        w, slope = scaled.apply(lam, y)
        excess = (y @ w) / (y @ slope)
        lam -= excess
        previous, x = x, np.maximum(y - lengths * (w - excess * slope), 0.0)
        top = x.max()
        if not (0 < top < math.inf and math.isfinite(lam)):
            return False
        previous, x = previous / top, x / top
    solved = scaled.report(search, "power", x, lam)
    return scaled_newton(search, scaled, x, lam, patience=12, damping=10.0) or solved
