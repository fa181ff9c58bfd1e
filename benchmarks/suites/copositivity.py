"""Verdicts of check_copositive, and You and Niu's Tables 1 and 2 on inertia."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

import dcalib
from benchmarks.harness import Bench, timed
from dcalib.applications import QuadraticProgram
from dcalib.convex import Orthant
from dcalib.datasets import horn_matrix, q_matrix

#: The published iterations of DCA, InDCA and RInDCA.
PUBLISHED = {
    2.0: {
        500: (1963, 1965, 1020),
        1000: (2915, 2916, 1562),
        1500: (4772, 4773, 2542),
        2000: (5829, 5830, 3129),
    },
    1.9: {
        500: (430, 430, 209),
        1000: (824, 825, 405),
        1500: (2036, 2037, 1021),
        2000: (5094, 5095, 2559),
    },
}
#: The published final objective values of DCA and RInDCA on the Horn matrices.
PUBLISHED_VALUES = {
    500: (4.0483e-14, 9.6531e-15),
    1000: (1.6403e-13, 3.9847e-14),
    1500: (3.7082e-13, 9.1359e-14),
    2000: (6.6003e-13, 1.6295e-13),
}


def run(bench: Bench) -> None:
    verdicts(bench)
    inertia(bench, 2.0, "copositivity-inertia-horn", "Horn matrices, until a step is below 1e-9")
    inertia(bench, 1.9, "copositivity-inertia-q", "Q(1.9, n), until f is at most -1e-6")


def gram(n: int, rank: int) -> np.ndarray:
    G = np.random.default_rng(0).standard_normal((n, rank))
    return G @ G.T


def nonnegative(n: int) -> np.ndarray:
    N = np.triu(np.random.default_rng(1).random((n, n)), 1)
    return N + N.T


def planted_clique(n: int, size: int) -> np.ndarray:
    """The matrix of a random graph with a hidden clique, at mu just below the clique's size."""
    A = np.triu(np.random.default_rng(2).random((n, n)) < 0.5, 1)
    A = A | A.T
    A[:size, :size] = ~np.eye(size, dtype=bool)
    return (size - 0.5) * ~A - 1


def grid_laplacian(m: int, shift: float) -> Any:
    steps = sp.eye_array(m - 1, m) - sp.eye_array(m - 1, m, k=1)
    return sp.kronsum(steps.T @ steps, steps.T @ steps) + shift * sp.eye_array(m * m)


def verdicts(bench: Bench) -> None:
    cases = {
        "Horn": (horn_matrix, True),
        "Horn + 1e-6 I": (lambda: horn_matrix() + 1e-6 * np.eye(5), True),
        "Horn − 1e-6 I": (lambda: horn_matrix() - 1e-6 * np.eye(5), False),
        "Horn, large": (lambda: horn_matrix(5000), True),
        "Horn + 0.01 I": (lambda: horn_matrix(200) + 0.01 * np.eye(200), True),
        "Horn + 0.01 I, large": (lambda: horn_matrix(1000) + 0.01 * np.eye(1000), True),
        "Q(1.9, n)": (lambda: q_matrix(1.9, 5000), False),
        "rank 10 + nonnegative": (lambda: gram(100, 10) + nonnegative(100), True),
        "rank 400, rounded": (lambda: gram(500, 400), True),
        "rank 10, rounded": (lambda: gram(50, 10), "within rounding"),
        "planted clique": (lambda: planted_clique(500, 40), False),
        "grid Laplacian": (lambda: grid_laplacian(316, 0), True),
        "grid Laplacian − 1e-6 I": (lambda: grid_laplacian(316, -1e-6), False),
    }

    def measure(name: str) -> dict:
        make, truth = cases[name]
        A = make()
        c, seconds = timed(lambda: dcalib.check_copositive(A), repeats=3, budget=0.3)
        row = {"matrix": name, "n": A.shape[0], "truth": str(truth), "verdict": str(c.copositive)}
        return row | {"reason": c.reason, "seconds": seconds}

    rows = bench.cases("verdicts", list(cases)[: 3 if bench.quick else None], measure)
    bench.table(
        "copositivity-verdicts",
        rows,
        note=(
            "Default options; CPU seconds. “Rank r” is GG' for a normal random G with r columns, "
            "and the grid matrices are sparse."
        ),
    )


def inertia(bench: Bench, mu: float, table: str, title: str) -> None:
    sizes, starts = ([500], 1) if bench.quick else (list(PUBLISHED[mu]), 5)
    rule: dict[str, Any] = {"tol": 0, "callback": lambda state: state.fun <= -1e-6}
    if mu == 2:
        rule = {"tol": 1e-9, "stop": "absolute_step"}

    def measure(n: int) -> list:
        A, norm = q_matrix(mu, n, operator=True), (mu - 1) * n - 2 * mu
        methods = [
            (0, dcalib.DCA()),
            (1, dcalib.InDCA(gamma=0.499)),
            (1, dcalib.RInDCA(gamma=0.499 * (norm + 2))),
        ]
        found = np.empty((starts, len(methods), 3))
        for seed in range(starts):
            x0 = np.exp(np.random.default_rng(seed).standard_normal(n))
            x0 /= x0.sum()
            for k, (margin, method) in enumerate(methods):
                p = QuadraticProgram(A, None, Orthant(), max_eigenvalue=norm, margin=margin)
                r, seconds = timed(
                    lambda p=p, x0=x0, m=method: dcalib.minimize(p, x0, m, max_iter=10**6, **rule)
                )
                if r.status == "max_iter":
                    raise RuntimeError("a run did not meet its stopping rule")
                found[seed, k] = r.nit, seconds, r.fun
        return found.tolist()

    rows = []
    for n, case in zip(sizes, bench.cases(table, sizes, measure), strict=True):
        found, published = np.array(case), PUBLISHED[mu][n]
        nit, _, fun = np.median(found, axis=0).T
        ratios = np.median(found[:, 2, :2] / found[:, 0, :2], axis=0)
        row = {"n": n}
        for name, ours, theirs in zip(("DCA", "InDCA", "RInDCA"), nit, published, strict=True):
            row[name] = f"{ours:.0f} ({theirs})"
        row["RInDCA / DCA"] = f"{ratios[0]:.2f} ({published[2] / published[0]:.2f})"
        row["in time"] = f"{ratios[1]:.2f}"
        if mu == 2:
            row["f, DCA"] = f"{fun[0]:.1e} ({PUBLISHED_VALUES[n][0]:.1e})"
            row["f, RInDCA"] = f"{fun[2]:.1e} ({PUBLISHED_VALUES[n][1]:.1e})"
        rows.append(row)
    bench.table(
        table,
        rows,
        note=f"{title}. Iterations with the published settings, as medians over {starts} random "
        "starts; the published figures are in brackets. The matrix is a sparse-plus-rank-one "
        "operator, and the time ratio is of CPU time.",
    )
