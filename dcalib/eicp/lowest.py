"""The lowest ordinary eigenvalue of a symmetric pencil, dense or sparse."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgError, eigh
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from dcalib._validation import Array, Matrix
from dcalib.convex.cholesky import Faces, Index, band_order, factorization_work
from dcalib.eicp.storage import alike, diagonal_of, identity, row_sums, scale_both_sides

_LANCZOS_VECTORS = 20
_MAX_RESTARTS = 1000
_MAX_FACTORIZATIONS = 200
#: About as many factorisations as ``bracket_lowest`` needs for full accuracy.
_USUAL_FACTORIZATIONS = 8
_INVERSE_ITERATIONS = 8


def lowest_eigenvalue(A: Matrix, B: Matrix | None = None) -> float:
    """The smallest eigenvalue of a symmetric pencil whose `B` is positive definite."""
    B = identity(A.shape[0]) if B is None else B
    weights = 1 / np.sqrt(B.diagonal())
    largest = float(weights.max())
    A, B = scale_both_sides(A, weights / largest), scale_both_sides(B, weights)
    size = float(row_sums(A).max())
    if size == 0:
        return 0.0
    standard = diagonal_of(B) is not None
    if standard and (diagonal := diagonal_of(A)) is not None:
        return float(diagonal.min()) * largest * largest
    A, B = alike(A / size, B)
    if sp.issparse(A):
        pattern = abs(A) + abs(B)
        order = band_order(pattern)
        work = _USUAL_FACTORIZATIONS * factorization_work(pattern, order)
        value = lanczos_lowest(A, None if standard else B, 1e-11, work)
        if value is None:
            value = bracket_lowest(A, B, _random_vector(A), order, 1e-13)[0]
    else:
        value = eigh(A, None if standard else B, eigvals_only=True, subset_by_index=(0, 0))[0]
    return float(value) * size * largest * largest


def lanczos_lowest(A: Matrix, B: Matrix | None, tol: float, work: float) -> float | None:
    """The lowest eigenvalue of a sparse pencil of about unit size, if `work` is enough for `tol`.

    The work is in the units of ``factorization_work``.
    """
    n = A.shape[0]
    restarts = min(int(work / (_LANCZOS_VECTORS * (A.nnz + 100 * n))), _MAX_RESTARTS)
    if restarts < 3 or n <= _LANCZOS_VECTORS:
        return None
    metric = {}
    if B is None:
        B = identity(n)
    else:
        metric = {"M": B, "Minv": LinearOperator((n, n), Faces(B).factor(), dtype=float)}
    try:
        # ARPACK's tolerance is relative to the eigenvalue, so move that away from zero.
        found = eigsh(
            A - 2 * B, 1, which="SA", v0=_random_vector(A), maxiter=restarts, tol=tol, **metric
        )
    except ArpackError:
        return None
    return _quotient(A, B, found[1][:, 0])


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


def _random_vector(A: Matrix) -> Array:
    return np.random.default_rng(0).standard_normal(A.shape[0])
