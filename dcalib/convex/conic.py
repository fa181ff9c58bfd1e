"""A convex quadratic cone program that is built once and solved for many linear terms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from dcalib._validation import Array, Matrix
from dcalib.core.problem import SubproblemError
from dcalib.core.result import Status

#: Each attempt's step fraction, and its tolerance for a proof that there is no solution: at the
#: usual one, a large linear term can pass for an unbounded problem.
_ATTEMPTS = ((0.99, 1e-8), (0.9, 1e-14), (0.6, 1e-14))
_ACCEPTED = ("Solved", "AlmostSolved")
_FAILURES = {
    "PrimalInfeasible": (Status.INFEASIBLE, "The feasible set is empty."),
    "DualInfeasible": (Status.UNBOUNDED, "A convex subproblem is unbounded below."),
}


class ConicProgram:
    """Minimise ``x'Px / 2 + q'x`` with Clarabel, for any number of vectors ``q``.

    The constraints are ``E x = e`` (`equalities`), ``G x <= g`` (`inequalities`) and, for each
    ``(F, f, j)`` in `squared_norms`, ``|F x + f|^2 <= x[j]``. Clarabel keeps the ordering and the
    pattern of its factorisation between solves, but always starts from cold.
    """

    def __init__(
        self,
        P: Matrix,
        equalities: tuple[Matrix, Array],
        inequalities: tuple[Matrix, Array],
        squared_norms: Sequence[tuple[Matrix, Array, int]] = (),
        tol: float = 1e-8,
    ) -> None:
        size = P.shape[0]
        blocks = [equalities, inequalities]
        for F, f, j in squared_norms:
            # |v|^2 <= u is the second-order cone |(u - 1, 2 v)| <= u + 1.
            pick = sp.csr_array(([1.0, 1.0], ([0, 1], [j, j])), shape=(2, size))
            blocks.append((-sp.vstack([pick, 2 * F]), np.concatenate([[1.0, -1.0], 2 * f])))
        self._P = sp.csc_matrix(sp.triu(P))
        self._rows = sp.csc_matrix(sp.vstack([sp.csr_array(rows) for rows, _ in blocks]))
        self._right = np.concatenate([right for _, right in blocks])
        self._sizes = [len(right) for _, right in blocks]
        self._tol = tol
        self._solver: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_solver": None}

    def solve(self, q: Array) -> Array:
        """The minimiser for the linear term `q`; raises ``SubproblemError`` if none is found."""
        if self._solver is not None:
            self._solver.update(q=q)
            solution = self._solver.solve()
            if str(solution.status) in _ACCEPTED:
                return np.array(solution.x)
        # Start afresh, as Clarabel keeps the scaling of its first q; then try shorter steps.
        outcomes = []
        for attempt in _ATTEMPTS:
            self._solver = self._build(q, *attempt)
            solution = self._solver.solve()
            if str(solution.status) in _ACCEPTED:
                return np.array(solution.x)
            outcomes.append(str(solution.status))
        outcome = outcomes[0]
        stopped = (Status.SUBPROBLEM_FAILED, f"Clarabel stopped with {outcome}; rescale the data.")
        raise SubproblemError(*_FAILURES.get(outcome, stopped))

    def _build(self, q: Array, step_fraction: float, proof_tol: float) -> Any:
        import clarabel

        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_step_fraction = step_fraction
        settings.presolve_enable = False  # it would forbid updates
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = self._tol
        settings.tol_infeas_rel = proof_tol
        zero, nonnegative, *second_order = self._sizes
        cones = [clarabel.ZeroConeT(zero), clarabel.NonnegativeConeT(nonnegative)]
        cones += [clarabel.SecondOrderConeT(size) for size in second_order]
        return clarabel.DefaultSolver(self._P, q, self._rows, self._right, cones, settings)
