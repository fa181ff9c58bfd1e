"""The DC program behind ``DCProblem.from_cvxpy``. Importing this module loads CVXPY."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from dcalib._validation import Array, as_array, check_count, check_number
from dcalib.core.problem import SubproblemError
from dcalib.core.result import Status
from dcalib.modeling import structure
from dcalib.modeling.derivatives import NoSubgradient, dense
from dcalib.modeling.problem import DCProblem
from dcalib.modeling.region import Region
from dcalib.modeling.subproblem import Subproblem
from dcalib.modeling.tape import Layout, Tape

#: What depends on the values of the CVXPY parameters, and is built on first use.
_COMPILED = ("_g", "_h", "subproblem", "feasible_set", "rho_g", "rho_h")


class CvxpyProblem(DCProblem):
    """See ``DCProblem.from_cvxpy``."""

    default_tol = 1e-6

    def __init__(
        self, g: Any, h: Any, constraints: Any, rho: float, rho_g: Any, rho_h: Any, seed: int
    ) -> None:
        g, h = structure.convex_scalar(g, "g"), structure.convex_scalar(h, "h")
        constraints = structure.convex_constraints(constraints)
        whole = cp.Problem(cp.Minimize(g + h), constraints)
        structure.check_leaves(whole)
        for expression in (g, h, *(arg for c in constraints for arg in c.args)):
            structure.check_atoms(expression)
        #: The CVXPY variables, in the order in which a flat point holds them: that of creation.
        self.variables = sorted(whole.variables(), key=lambda variable: variable.id)
        self._layout, self._parameters = Layout(self.variables), whole.parameters()
        self._rho, self._seed = check_number(rho, "rho"), check_count(seed, "seed")
        self._moduli = [
            None if value is None else check_number(value, name) + self._rho
            for name, value in (("rho_g", rho_g), ("rho_h", rho_h))
        ]
        if self._rho:
            square = self._rho / 2 * sum(cp.sum_squares(v) for v in self.variables)
            g, h = g + square, h + square
        self._parts, self._constraints = (g, h), constraints
        self._parameter_values: list[Array] = []
        self._left_behind: Array | None = None
        self._failure: SubproblemError | None = None
        self._users_start: Array | None = None
        self._start: Array | None = None
        self._given = {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name not in _COMPILED}

    @cached_property
    def _g(self) -> Tape:
        return Tape(self._parts[:1], self._layout)

    @cached_property
    def _h(self) -> Tape:
        return Tape(self._parts[1:], self._layout)

    @cached_property
    def subproblem(self) -> Subproblem:
        g, h = self._parts
        return Subproblem(g, self._constraints + _domain([h], atoms_only=True), self._layout)

    @cached_property
    def feasible_set(self) -> Region | None:  # type: ignore[override]
        sides = [arg for constraint in self._constraints for arg in constraint.args]
        constraints = self._constraints + _domain([*self._parts, *sides], atoms_only=False)
        return Region(constraints, self._layout) if constraints else None

    @cached_property
    def rho_g(self) -> float:  # type: ignore[override]
        given = self._moduli[0]
        return structure.modulus(self._parts[0], self._layout) if given is None else given

    @cached_property
    def rho_h(self) -> float:  # type: ignore[override]
        given = self._moduli[1]
        return structure.modulus(self._parts[1], self._layout) if given is None else given

    def unpack(self, x: Any) -> dict[Any, Array]:
        """Split a flat point into a dictionary from the variables to their values."""
        flat = self._flat(x, "x")
        return {variable: self._layout.value(variable, flat).copy() for variable in self.variables}

    def g(self, x: Array) -> float:
        return self._g.total(np.ravel(x))

    def h(self, x: Array) -> float:
        return self._h.total(np.ravel(x))

    def objective(self, x: Array) -> float:
        return math.nan if self._failure else self.g(x) - self.h(x)

    def subgradient_h(self, x: Array) -> Array:
        if self._failure:
            raise self._failure
        try:
            slope, where = self._h.subgradient(np.ravel(x)), "h"
        except NoSubgradient as error:
            slope, where = np.full(1, np.nan), f"the term {type(error.args[0]).__name__} of h"
        if not np.isfinite(slope).all():
            raise SubproblemError(
                Status.SUBPROBLEM_FAILED,
                f"No subgradient of {where} is known at x; keep x inside its domain by constraints.",
            )
        return slope

    def solve_subproblem(self, slope: Array, start: Array) -> Array:
        z, gap = self.subproblem.solve(slope)
        if gap is None or not self.g(start) <= self.g(z) + slope @ (start - z) + gap:
            return z
        # A feasible start solves its subproblem as well as Clarabel can tell. Staying there ends
        # the run, where moving on would follow the solver's noise.
        region = self.feasible_set
        return start if start is not self._start or region is None or region.contains(start) else z

    def begin(self, x0: Any) -> Array:
        self._follow_parameters()
        self.subproblem.reset()
        self._failure = None
        if x0 is None:
            x0 = self._values_set_by_user()
        try:
            x = self._random_start() if x0 is None else self._valid(self._flat(x0, "x0"))
            if not math.isfinite(self.h(x)):
                x = self._inside(x)
        except SubproblemError as error:
            self._failure = error  # the loop turns it into a status at the first subgradient
            return np.full(self._layout.size, np.nan)
        self._start = x
        return x

    def finish(self, x: Array) -> None:
        usable = bool(np.isfinite(x).all())
        for variable in self.variables:
            variable.save_value(
                _projected(variable, self._layout.value(variable, x)) if usable else None
            )
        self._left_behind = self._current_values()

    def _random_start(self) -> Array:
        """One DCA step from a random point. The origin would often be a useless critical point."""
        x = np.random.default_rng(self._seed).standard_normal(self._layout.size)
        x = self._valid(x, signs=np.abs)
        if not math.isfinite(self.h(x)) or _domain(self._parts[1:], atoms_only=True):
            x = self._inside(x)
        return self.subproblem.solve(self.subgradient_h(x))[0]

    def _inside(self, x: Array) -> Array:
        """A feasible point near `x`, off the edge of the domain, where slopes may be infinite."""
        return (self.subproblem.nearest(x) + self.subproblem.central()) / 2

    def _valid(self, x: Array, signs: Any = None) -> Array:
        """The nearest point that has the variables' attributes, such as symmetry."""
        values = [self._layout.value(variable, x) for variable in self.variables]
        pairs = zip(self.variables, values, strict=True)
        if signs is not None:
            pairs = zip(
                self.variables, [signs(a) if v.is_nonneg() else a for v, a in pairs], strict=True
            )
        return np.concatenate([dense(_projected(v, a)).ravel() for v, a in pairs])

    def _flat(self, point: Any, name: str) -> Array:
        if isinstance(point, Mapping):
            values = {getattr(variable, "id", None): value for variable, value in point.items()}
            if missing := [v for v in self.variables if values.get(v.id) is None]:
                raise ValueError(f"{name} has no value for the variable {missing[0]}")
            parts = [_shaped(values[v.id], v.shape, f"{name}[{v}]") for v in self.variables]
            return np.concatenate(parts)
        x = as_array(point, name)
        if x.shape != (self._layout.size,) and len(self.variables) == 1:
            return _shaped(x, self.variables[0].shape, name)
        return _shaped(x, (self._layout.size,), name)

    def _current_values(self) -> Array | None:
        values = [_value(variable) for variable in self.variables]
        if any(value is None for value in values):
            return None
        return np.concatenate([dense(value).ravel() for value in values])

    def _values_set_by_user(self) -> Array | None:
        """The variables' values, unless they are only the answer that the last run left there."""
        current, left = self._current_values(), self._left_behind
        if current is None or left is None or not np.array_equal(current, left):
            self._users_start = current
        return self._users_start

    def _follow_parameters(self) -> None:
        if unset := [parameter for parameter in self._parameters if _value(parameter) is None]:
            raise ValueError(f"the parameter {unset[0]} has no value")
        values = [dense(_value(parameter)).copy() for parameter in self._parameters]
        known = self._parameter_values
        if len(known) != len(values) or not all(map(np.array_equal, known, values)):
            self._parameter_values = values
            for name in _COMPILED:
                self.__dict__.pop(name, None)


def _domain(expressions: Any, atoms_only: bool) -> list[Any]:
    """The constraints that the atoms' domains, and maybe the variables' attributes, impose."""
    found, stack, seen = [], list(expressions), set()
    while stack:
        node = stack.pop()
        if id(node) in seen or node.is_constant():
            continue
        seen.add(id(node))
        stack += node.args
        if not isinstance(node, cp.Variable):
            found += node._domain()
        elif not atoms_only:
            found += node.domain
    # A domain that is not convex as written, such as norm(x) >= 0, follows from CVXPY's signs.
    found = [constraint for constraint in found if constraint.is_dcp()]
    return [c for c in found if c.variables()]  # not the 1 >= 0 of sum_squares


def _value(leaf: Any) -> Any:
    return leaf.value if getattr(leaf, "sparse_idx", None) is None else leaf.value_sparse


def _projected(variable: Any, value: Array) -> Any:
    return variable.project(np.array(value))


def _shaped(value: Any, shape: tuple[int, ...], name: str) -> Array:
    array = as_array(dense(value) if hasattr(value, "toarray") else value, name)
    if array.squeeze().shape != tuple(n for n in shape if n != 1):
        raise ValueError(f"{name} must have shape {shape}, but has shape {array.shape}")
    return array.ravel()
