"""Eigenvalue complementarity problems: formulations and solvers."""
