"""Seeded positive definite pencils, and starts for them."""

import numpy as np
import scipy.sparse as sp

from dcalib.eicp import DCP1, DCP2, DCP3

FORMULATIONS = (DCP1, DCP2, DCP3)


def pencil(n, seed=0, *, b="banded", sparse=False):
    """A and B with ``x'Mx >= |x|^2``; B is ``"identity"``, ``"banded"`` or ``"full"``."""
    rng = np.random.default_rng(seed)
    A = rng.uniform(-1, 1, (n, n)) * (rng.random((n, n)) < (3 / n if sparse else 1))
    B = rng.uniform(-1, 1, (n, n)) * (b != "identity")
    if b == "banded":
        B = np.triu(np.tril(B, 1), -2)
    A, B = (M + (1 - np.linalg.eigvalsh(M + M.T)[0] / 2) * np.eye(n) for M in (A, B))
    return (sp.csr_array(A), sp.csr_array(B)) if sparse else (A, B)


def random_start(problem, seed=0):
    """A start like the paper's, which is not feasible."""
    x, y = np.random.default_rng(seed).random((2, problem.n))
    return problem.lift(x / x.sum(), y)
