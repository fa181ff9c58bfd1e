"""What a DC formulation of an eigenvalue complementarity problem adds to a DC program."""

from __future__ import annotations

from abc import abstractmethod

from dcalib._validation import Array
from dcalib.core.problem import Problem


class EicpFormulation(Problem):
    """A DC program whose points stand for candidate eigenvectors.

    Examples
    --------
    >>> import numpy as np, dcalib
    >>> p = dcalib.eicp.DCP1([[2.0, 1.0], [0.0, 2.0]])
    >>> p.eigenvector(p.lift(np.array([0.25, 0.75])))
    array([0.25, 0.75])
    """

    #: The iteration limit that the ``solve_*`` functions use when they are given none.
    default_max_iter: int = 1000

    @abstractmethod
    def lift(self, x: Array) -> Array:
        """A start for the DC program that stands for the vector `x` (nonnegative, with sum 1)."""

    @abstractmethod
    def eigenvector(self, point: Array) -> Array:
        """The candidate eigenvector that `point` stands for."""
