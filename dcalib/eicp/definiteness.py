"""Cheap sufficient tests for the matrix classes that guarantee an eigenpair."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from dcalib._validation import Matrix

#: With a unit diagonal, a smaller eigenvalue than this is rounding noise.
_MARGIN = 16 * float(np.finfo(float).eps)


def is_positive_definite(M: Matrix) -> bool:
    """Whether ``x'Mx > 0`` for all ``x != 0``, beyond rounding; `M` need not be symmetric."""
    diagonal = M.diagonal()
    if not (diagonal > 0).all():
        return False
    if _is_diagonal(M):
        return True
    scale = 1 / np.sqrt(diagonal)
    if not sp.issparse(M):
        with np.errstate(over="ignore", invalid="ignore"):
            S = (M / 2 + M.T / 2) * scale * scale[:, None]
        np.fill_diagonal(S, 1 - _MARGIN)
        return bool(np.isfinite(S).all()) and lapack.dpotrf(S.T, overwrite_a=True)[1] == 0
    D = sp.diags_array(scale)
    S = sp.csc_array(D @ (M / 2 + M.T / 2) @ D - _MARGIN * sp.eye_array(M.shape[0]))
    if abs(S).sum(axis=0).max() < 2 - 4 * _MARGIN:
        return True
    try:
        lu = splu(S, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return np.array_equal(lu.perm_r, lu.perm_c) and bool((lu.U.diagonal() > 0).all())


def is_plainly_strictly_copositive(M: Matrix) -> bool:
    """Whether a cheap test proves ``x'Mx > 0`` for all ``x >= 0``, ``x != 0``.

    It accepts a matrix whose symmetric part is positive definite, as it stands or once its
    positive off-diagonal entries are dropped. That covers any nonnegative matrix with a positive
    diagonal.
    """
    diagonal = M.diagonal()
    if not (diagonal > 0).all():
        return False
    if (M.data if sp.issparse(M) else M).min() >= 0 or is_positive_definite(M):
        return True
    S = M / 2 + M.T / 2
    if sp.issparse(M):
        return is_positive_definite(sp.csr_array(S.minimum(0) + sp.diags_array(diagonal)))
    return is_positive_definite(np.minimum(S, 0) + np.diag(diagonal))


def _is_diagonal(M: Matrix) -> bool:
    """For a matrix with no zero on its diagonal."""
    return (M.nnz if sp.issparse(M) else np.count_nonzero(M)) == M.shape[0]
