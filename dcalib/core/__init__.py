"""The DC engine: the problem interface, the methods and the one loop that runs them."""

from dcalib.core.problem import FeasibleSet, Problem, Ray, SubproblemError
from dcalib.core.state import State

__all__ = ["FeasibleSet", "Problem", "Ray", "State", "SubproblemError"]
