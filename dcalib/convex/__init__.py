"""Convex building blocks: feasible sets, projections and subproblem solvers."""

from dcalib.convex.polyhedron import Polyhedron
from dcalib.convex.sets import Box, L1Ball, Orthant, Simplex
from dcalib.convex.tv import TVSolution, prox_tv

__all__ = ["Box", "L1Ball", "Orthant", "Polyhedron", "Simplex", "TVSolution", "prox_tv"]
