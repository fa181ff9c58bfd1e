"""A DC program in two variables, for drawing the paths of the methods."""

from __future__ import annotations

import math

import numpy as np

from dcalib._validation import check_number
from dcalib.modeling.problem import DCProblem


def tilted_ring(tilt: float = 0.1) -> DCProblem:
    r"""Return a circular valley whose floor slopes gently down to one point.

    .. math:: g(x) = \|x\|^2, \qquad h(x) = \tfrac12 \|x\|^2 + \|x\| + c\, x_1,

    so :math:`\rho_g = 2` and :math:`\rho_h = 1`. The minimum :math:`-(1 + c)^2 / 2` is at
    :math:`(1 + c, 0)`. The other critical points are a saddle at :math:`(c - 1, 0)` and the peak
    at the origin.

    Parameters
    ----------
    tilt : float
        The slope :math:`c \in (0, 1)`. The smaller it is, the slower DCA converges.

    Examples
    --------
    >>> import dcalib
    >>> round(dcalib.minimize(dcalib.datasets.tilted_ring(), [-1.0, 1.0]).fun, 9)
    -0.605
    """
    c = np.array([check_number(tilt, "tilt", 0, 1, "()"), 0.0])
    return DCProblem(
        f=lambda x: x @ x / 2 - math.hypot(*x) - c @ x,
        g=lambda x: x @ x,
        subgradient_h=lambda x: x + x / (math.hypot(*x) or 1.0) + c,
        solve_subproblem=lambda y: y / 2,
        rho_g=2.0,
        rho_h=1.0,
    )
