"""Bounds on the clique number of a graph, by way of copositivity."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from dcalib._validation import Array, Matrix, as_matrix, check_count
from dcalib.applications.copositivity import exact
from dcalib.applications.copositivity.limits import Limits, OutOfTime
from dcalib.applications.copositivity.rounding import equilibrate, principal
from dcalib.applications.copositivity.semidefinite import definite_minorant
from dcalib.applications.copositivity.witness import local_minima


@dataclass(frozen=True, eq=False)
class CliqueBounds:
    """The outcome of ``clique_bounds``.

    Attributes
    ----------
    lower : int
        A proven lower bound on the clique number.
    upper : int
        A proven upper bound; the clique number is known where the two are equal.
    clique : ndarray of int
        The vertices of a clique of size `lower`.

    Examples
    --------
    >>> from dcalib.applications import clique_bounds
    >>> clique_bounds([[0, 1], [1, 0]])
    CliqueBounds(lower=2, upper=2, clique=array([0, 1]))
    """

    lower: int
    upper: int
    clique: np.ndarray


def clique_matrix(adjacency: Any, mu: Any) -> Any:
    """``mu (E - A) - E``, which is copositive exactly when `mu` is at least the clique number."""
    return mu * (1 - adjacency) - 1


def clique_bounds(
    adjacency: Any,
    *,
    starts: int = 20,
    effort: float = 1.0,
    time_limit: float | None = None,
    seed: int | None = 0,
) -> CliqueBounds:
    r"""Bound the size :math:`\omega` of the largest clique of a graph.

    With :math:`A` the adjacency matrix and :math:`E` all ones, :math:`\mu (E - A) - E` is
    copositive exactly when :math:`\mu \ge \omega`. The lower bound is a clique found by BDCA. The
    upper bound is the size of a greedy colouring, lowered by proofs of copositivity.

    Parameters
    ----------
    adjacency : array_like or sparse matrix
        Symmetric in its pattern. Any nonzero entry is an edge, and the diagonal is ignored.
    starts, effort, time_limit, seed
        As for ``check_copositive``. The time limit and Ctrl-C keep the bounds found so far.

    Returns
    -------
    CliqueBounds

    Examples
    --------
    >>> import numpy as np
    >>> from dcalib.applications import clique_bounds
    >>> pentagon = np.roll(np.eye(5), 1, axis=0) + np.roll(np.eye(5), -1, axis=0)
    >>> bounds = clique_bounds(pentagon)
    >>> bounds.lower, bounds.upper
    (2, 2)
    """
    graph = _simple_graph(adjacency)
    starts, limits = check_count(starts, "starts"), Limits(effort, time_limit)
    rng = np.random.default_rng(None if seed is None else check_count(seed, "seed"))
    n, degrees = graph.shape[0], np.diff(graph.indptr).astype(float)
    clique, upper = _greedy_clique(graph, degrees), _greedy_colours(graph, degrees)
    with contextlib.suppress(OutOfTime, KeyboardInterrupt):
        if len(clique) < upper:
            # With I / 2 added, the local maximisers of x'Ax are spread evenly on maximal cliques.
            for run in local_minima(-graph - sp.eye_array(n) / 2, starts, rng, limits):
                clique = max(clique, _greedy_clique(graph, run.x), key=len)
                if len(clique) == upper:
                    break
        core = _core(graph, len(clique))
        if core.size == 0:
            upper = len(clique)
        if len(clique) < upper and core.size <= exact.MAX_ORDER:
            A = principal(graph, core).toarray()
            with contextlib.suppress(exact.TooMuchWork):
                while len(clique) < upper:
                    x = exact.exhaustive_witness(clique_matrix(A, len(clique)), limits)
                    if x is None:
                        upper = len(clique)
                    else:
                        # Two vertices with no edge are not definite, so the support is a clique.
                        weights = np.zeros(n)
                        weights[core] = x
                        clique = _greedy_clique(graph, weights)
            low = len(clique)
            while low < upper:
                # Just below k + 1 the matrix is far inside the cone, if the clique number is k.
                k = (low + upper) // 2
                S, _ = equilibrate(clique_matrix(A, k + 63 / 64))
                if definite_minorant(S, limits) is None:
                    low = k + 1
                else:
                    upper = k
    return CliqueBounds(len(clique), upper, np.sort(clique))


def _simple_graph(adjacency: Any) -> Matrix:
    edges = sp.csr_array(as_matrix(adjacency, "adjacency") != 0)
    if (edges != edges.T).nnz:
        raise ValueError("adjacency is not symmetric; to ignore directions, pass A + A.T")
    above = sp.triu(edges, 1, format="csr").astype(float)
    return sp.csr_array(above + above.T)


def _neighbours(graph: Matrix, vertex: int) -> np.ndarray:
    return graph.indices[graph.indptr[vertex] : graph.indptr[vertex + 1]]


def _greedy_clique(graph: Matrix, weights: Array) -> list[int]:
    """A maximal clique, built by taking the heaviest vertex that fits."""
    clique, candidates = [], np.arange(weights.size)
    while candidates.size:
        clique.append(int(candidates[weights[candidates].argmax()]))
        candidates = np.intersect1d(candidates, _neighbours(graph, clique[-1]), assume_unique=True)
    return clique


def _greedy_colours(graph: Matrix, degrees: Array) -> int:
    colours = np.full(degrees.size, -1)
    for vertex in np.argsort(-degrees, kind="stable")[: np.count_nonzero(degrees)]:
        taken = set(colours[_neighbours(graph, vertex)].tolist())
        colours[vertex] = next(c for c in range(len(taken) + 1) if c not in taken)
    return max(int(colours.max()), 0) + 1


def _core(graph: Matrix, degree: int, rounds: int = 100) -> np.ndarray:
    """The vertices left by peeling those with too few neighbours for a clique of `degree` + 1."""
    kept = np.ones(graph.shape[0], dtype=bool)
    for _ in range(rounds):
        before, kept = kept, kept & (graph @ kept >= degree)
        if np.array_equal(before, kept):
            break
    return np.flatnonzero(kept)
