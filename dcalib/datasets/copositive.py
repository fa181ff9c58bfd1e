"""Matrices on and near the boundary of the copositive cone."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dcalib._validation import MAX_DENSE_ORDER, Array, check_count, check_number


def q_matrix(mu: float, n: int, *, operator: bool = False) -> Any:
    r"""The matrix :math:`Q_n^\mu = \mu (E - A) - E` of the cycle on :math:`n \ge 4` vertices.

    :math:`E` is all ones and :math:`A` the adjacency matrix. The clique number of the cycle is 2,
    so the matrix is copositive exactly when :math:`\mu \ge 2`.

    Parameters
    ----------
    mu : float
        The parameter :math:`\mu`.
    n : int
        The order.
    operator : bool
        Return a ``LinearOperator`` in place of a dense array. The matrix is sparse plus rank one,
        so a product then costs :math:`O(n)`.

    Examples
    --------
    >>> from dcalib.datasets import q_matrix
    >>> q_matrix(1.5, 5)[0]
    array([ 0.5, -1. ,  0.5,  0.5, -1. ])
    """
    mu = check_number(mu, "mu", -math.inf, ends="()")
    n = check_count(n, "n", 4)
    if operator:
        from scipy.sparse.linalg import LinearOperator

        def product(x: Array) -> Array:
            padded = np.concatenate([x[-1:], x, x[:1]], dtype=float)
            return (mu - 1) * x.sum(axis=0) - mu * (padded[:-2] + padded[2:])

        return LinearOperator((n, n), product, product, product, float, product)
    if n > MAX_DENSE_ORDER:
        raise ValueError(f"a dense matrix is limited to n = {MAX_DENSE_ORDER:,}; use operator=True")
    matrix, i = np.full((n, n), mu - 1), np.arange(n)
    matrix[i, i - 1] = matrix[i - 1, i] = -1.0
    return matrix


def horn_matrix(n: int = 5, *, operator: bool = False) -> Any:
    r"""The Horn matrix :math:`H_n = Q_n^2`, on the boundary of the copositive cone.

    The arguments are those of ``q_matrix``.

    Examples
    --------
    >>> from dcalib.datasets import horn_matrix
    >>> horn_matrix()[0]
    array([ 1., -1.,  1.,  1., -1.])
    """
    return q_matrix(2.0, n, operator=operator)
