"""A DC program given by callables."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from dcalib._validation import Array, check_number
from dcalib.core.problem import FeasibleSet, Problem


class DCProblem(Problem):
    """A DC program from callables: f or g and h, a subgradient of h and a subproblem solver."""

    def __init__(
        self,
        *,
        f: Callable[[Array], Any] | None = None,
        g: Callable[[Array], Any] | None = None,
        h: Callable[[Array], Any] | None = None,
        subgradient_h: Callable[[Array], Any],
        solve_subproblem: Callable[[Array], Any],
        rho_g: float = 0.0,
        rho_h: float = 0.0,
        feasible_set: FeasibleSet | None = None,
    ) -> None:
        if f is None:
            if g is None or h is None:
                raise TypeError("give f, or both g and h")

            def f(x: Array) -> Any:
                return g(x) - h(x)

        self._f, self._subgradient_h, self._solve = f, subgradient_h, solve_subproblem
        self.rho_g, self.rho_h = check_number(rho_g, "rho_g"), check_number(rho_h, "rho_h")
        self.feasible_set = feasible_set

    def objective(self, x: Array) -> float:
        return float(np.asarray(self._f(x)).item())

    def subgradient_h(self, x: Array) -> Array:
        return np.asarray(self._subgradient_h(x), dtype=float)

    def solve_subproblem(self, slope: Array, start: Array) -> Array:
        return np.asarray(self._solve(slope), dtype=float)
