"""Seeded families of problems, easy and nasty, for the default solver's benchmarks and tests."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

Family = Callable[[Generator, int], Any]


def _normal(rng: Generator, n: int) -> np.ndarray:
    return rng.standard_normal((n, n))


def _symmetric(rng: Generator, n: int) -> np.ndarray:
    M = _normal(rng, n)
    return M + M.T


def _skew(rng: Generator, n: int) -> np.ndarray:
    M = _normal(rng, n)
    return M - M.T


def _definite(rng: Generator, n: int, digits: float = 2) -> np.ndarray:
    Q = np.linalg.qr(_normal(rng, n))[0]
    M = Q * np.logspace(0, -digits, n) @ Q.T
    return M + M.T


def _sparse(rng: Generator, n: int) -> np.ndarray:
    return _normal(rng, n) * (rng.random((n, n)) < 3 / n)


def _units(rng: Generator, n: int, digits: float) -> np.ndarray:
    return 10 ** rng.uniform(-digits, digits, n)


def _similar(rng: Generator, n: int) -> np.ndarray:
    units = _units(rng, n, 4)
    return _normal(rng, n) * units / units[:, None]


def _congruent(rng: Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
    units = _units(rng, n, 2)
    return _symmetric(rng, n) * np.outer(units, units), _definite(rng, n) * np.outer(units, units)


def _reducible(rng: Generator, n: int) -> np.ndarray:
    block = rng.integers(3, size=n)
    return _normal(rng, n) * (block[:, None] <= block)


def _jordan(rng: Generator, n: int) -> np.ndarray:
    return rng.normal() * np.eye(n) + np.diag(rng.choice([-1.0, 1.0], n - 1), 1)


def _toeplitz(rng: Generator, n: int) -> np.ndarray:
    return sum(rng.normal() * np.eye(n, k=k) for k in range(-1, rng.integers(2, 4)))


def _companion(rng: Generator, n: int) -> np.ndarray:
    return np.vstack([rng.standard_normal(n), np.eye(n)[:-1]])


def _graph(rng: Generator, n: int) -> np.ndarray:
    edges = np.triu(rng.random((n, n)) < rng.uniform(0.1, 0.9), 1)
    return rng.choice([-1.0, 1.0]) * (edges + edges.T)


def _low_rank(rng: Generator, n: int) -> np.ndarray:
    rank = rng.integers(1, 4)
    return rng.standard_normal((n, rank)) @ rng.standard_normal((rank, n))


def _extreme(rng: Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
    a, b = 10.0 ** rng.choice([-150, 0, 150], 2)
    return a * _normal(rng, n), b * _definite(rng, n)


#: Each gives A, or the pair (A, B).
FAMILIES: dict[str, Family] = {
    "normal entries": _normal,
    "positive": lambda rng, n: rng.random((n, n)),
    "negative": lambda rng, n: -rng.random((n, n)),
    "small integers": lambda rng, n: rng.integers(-2, 3, (n, n)),
    "sparse": lambda rng, n: sp.csr_array(_sparse(rng, n)),
    "sparse nonnegative": lambda rng, n: sp.csr_array(np.abs(_sparse(rng, n))),
    "skew": _skew,
    "nearly skew": lambda rng, n: _skew(rng, n) + 1e-3 * _normal(rng, n),
    "triangular": lambda rng, n: np.triu(_normal(rng, n)),
    "reducible": _reducible,
    "Jordan block": _jordan,
    "banded Toeplitz": _toeplitz,
    "companion": _companion,
    "signed permutation": lambda rng, n: rng.permutation(np.eye(n)) * rng.choice([-1, 1], n),
    "low rank": _low_rank,
    "rows scaled by 1e±6": lambda rng, n: _normal(rng, n) * _units(rng, n, 6)[:, None],
    "units scaled by 1e±4": _similar,
    "scaled by 1e±150": _extreme,
    "symmetric": _symmetric,
    "graph": _graph,
    "symmetric, scaled B": _congruent,
    "ill-conditioned B": lambda rng, n: (_normal(rng, n), _definite(rng, n, 8)),
    "diagonal B": lambda rng, n: (_normal(rng, n), np.diag(_units(rng, n, 3))),
    "nonsymmetric B": lambda rng, n: (_normal(rng, n), _definite(rng, n) + _skew(rng, n)),
    "nonnegative B": lambda rng, n: (_normal(rng, n), rng.random((n, n)) + 0.01 * np.eye(n)),
}


def problem(family: str, seed: int) -> tuple[Any, Any]:
    """The matrices A and B (None for the identity), of an order from 2 to 100."""
    rng = np.random.default_rng([list(FAMILIES).index(family), seed])
    made = FAMILIES[family](rng, round(2 * 50 ** rng.random()))
    return made if isinstance(made, tuple) else (made, None)


def stencil(side: int, centre: float, west: float, east: float, south: float, north: float) -> Any:
    """The sparse matrix of a constant five-point stencil on a square grid."""
    across = sp.diags_array(
        [west, centre, east], offsets=[-1, 0, 1], shape=(side, side), dtype=float
    )
    along = sp.diags_array([south, north], offsets=[-1, 1], shape=(side, side), dtype=float)
    return sp.csr_array(sp.kronsum(across, along))


def plain_residual(A: Any, B: Any, eigenvalue: float, x: np.ndarray) -> float:
    """The residual, from its definition and in extended precision: a check on the solver's own."""
    A = (A.toarray() if sp.issparse(A) else np.asarray(A)).astype(np.longdouble)
    B = np.eye(len(x), dtype=np.longdouble) if B is None else np.asarray(B, dtype=np.longdouble)
    u = x / x.max()
    size = np.abs(A).sum(axis=1).max() + abs(eigenvalue) * np.abs(B).sum(axis=1).max()
    return float(np.abs(np.minimum(u, (eigenvalue * B - A) @ u / (size or 1))).max())
