"""Eigenvalue complementarity problems: formulations and solvers."""

from dcalib.eicp.formulation import EicpFormulation
from dcalib.eicp.pencil import measure_c, residual

__all__ = [
    "EicpFormulation",
    "measure_c",
    "residual",
]
