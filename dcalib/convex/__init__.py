"""Convex building blocks: feasible sets, projections and subproblem solvers."""
