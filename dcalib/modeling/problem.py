"""A DC program given by callables, and the entrances to the CVXPY and SymPy front ends."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from dcalib._validation import Array, as_array, check_number
from dcalib.core.problem import Problem
from dcalib.modeling.checks import Check, check_problem
from dcalib.modeling.smooth import minimize_smooth

Function = Callable[[Array], Any]


class DCProblem(Problem):
    r"""Your own DC program, :math:`\min\{f(x) = g(x) - h(x) : x \in C\}`, for ``minimize``.

    Give it as callables here, or use ``from_cvxpy`` or ``from_sympy``. Each callable takes a float
    array of the shape of `x0`, and must not change it.

    Parameters
    ----------
    f, g, h : callable
        The objective and its convex parts. Any two will do, or `f` alone.
    subgradient_h : callable
        A subgradient of :math:`h`.
    solve_subproblem : callable, optional
        Maps :math:`y` to a minimiser of :math:`g(x) - \langle y, x \rangle` over :math:`C`.
    gradient_g : callable, optional
        The gradient of a smooth :math:`g`. Without `solve_subproblem`, the subproblems are then
        solved by accelerated projected gradients.
    rho_g, rho_h : float
        Moduli of strong convexity. They set the inertia, so with both at 0 the inertial methods
        have none.
    feasible_set : set from ``dcalib.convex``, optional
        The set :math:`C`. Line searches and extrapolation stay inside it, so give it also when
        `solve_subproblem` enforces it, or else let `f` be infinite outside.

    Examples
    --------
    >>> import dcalib
    >>> p = dcalib.DCProblem(g=lambda x: x**4, gradient_g=lambda x: 4 * x**3,
    ...                      h=lambda x: 3 * x**2 + x, subgradient_h=lambda x: 6 * x + 1)
    >>> round(dcalib.minimize(p, 1.0).fun, 5)
    -3.51391
    """

    def __init__(
        self,
        *,
        f: Function | None = None,
        g: Function | None = None,
        h: Function | None = None,
        subgradient_h: Function,
        solve_subproblem: Function | None = None,
        gradient_g: Function | None = None,
        rho_g: float = 0.0,
        rho_h: float = 0.0,
        feasible_set: Any = None,
    ) -> None:
        given = {
            "f": f,
            "g": g,
            "h": h,
            "solve_subproblem": solve_subproblem,
            "gradient_g": gradient_g,
        }
        self._given = {name: function for name, function in given.items() if function is not None}
        self._given["subgradient_h"] = subgradient_h
        for name, function in self._given.items():
            if not callable(function):
                raise TypeError(
                    f"{name} must be callable, not {type(function).__name__}; for expressions use "
                    "DCProblem.from_cvxpy or DCProblem.from_sympy"
                )
        if f is None and (g is None or h is None):
            raise TypeError("give f, or both g and h")
        needs = ["contains", "allows_boost", "max_step", "tidy"]
        if solve_subproblem is None:
            if gradient_g is None:
                raise TypeError("give solve_subproblem, or gradient_g for a smooth g")
            if g is None and h is None:
                raise TypeError("with gradient_g, give g or h as well as f")
            needs.append("project")
        missing = [name for name in needs if not hasattr(feasible_set, name)]
        if feasible_set is not None and missing:
            raise TypeError(
                f"feasible_set has no method {missing[0]}; use a set from dcalib.convex, such as "
                "Box(lower, upper)"
            )
        self.rho_g, self.rho_h = check_number(rho_g, "rho_g"), check_number(rho_h, "rho_h")
        self.feasible_set = feasible_set

    @staticmethod
    def from_cvxpy(
        g: Any,
        h: Any,
        constraints: Iterable[Any] = (),
        *,
        rho: float = 0.0,
        rho_g: float | None = None,
        rho_h: float | None = None,
        seed: int = 0,
    ) -> DCProblem:
        r"""The DC program of two convex CVXPY expressions and convex constraints.

        The model is compiled once, and again only when a CVXPY parameter changes its value.
        ``minimize`` leaves its answer in the variables. Its result's ``x`` holds the entries of
        ``problem.variables`` one after another, each in row-major order; ``problem.unpack(x)``
        splits it into a dictionary. The default `tol` is ``1e-6``.

        `x0` may be such a vector, an array shaped like the only variable, or a dictionary from
        variables to values. Without `x0`, values that you put in all the variables are the start,
        and otherwise a feasible start is drawn at random.

        Parameters
        ----------
        g, h : cvxpy.Expression or float
            Scalars that CVXPY's rules show to be convex. Both may be nonsmooth.
        constraints : list of cvxpy.Constraint
            Convex constraints. The domains of `g` and `h` are added to them.
        rho : float
            Add :math:`\rho \|x\|^2 / 2` to both parts, which gives the inertial methods a modulus
            to work with.
        rho_g, rho_h : float, optional
            Moduli of `g` and `h`; by default those of their quadratic terms.
        seed : int
            The seed of the random start.

        Examples
        --------
        >>> import cvxpy as cp, dcalib
        >>> x = cp.Variable(2)
        >>> p = dcalib.DCProblem.from_cvxpy(cp.sum_squares(x), 4 * cp.norm1(x), [x >= -1, x <= 1])
        >>> round(dcalib.minimize(p).fun, 6), abs(x.value).round(6)
        (-6.0, array([1., 1.]))
        """
        from dcalib.modeling.cvxpy_problem import CvxpyProblem

        return CvxpyProblem(g, h, constraints, rho, rho_g, rho_h, seed)

    @staticmethod
    def from_sympy(
        polynomial: Any,
        symbols: Any = None,
        *,
        feasible_set: Any = None,
        rho: float | None = None,
        seed: int = 0,
    ) -> DCProblem:
        r"""The DC program of any real polynomial, as a difference of convex sums of squares.

        Each part is a sum of terms :math:`w (a^\top x + b)^{2k}` with :math:`w > 0`, and `g` takes
        the affine terms too. The degree is at most one above the polynomial's.
        ``problem.decomposition`` holds ``(g, h)`` as SymPy expressions. The line search is exact.

        Parameters
        ----------
        polynomial : sympy.Expr or sympy.Poly
            The objective.
        symbols : sympy.Symbol or sequence of them, optional
            The unknowns, in the order of the entries of ``x``; by default in order of name.
        feasible_set : set from ``dcalib.convex``, optional
            The constraints.
        rho : float, optional
            Add :math:`\rho \|x\|^2 / 2` to both parts, so that every subproblem has one solution.
            By default it is a hundredth of the smallest coefficient.
        seed : int
            The seed of the random start that is used when `x0` is None.

        Examples
        --------
        >>> import sympy, dcalib
        >>> x = sympy.Symbol("x")
        >>> p = dcalib.DCProblem.from_sympy(x**4 - 3 * x**2 - x, [x], rho=0)
        >>> p.decomposition
        (x**4 - x, 3*x**2)
        >>> round(dcalib.minimize(p, [1.0]).fun, 5)
        -3.51391
        """
        from dcalib.modeling.polynomial import PolynomialProblem

        return PolynomialProblem(polynomial, symbols, feasible_set, rho, seed)

    def g(self, x: Array) -> float:
        """The value of the convex part that the subproblems keep."""
        if "g" in self._given:
            return self._number("g", x)
        return self._number("f", x) + self._number("h", x)

    def h(self, x: Array) -> float:
        """The value of the convex part that the subproblems linearise."""
        if "h" in self._given:
            return self._number("h", x)
        return self._number("g", x) - self._number("f", x)

    def check(self, x0: Any = None, *, seed: int = 0) -> Check:
        """Test the subgradient, the gradient, the moduli and the subproblem solver near `x0`.

        This needs two of `f`, `g` and `h`. It returns a ``Check`` with the first fault found.
        """
        return check_problem(self, self.begin(x0), self._given, seed)

    def objective(self, x: Array) -> float:
        return self._number("f", x) if "f" in self._given else self.g(x) - self.h(x)

    def subgradient_h(self, x: Array) -> Array:
        return self._array("subgradient_h", x)

    def solve_subproblem(self, slope: Array, start: Array) -> Array:
        if "solve_subproblem" in self._given:
            return self._array("solve_subproblem", slope)
        return self._solve_smooth(slope, start, None)

    def solve_subproblem_inexactly(
        self, slope: Array, start: Array, allowed_gap: Callable[[Array], float]
    ) -> Array:
        if "gradient_g" in self._given and "solve_subproblem" not in self._given:
            return self._solve_smooth(slope, start, allowed_gap)
        return self.solve_subproblem(slope, start)

    def begin(self, x0: Any) -> Array:
        if x0 is None:
            raise ValueError("x0 is needed: a problem given by callables has no default start")
        return np.atleast_1d(as_array(x0, "x0"))

    def _solve_smooth(
        self, slope: Array, start: Array, allowed_gap: Callable[[Array], float] | None
    ) -> Array:
        def tilted(x: Array) -> tuple[float, Array]:
            return self.g(x) - float(np.vdot(slope, x)), self._array("gradient_g", x) - slope

        return minimize_smooth(tilted, self.feasible_set, start, self.rho_g, allowed_gap)

    def _call(self, name: str, x: Array) -> Array:
        if name not in self._given:
            raise TypeError("this needs two of f, g and h, but the problem has only f")
        # Line searches try points outside the domain, and the loop reports what is not finite.
        with np.errstate(all="ignore"):
            value = np.asarray(self._given[name](x))
        if value.dtype.kind not in "biuf":
            raise TypeError(f"{name} must return real numbers, but returned {value.tolist()!r:.60}")
        return value.astype(float)

    def _number(self, name: str, x: Array) -> float:
        value = self._call(name, x)
        if value.size != 1:
            raise ValueError(f"{name} must return one number, but returned shape {value.shape}")
        return value.item()

    def _array(self, name: str, x: Array) -> Array:
        value = self._call(name, x)
        if value.squeeze().shape != np.squeeze(x).shape:
            raise ValueError(f"{name} returned shape {value.shape}, but x has shape {np.shape(x)}")
        return value.reshape(np.shape(x))
