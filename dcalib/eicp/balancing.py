"""Diagonal similarities that bring a pencil closer to a normal one.

``D^-1 P(lam) D`` has the same complementary eigenvalues as ``P(lam)`` for every positive diagonal D.
Here D is given by integer binary exponents: it is applied without rounding, and may span more than
float64 does.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from dcalib._validation import Array, Matrix
from dcalib.eicp.linear_solve import SparseSystem

Exponents: TypeAlias = NDArray[np.int64]

_SWEEPS = 30
#: A drift that adds up to fewer binary digits than this over the whole graph does no harm.
_HARMLESS_DRIFT = 8
#: If more than this share of the drift would remain, it is noise or circulation.
_UNEXPLAINED = 0.25


def even_out(magnitudes: list[Matrix]) -> Exponents:
    """Make each row of the nonnegative matrices about as large as its column.

    The sweeps mend bad units, but pass information only between neighbours.
    """
    units = np.ones(magnitudes[0].shape[0])
    transposed = [M.T for M in magnitudes]
    for _ in range(_SWEEPS):
        rows = sum(M @ units for M in magnitudes) / units
        columns = sum(M @ (1 / units) for M in transposed) * units
        floor = 1e-2 * np.sqrt(rows * columns).max() + 1e-300
        ratios = (rows + floor) / (columns + floor)
        if ratios.min() > 0.25 and ratios.max() < 4:
            break
        units *= np.clip(ratios, 1e-8, 1e8) ** 0.35
    return np.maximum(np.round(np.log2(units / units.max())), -200).astype(np.int64)


def remove_drift(magnitudes: list[Matrix]) -> Exponents | None:
    """Make ``M[i, j]`` about as large as ``M[j, i]``; None if that would gain little.

    A discretised flow has even row and column sums, yet its eigenvectors grow geometrically along
    the stream. The exponents that undo this solve a least-squares problem on the matrices' graph.
    """
    M = sp.csr_array(sum(magnitudes[1:], magnitudes[0]))
    M.eliminate_zeros()
    weights = sp.coo_array(sp.triu(M.sqrt() * M.sqrt().T, 1))
    if weights.nnz == 0:
        return None
    i, j, n = weights.row, weights.col, M.shape[0]
    drift = (np.log2(M[i, j]) - np.log2(M[j, i])) / 2
    if np.abs(drift).sum() < _HARMLESS_DRIFT:
        return None
    flow = weights.data * drift
    exponents = _potential(weights + weights.T, np.bincount(i, flow, n) - np.bincount(j, flow, n))
    if exponents is None or not _HARMLESS_DRIFT < np.ptp(exponents) < 1e9:
        return None
    left = drift - (exponents[i] - exponents[j])
    if weights.data @ left**2 > _UNEXPLAINED * (flow @ drift):
        return None
    entries = M.tocoo()
    change = np.minimum(exponents[entries.col] - exponents[entries.row], 200)
    if np.linalg.norm(entries.data * np.exp2(change)) > np.linalg.norm(entries.data):
        return None
    return np.round(exponents).astype(np.int64)


def similar(M: Matrix, exponents: Exponents) -> Matrix:
    """The matrix ``D^-1 M D``."""
    if not sp.issparse(M):
        return np.ldexp(M, exponents - exponents[:, None])
    changes = exponents[M.indices] - np.repeat(exponents, np.diff(M.indptr))
    return sp.csr_array((np.ldexp(M.data, changes), M.indices, M.indptr), shape=M.shape)


def rescaled(x: Array, exponents: Exponents) -> Array:
    """A multiple of ``D x`` whose largest positive entry is near 1."""
    sizes = (np.frexp(x)[1] + exponents)[x > 0]
    return np.ldexp(x, exponents - sizes.max()) if sizes.size else x


def _potential(graph: Matrix, sources: Array) -> Array | None:
    """Solve the graph's Laplace equation, with one node of each component held at zero."""
    degrees = graph.sum(axis=1)
    grounded = np.unique(connected_components(graph, directed=False)[1], return_index=True)[1]
    degrees[grounded] += 1.0
    factors = SparseSystem([graph]).factor([-1.0], degrees)
    return None if factors is None else factors.solve(sources)
