"""Figures in one colour-blind-safe style.

Each method keeps its colour and its dash in every figure, so that curves can be told apart in
grey too. The functions draw and return; showing or saving the figure is left to the caller.
"""

from dcalib.plotting.comparisons import plot_convergence, plot_performance_profile
from dcalib.plotting.eigenpair import plot_eigenpair
from dcalib.plotting.paths import plot_paths
from dcalib.plotting.style import COLORS, method_style, use_style

__all__ = [
    "COLORS",
    "method_style",
    "plot_convergence",
    "plot_eigenpair",
    "plot_paths",
    "plot_performance_profile",
    "use_style",
]
