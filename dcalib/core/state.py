"""The state of a run, as the parts of a method and a callback see it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dcalib._validation import Array


def norm(x: Array) -> float:
    """The Euclidean norm of an array of any shape."""
    return float(np.sqrt(np.vdot(x, x)))


@dataclass(frozen=True, eq=False)
class State:
    """The run after `nit` iterations; a callback of ``minimize`` receives one per iteration.

    Attributes
    ----------
    nit : int
        The iteration count :math:`k`.
    x, previous : ndarray
        The iterates :math:`x^k` and :math:`x^{k-1}`.
    fun, previous_fun : float
        Their objective values.
    dca_point : ndarray
        The solution :math:`z^{k-1}` of the last subproblem, before any line search.
    step : float
        The distance from `previous` to `dca_point`.
    alpha, beta, gamma : float
        The line-search step, extrapolation weight and inertia weight that led to `x`.
    """

    nit: int
    x: Array
    previous: Array
    fun: float
    previous_fun: float
    dca_point: Array
    step: float = 0.0
    alpha: float = 0.0
    beta: float = 0.0
    gamma: float = 0.0
