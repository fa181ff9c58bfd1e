"""Accelerated difference-of-convex algorithms and eigenvalue complementarity problems."""

__version__ = "0.1.0"
