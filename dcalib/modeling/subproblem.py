"""The convex subproblem of a CVXPY model, compiled once. Importing this module loads CVXPY."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones

from dcalib._validation import Array, Matrix
from dcalib.core.problem import SubproblemError
from dcalib.core.result import Status
from dcalib.modeling.active_set import ActiveSet
from dcalib.modeling.tape import Layout

_INFEASIBLE = Status.INFEASIBLE, "No point satisfies the constraints and the domains of g and h."
_UNBOUNDED = Status.UNBOUNDED, "A convex subproblem is unbounded below, and so is g - h."
#: After this many failures in a row, the active-set method waits for a later iteration.
_PATIENCE = 2


class Subproblem:
    """Minimise ``g(x) - <slope, x>`` over the constraints, for any number of slopes.

    CVXPY's cone program in ``z`` is ``z'Pz / 2 + q'z`` subject to ``b - A z`` in a cone, and the
    flat point is ``x = M z``. A new slope changes only ``q``, so CVXPY is not called again.
    """

    def __init__(self, g: Any, constraints: Sequence[Any], layout: Layout) -> None:
        # CVXPY packs symmetric, diagonal and sparse variables in its own way. To learn M, ask it
        # for the rows of "copy = x", then remove those rows and the columns of the copy.
        copies = [cp.Variable(variable.shape) for variable in layout.variables]
        links = [copy == variable for copy, variable in zip(copies, layout.variables, strict=True)]
        model = cp.Problem(cp.Minimize(g), [*links, *constraints])
        data = model.get_problem_data(cp.CLARABEL, ignore_dpp=True)[0]
        first = data["param_prob"].var_id_to_col
        copied = np.concatenate(
            [first[c.id] + np.arange(c.size).reshape(c.shape, order="F").ravel() for c in copies]
        )
        A = sp.csc_array(data["A"])
        link_rows, signs = A.indices[A.indptr[copied]], A.data[A.indptr[copied]]
        rows, columns = np.ones(A.shape[0], dtype=bool), np.ones(A.shape[1], dtype=bool)
        rows[link_rows] = columns[copied] = False
        A = A[:, columns].tocsr()
        self._M = A[link_rows]
        self._M.data *= -np.repeat(signs, np.diff(self._M.indptr))
        self._M_transposed = self._M.T
        self._A, self._b, self._q = A[rows].tocsc(), data["b"][rows], data["c"][columns]
        size = self._q.size
        self._P = sp.csc_array((size, size))
        if data.get("P") is not None:
            self._P = sp.csc_array(data["P"])[columns][:, columns]
        if np.isnan(self._b).any() or not all(
            np.isfinite(values).all() for values in (self._P.data, self._A.data, self._q)
        ):
            raise ValueError("g or the constraints hold a constant that is not finite")

        dims = self._dims = data["dims"]
        dims.zero -= layout.size
        self._bounded = bool(np.abs(self._b).max(initial=0) < 1e20)
        polyhedral = self._bounded and dims.zero + dims.nonneg == self._b.size
        self._active_set = ActiveSet(self._P, self._A, self._b, dims.zero) if polyhedral else None
        self.reset()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_solver": None}

    def reset(self) -> None:
        """Forget the last run, so that the next one does not depend on it."""
        self._solver: Any = None
        #: The number of calls, and how many of them went to Clarabel.
        self.solves = self.interior_point_solves = 0
        self._failures = self._next_try = 0
        if self._active_set is not None:
            self._active_set.reset()

    def solve(self, slope: Array) -> tuple[Array, bool]:
        """The minimiser, and whether it is exact to rounding, not just to Clarabel's tolerance."""
        self.solves += 1
        q = self._q - self._M_transposed @ slope
        active_set = self._active_set if self.solves >= self._next_try else None
        # From nothing, guessing pays only where there are no inequalities to guess.
        if active_set is not None and (self.solves > 1 or not self._dims.nonneg):
            z = active_set.solve(q)
            if z is not None:
                self._failures = 0
                return self._M @ z, True
        solution = self._interior_point(q)
        z = np.array(solution.x)
        if self._active_set is not None:
            self._active_set.adopt(z, np.array(solution.z), np.array(solution.s))
        if active_set is not None:
            self._failures += 1
            if self._failures > _PATIENCE:
                self._next_try = self.solves + min(2 ** (self._failures - _PATIENCE), 16)
        return self._M @ z, False

    def polish(self, slope: Array) -> Array | None:
        """The exact minimiser near Clarabel's last answer, where the active-set method finds it."""
        if self._active_set is None:
            return None
        z = self._active_set.solve(self._q - self._M_transposed @ slope)
        return None if z is None else self._M @ z

    def nearest(self, x: Array) -> Array:
        """The feasible point that is nearest to `x`."""
        solver = self._build(self._M_transposed @ self._M, -(self._M_transposed @ x))
        return self._M @ np.array(_checked(solver.solve()).x)

    def central(self) -> Array:
        """A point well inside the inequalities: where Clarabel ends with nothing to minimise."""
        solver = self._build(sp.csc_array(self._P.shape), np.zeros(self._q.size))
        return self._M @ np.array(_checked(solver.solve()).x)

    def _interior_point(self, q: Array) -> Any:
        self.interior_point_solves += 1
        if self._solver is not None and self._solver.is_data_update_allowed():
            self._solver.update(q=q)
            solution = self._solver.solve()
            if str(solution.status) == "Solved":
                return solution
        # Clarabel keeps the scaling that it chose for its first q, which may not suit this one.
        self._solver = self._build(self._P, q)
        solution = self._solver.solve()
        if "DualInfeasible" in str(solution.status):
            self.central()  # raises if the set is empty, in which case nothing is unbounded
        return _checked(solution)

    def _build(self, P: Matrix, q: Array) -> Any:
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.presolve_enable = not self._bounded  # it drops infinite bounds, but bars updates
        upper = sp.triu(P, format="csc")
        cones = dims_to_solver_cones(self._dims)
        return clarabel.DefaultSolver(upper, q, self._A, self._b, cones, settings)


def _checked(solution: Any) -> Any:
    outcome = str(solution.status)
    if outcome in ("Solved", "AlmostSolved"):
        return solution
    if "PrimalInfeasible" in outcome:
        raise SubproblemError(*_INFEASIBLE)
    if "DualInfeasible" in outcome:
        raise SubproblemError(*_UNBOUNDED)
    raise SubproblemError(
        Status.SUBPROBLEM_FAILED,
        f"Clarabel stopped with {outcome}; check that g - h is bounded below, and rescale the data.",
    )
