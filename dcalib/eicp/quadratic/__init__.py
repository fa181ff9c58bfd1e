"""The quadratic problem: formulations, bounds, tests for a solution, and the reduction."""

from dcalib.eicp.quadratic.bounds import eigenvalue_bounds, solution_bounds
from dcalib.eicp.quadratic.existence import is_cohyperbolic, is_s0
from dcalib.eicp.quadratic.formulations import DCSOS, Universal
from dcalib.eicp.quadratic.reduction import reduce_to_eicp
from dcalib.eicp.quadratic.start import published_stop, starting_point

__all__ = [
    "DCSOS",
    "Universal",
    "eigenvalue_bounds",
    "is_cohyperbolic",
    "is_s0",
    "published_stop",
    "reduce_to_eicp",
    "solution_bounds",
    "starting_point",
]
