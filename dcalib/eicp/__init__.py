"""Eigenvalue complementarity problems: formulations and solvers."""

from dcalib.eicp.formulation import EicpFormulation
from dcalib.eicp.pencil import measure_c, residual
from dcalib.eicp.shift import optimal_shift
from dcalib.eicp.symmetric.log import LogFormulation
from dcalib.eicp.symmetric.quadratic import QuadraticFormulation

__all__ = [
    "EicpFormulation",
    "LogFormulation",
    "QuadraticFormulation",
    "measure_c",
    "optimal_shift",
    "residual",
]
