"""The stages of a copositivity check, from the cheapest to the dearest."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from dcalib._progress import progress_bar
from dcalib._validation import Array, Matrix, as_matrix, check_count
from dcalib.applications.copositivity import exact, semidefinite
from dcalib.applications.copositivity.limits import Limits, OutOfTime
from dcalib.applications.copositivity.rounding import equilibrate, principal, symmetric_part
from dcalib.applications.copositivity.witness import (
    certain_value,
    eigenvector_parts,
    local_minima,
    worst_pair,
)

#: Up to this order the exhaustive search is quicker than a local one.
_TINY = 10
#: Up to this order the default effort pays for visiting every support.
_FULL_TREE = 16
#: A relative rise of the diagonal that no rounding error of a check can match.
_NUDGE = 2.0**-40

#: Each reason with its verdict and message. Of the reasons of several blocks, the latest is given.
_REASONS: dict[str, tuple[bool | None, str]] = {
    "nonnegative": (True, "Copositive: the symmetric part has no negative entry."),
    "semidefinite": (True, "Copositive: the symmetric part is positive semidefinite."),
    "decomposition": (True, "Copositive: a positive semidefinite plus a nonnegative matrix."),
    "exhaustive": (True, "Copositive: every support was ruled out in exact arithmetic."),
    "rounding": (
        None,
        "Too close to call: the matrix is copositive up to rounding error, but that was not proved "
        "for its entries as stored. If they are inexact, check it with a slightly larger diagonal.",
    ),
    "undecided": (
        None,
        "Undecided: neither a witness nor a proof was found. More starts may find a witness, and "
        "more effort a proof.",
    ),
    "time_limit": (None, "Undecided: the time limit was reached."),
    "interrupted": (None, "Undecided: the check was interrupted."),
    "witness": (False, "Not copositive: the witness x is nonnegative and has x'Ax < 0."),
}


@dataclass(frozen=True, eq=False)
class CopositivityResult:
    """The outcome of ``check_copositive``. It is truthy only if copositivity was proved.

    Attributes
    ----------
    copositive : bool or None
        True with a proof, False with a witness, and None with neither.
    reason : str
        For True: ``"nonnegative"``, ``"semidefinite"``, ``"decomposition"`` (the sum of the two) or
        ``"exhaustive"``. For False: ``"witness"``. For None: ``"rounding"``, ``"undecided"``,
        ``"time_limit"`` or ``"interrupted"``.
    witness : ndarray or None
        For False, a vector ``x >= 0`` that sums to 1 and has ``x @ A @ x < 0``.
    value : float or None
        For False, that negative number.
    message : str
        The same in words, with advice.

    Examples
    --------
    >>> import dcalib
    >>> print(dcalib.check_copositive([[0, 1], [1, 0]]).message)
    Copositive: the symmetric part has no negative entry.
    """

    copositive: bool | None
    reason: str
    witness: Array | None
    value: float | None
    message: str

    def __bool__(self) -> bool:
        return self.copositive is True


def check_copositive(
    A: Any,
    *,
    starts: int = 20,
    effort: float = 1.0,
    time_limit: float | None = None,
    seed: int | None = 0,
    progress: bool = False,
) -> CopositivityResult:
    r"""Decide whether :math:`x^\top A x \ge 0` for all :math:`x \ge 0`.

    False comes with a witness, found by BDCA or by exhaustive search, whose value is negative by
    more than the rounding error of computing it. True comes only with a proof that holds for the
    entries exactly as stored in double precision: the matrix is nonnegative, or positive
    semidefinite, or a sum of the two, or every support was ruled out. Otherwise the verdict is
    None; the question is co-NP-complete, so that cannot always be avoided.

    Parameters
    ----------
    A : array_like or sparse matrix
        A square matrix, which counts through its symmetric part. It is split into the blocks that
        its negative entries connect, and of a sparse matrix only blocks of up to 1000 rows are
        ever held dense.
    starts : int
        The most runs of BDCA on each block.
    effort : float
        Scales the work allowed to each stage on each block, a few seconds' worth by default. The
        semidefinite program takes blocks of up to ``400 * effort ** (1 / 3)`` rows.
    time_limit : float, optional
        Seconds, checked between steps. This and Ctrl-C give the verdict None.
    seed : int
        Seeds the starts.
    progress : bool
        Show a count of the steps taken.

    Returns
    -------
    CopositivityResult

    Examples
    --------
    >>> import dcalib
    >>> c = dcalib.check_copositive([[1, -2], [-2, 1]])
    >>> c.copositive, c.witness, c.value
    (False, array([0.5, 0.5]), -0.5)
    >>> c = dcalib.check_copositive(dcalib.datasets.horn_matrix(5))
    >>> c.copositive, c.reason
    (True, 'exhaustive')
    """
    A = as_matrix(A, "A")
    rng = np.random.default_rng(None if seed is None else check_count(seed, "seed"))
    with progress_bar(progress, None, "copositivity") as bar:
        check = _Check(A, check_count(starts, "starts"), rng, Limits(effort, time_limit, bar))
        try:
            reason = check.run()
        except OutOfTime:
            reason = "time_limit"
        except KeyboardInterrupt:
            reason = "interrupted"
    verdict, message = _REASONS[reason]
    return CopositivityResult(verdict, reason, check.witness, check.value, message)


@dataclass
class _Check:
    """One check of one matrix. Its stages return a key of ``_REASONS``."""

    A: Matrix
    starts: int
    rng: np.random.Generator
    limits: Limits
    witness: Array | None = None
    value: float | None = None

    def run(self) -> str:
        """Decide the matrix; a witness is left in `witness`."""
        S = symmetric_part(self.A)
        diagonal = S.diagonal()
        if diagonal.min() < 0:
            self._accept(np.ones(1), diagonal.argmin(keepdims=True))
            return "witness"
        negative = S.minimum(0) if sp.issparse(S) else sp.csr_array(np.minimum(S, 0))
        negative.eliminate_zeros()
        if negative.nnz == 0:
            return "nonnegative"
        ratio, x = worst_pair(negative, diagonal)
        if ratio > 1 and self._accept(x, np.arange(x.size)):
            return "witness"
        if ratio > 2:
            return "undecided"  # the entries span so many powers of ten that the witness underflows
        self.limits.seconds_left()
        if not sp.issparse(S) and semidefinite.is_definite(equilibrate(S)[0]):
            return "semidefinite"

        # Entries between blocks are nonnegative, so S is copositive exactly if every block is.
        positives = int((S > 0).sum()) - np.count_nonzero(diagonal)
        reason = "semidefinite"
        for index in _open_blocks(negative, diagonal):
            block = principal(S, index)
            found = self._decide(*equilibrate(block), index)
            if found == "witness":
                return found
            reason = max(reason, found, key=list(_REASONS).index)
            positives -= int((block > 0).sum()) - index.size
        return "decomposition" if reason == "semidefinite" and positives else reason

    def _decide(self, S: Matrix, exponents: np.ndarray, index: np.ndarray) -> str:
        """Decide the scaled block `S`, which lies in the rows `index` of the matrix."""
        n, limits, sparse = index.size, self.limits, sp.issparse(S)

        def refutes(x: Array) -> bool:
            return self._accept(np.ldexp(x, exponents - exponents[x > 0].max()), index)

        limits.seconds_left()
        if semidefinite.is_definite(S):
            return "semidefinite"
        Z = semidefinite.without_positive_entries(S)
        if semidefinite.is_definite(Z):
            return "decomposition"
        if self._accept(np.ones(n), index):
            return "witness"
        if sparse and n > exact.MAX_ORDER:
            v = semidefinite.balancing_vector(Z, limits)
            if semidefinite.balances(Z, v):
                return "decomposition" if (S > 0).sum() > n else "semidefinite"
            if refutes(v):
                return "witness"
        elif sparse:
            S, sparse = S.toarray(), False

        nearly_semidefinite, lowest = semidefinite.is_definite(S, sign=+1), np.inf
        if n > _TINY:
            if not sparse and any(map(refutes, eigenvector_parts(S, limits))):
                return "witness"
            starts = min(self.starts, 2) if nearly_semidefinite else self.starts
            may_lower = nearly_semidefinite and not sparse
            for run in local_minima(S, starts, self.rng, limits):
                if run.fun < 0 and refutes(run.x):
                    return "witness"
                lowest = min(lowest, run.fun)
                if may_lower and semidefinite.is_definite_after_lowering(S, run.x):
                    return "decomposition"
        if sparse:
            return "rounding" if nearly_semidefinite else "undecided"

        if nearly_semidefinite and exact.is_semidefinite(S, limits):
            return "semidefinite"
        # A definite part makes x'Sx positive, so there is none if the search came down to zero.
        if lowest > _NUDGE and semidefinite.definite_minorant(S, limits) is not None:
            return "decomposition"
        if nearly_semidefinite and n > _FULL_TREE + math.log2(limits.effort):
            return "rounding"  # nearly every support is definite, and the search would not end
        try:
            return self._exhaust(S, refutes)
        except exact.TooMuchWork:
            return "rounding" if nearly_semidefinite else "undecided"

    def _exhaust(self, S: Array, refutes: Callable[[Array], bool]) -> str:
        """Decide the block by its supports."""
        x = exact.exhaustive_witness(S, self.limits)
        if x is None:
            return "exhaustive"
        if refutes(x):
            return "witness"
        # That witness drowns in rounding, but it may hide a clear one.
        x = exact.exhaustive_witness(S + np.diag(_NUDGE * S.diagonal()), self.limits)
        if x is None:
            return "rounding"
        return "witness" if refutes(x) else "undecided"

    def _accept(self, entries: Array, index: np.ndarray) -> bool:
        """Keep the vector with these entries as the witness, if it is one for the given matrix."""
        x = np.zeros(self.A.shape[0])
        x[index] = entries / entries.max()
        x /= x.sum()
        value = certain_value(self.A, x)
        if value is not None:
            self.witness, self.value = x, value
        return value is not None


def _open_blocks(negative: Matrix, diagonal: Array) -> Iterator[np.ndarray]:
    """The sets of rows that negative entries connect, smallest first, less the dominant ones."""
    from scipy.sparse.csgraph import connected_components

    _, labels = connected_components(negative, directed=False)
    sizes = np.bincount(labels)
    members, ends = np.argsort(labels, kind="stable"), sizes.cumsum()
    left = np.unique(labels[~semidefinite.dominant_rows(negative, diagonal)])
    for label in left[np.argsort(sizes[left], kind="stable")]:
        yield members[ends[label] - sizes[label] : ends[label]]
