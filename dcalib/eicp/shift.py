"""The shift that makes a pencil positive definite."""

from __future__ import annotations

from typing import Any

from dcalib.eicp.definiteness import is_positive_definite
from dcalib.eicp.lowest import lowest_eigenvalue
from dcalib.eicp.pencil import Pencil


def optimal_shift(A: Any, B: Any = None) -> float:
    r"""The smallest :math:`\mu` for which :math:`x^\top (A + \mu B) x \ge 0` for every :math:`x`.

    It is :math:`-\lambda_{\min}` of the pencil of symmetric parts,
    :math:`(A + A^\top, B + B^\top)`. The shifted problem has the same complementary
    eigenvectors, with eigenvalues :math:`\lambda + \mu`. At the optimal shift the symmetric part
    is singular, so add a margin to make it positive definite.

    Parameters
    ----------
    A : array_like or sparse matrix
        Any square matrix. A sparse problem is never made dense.
    B : array_like or sparse matrix, optional
        A matrix whose symmetric part is positive definite; by default the identity.

    Returns
    -------
    float
        Negative if `A` is positive definite already.

    Examples
    --------
    >>> from dcalib.eicp import optimal_shift
    >>> round(optimal_shift([[0, 3], [3, 0]], [[2, 0], [0, 2]]), 9)
    1.5
    """
    pencil = Pencil.from_user(A, B)
    A, B = (M / 2 + M.T / 2 for M in pencil.matrices)
    if not is_positive_definite(B):
        raise ValueError("no shift is defined: the symmetric part of B is not positive definite")
    return 0.0 - lowest_eigenvalue(A, B)
