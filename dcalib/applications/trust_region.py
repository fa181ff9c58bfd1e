"""Trust-region subproblems in the polyhedral norms."""

from __future__ import annotations

import math
from typing import Any

from dcalib._validation import check_number
from dcalib.applications.quadratic_program import QuadraticProgram
from dcalib.convex.sets import Box, L1Ball


class TrustRegion(QuadraticProgram):
    r"""The subproblem :math:`\min\{\tfrac12 x^\top Q x + q^\top x : \|x\| \le r\}`.

    In the :math:`\ell_1` and :math:`\ell_\infty` norms it is NP-hard, and ``minimize`` finds a
    KKT point. The default start is the centre, unless that may be a saddle.

    Parameters
    ----------
    Q : array_like, sparse matrix or LinearOperator
        The Hessian of the model.
    q : array_like
        The gradient of the model.
    radius : float
        The radius :math:`r > 0`.
    norm : {1, inf}
        The norm; ``"l1"``, ``"linf"`` and ``"inf"`` are understood too.
    max_eigenvalue, margin : float, optional
        As for ``QuadraticProgram``.

    Examples
    --------
    >>> import dcalib
    >>> from dcalib.applications import TrustRegion
    >>> Q, q = [[2, 0], [0, -2]], [-1, -2]
    >>> dcalib.minimize(TrustRegion(Q, q, 1.0, norm=1)).x.round(6)
    array([0., 1.])
    >>> dcalib.minimize(TrustRegion(Q, q, 1.0, norm="inf")).x.round(6)
    array([0.5, 1. ])
    """

    def __init__(
        self,
        Q: Any,
        q: Any,
        radius: float,
        *,
        norm: float | str = math.inf,
        max_eigenvalue: float | None = None,
        margin: float | None = None,
    ) -> None:
        self.radius = check_number(radius, "radius", ends="()")
        region: L1Ball | Box
        if norm in (1, "1", "l1"):
            region = L1Ball(self.radius)
        elif norm in (math.inf, "inf", "linf"):
            region = Box(-self.radius, self.radius)
        else:
            raise ValueError(f"norm must be 1 or inf, not {norm!r}: the region must be polyhedral")
        super().__init__(Q, q, region, max_eigenvalue=max_eigenvalue, margin=margin)
