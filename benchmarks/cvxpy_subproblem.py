"""The subproblems of DCP1, DCP2 and DCP3 as parametrised CVXPY models, written from the paper."""

from __future__ import annotations

from typing import Any
from unittest.mock import patch

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from dcalib import Status, minimize
from dcalib.eicp import DCP1, DCP2, DCP3


class CvxpySubproblem:
    """Compiled on its first call; later calls change only the slope, a ``cvxpy.Parameter``."""

    def __init__(self, formulation: DCP1 | DCP2 | DCP3, **settings: Any) -> None:
        A, B, n = sp.csr_array(formulation.A), sp.csr_array(formulation.B), formulation.n
        x, y, w = (cp.Variable(n, nonneg=True) for _ in range(3))
        z = cp.Variable(1, nonneg=True)
        constraints = [cp.sum(x) == 1]
        if isinstance(formulation, DCP3):
            blocks = [x, y, w]
            G = cp.sum_squares(y) + formulation.eta / 2 * (cp.sum_squares(x) + cp.sum_squares(y))
        else:
            blocks = [x, y, z] if isinstance(formulation, DCP2) else [x, y, w, z]
            u = cp.Variable(3)
            G = cp.sum_squares(y) + cp.sum_squares(u[:2]) / 16 + cp.square(u[2]) / 2
            constraints += [
                cp.sum(y) == z,
                cp.sum_squares(cp.hstack([z + 1, y - x])) <= u[0],
                cp.sum_squares(cp.hstack([z - 1, y + x])) <= u[1],
                cp.sum_squares(cp.hstack([z, x])) <= u[2],
            ]
        # With w as a variable in DCP2 too, A enters the cone program once, not twice.
        constraints.append(w == B @ x - A @ y)
        if isinstance(formulation, DCP2):
            G += cp.quad_form(x, (B + B.T) / 2, assume_PSD=True) + cp.sum_squares(x - B @ x + w) / 4
        else:
            G += cp.sum_squares(x + w) / 4
        G += formulation.rho / 2 * sum(cp.sum_squares(block) for block in blocks)
        self._point = cp.hstack(blocks)
        self._slope = cp.Parameter(self._point.size)
        self._model = cp.Problem(cp.Minimize(G - self._slope @ self._point), constraints)
        self._settings = {"solver": cp.CLARABEL} | settings

    def __call__(self, slope: np.ndarray) -> np.ndarray:
        """The minimiser."""
        self._slope.value = slope
        self._model.solve(**self._settings)
        return self._point.value


def recorded_run(
    formulation: DCP1 | DCP2 | DCP3, start: np.ndarray, method: Any, iterations: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Run `method`, and return the slope and the solution of each of its subproblems."""
    steps, solve = [], formulation.solve_subproblem

    def record(slope: np.ndarray, point: np.ndarray) -> np.ndarray:
        steps.append((slope, solve(slope, point)))
        return steps[-1][1]

    with patch.object(formulation, "solve_subproblem", record):
        result = minimize(formulation, start, method, max_iter=iterations, tol=0)
    if result.status == Status.INTERRUPTED:
        raise KeyboardInterrupt
    if result.status != Status.MAX_ITER:
        raise RuntimeError(result.message)
    return steps
