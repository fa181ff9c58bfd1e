"""The shift that makes a pencil positive definite."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgError, eigh
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from dcalib._validation import Array, Matrix
from dcalib.convex.cholesky import Faces, Index, band_order, bandwidth
from dcalib.eicp.definiteness import is_positive_definite
from dcalib.eicp.pencil import Pencil, norm_inf
from dcalib.eicp.symmetric.storage import alike, diagonal_of, scale_both_sides

_LANCZOS_VECTORS = 20
_MAX_RESTARTS = 1000
_MAX_FACTORIZATIONS = 200
_INVERSE_ITERATIONS = 8
# A factorisation is tried at once if a band solver would need fewer operations than this.
_AFFORDABLE = 1e11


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
    if not is_definite(B):
        raise ValueError("no shift is defined: the symmetric part of B is not positive definite")
    return 0.0 - lowest_eigenvalue(A, B)


def is_definite(M: Matrix) -> bool:
    """Whether the symmetric `M` is positive definite; by Lanczos if it is too costly to factor."""
    diagonal = M.diagonal()
    dear = sp.issparse(M) and M.shape[0] * bandwidth(M, band_order(M)) ** 2 > _AFFORDABLE
    if dear and diagonal.min() > 0:
        return lowest_eigenvalue(M, sp.diags_array(diagonal, format="csr")) > 1e-14
    return is_positive_definite(M)


def lowest_eigenvalue(A: Matrix, B: Matrix | None = None) -> float:
    """The smallest eigenvalue of a symmetric pencil whose `B` is positive definite."""
    B = Pencil(A, B).B
    weights = 1 / np.sqrt(B.diagonal())
    largest = float(weights.max())
    A, B = scale_both_sides(A, weights / largest), scale_both_sides(B, weights)
    size = norm_inf(A)
    if size == 0:
        return 0.0
    standard = diagonal_of(B) is not None
    if standard and (diagonal := diagonal_of(A)) is not None:
        return float(diagonal.min()) * largest * largest
    A, B = alike(A / size, B)
    if sp.issparse(A):
        value = _lowest_sparse(A, B, standard)
    else:
        value = eigh(A, None if standard else B, eigvals_only=True, subset_by_index=(0, 0))[0]
    return float(value) * size * largest * largest


def _lowest_sparse(A: Matrix, B: Matrix, standard: bool) -> float:
    """Lanczos iteration for about as long as the factorisations would take, and then those."""
    n = A.shape[0]
    pattern = abs(A) + abs(B)
    order = band_order(pattern)
    x = np.random.default_rng(0).standard_normal(n)
    restarts = min(bandwidth(pattern, order) ** 2 * n // (400 * pattern.nnz), _MAX_RESTARTS)
    if restarts > 0 and n > _LANCZOS_VECTORS:
        metric = {}
        if not standard:
            metric = {"M": B, "Minv": LinearOperator((n, n), Faces(B).factor(), dtype=float)}
        try:
            # ARPACK's tolerance is relative to the eigenvalue, so move that away from zero.
            found = eigsh(A - 2 * B, 1, which="SA", v0=x, maxiter=restarts, tol=1e-11, **metric)
        except ArpackError:
            pass
        else:
            return _quotient(A, B, found[1][:, 0])
    return bracket_lowest(A, B, x, order, 1e-13)[0]


def bracket_lowest(
    A: Matrix, B: Matrix, x: Array, order: Index | None, tol: float
) -> tuple[float, Array]:
    """The lowest eigenpair of a pencil of about unit size, closed in from both sides to `tol`.

    A shift at which Cholesky succeeds lies below it, and a Rayleigh quotient lies above it.
    """
    low, high = -math.inf, float(A.diagonal().min())
    distance = 2.0
    for _ in range(_MAX_FACTORIZATIONS):
        shift = high - distance
        try:
            solve = Faces(A - shift * B, order).factor()
        except LinAlgError:
            high, distance = shift, 8 * distance
        else:
            low = shift
            for _ in range(_INVERSE_ITERATIONS):
                x = solve(B @ x)
                x /= np.linalg.norm(x)
            high = min(high, _quotient(A, B, x))
            distance = (high - low) / 64
        if high - low <= tol * abs(high) + 1e-16:
            break
        distance = min(distance, (high - low) / 2)
    return high, x


def _quotient(A: Matrix, B: Matrix, x: Array) -> float:
    return float(x @ (A @ x) / (x @ (B @ x)))
