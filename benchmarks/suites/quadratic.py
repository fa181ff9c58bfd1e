"""The default method of ``solve_qeicp``, with and without a guarantee that a solution exists."""

from __future__ import annotations

from collections import Counter
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

import dcalib
from benchmarks.harness import Bench, geometric_mean, timed
from dcalib.datasets import (
    QUADRATIC_NAMES,
    load_quadratic,
    mixed_grid,
    rand_quadratic,
    rand_symmetric_quadratic,
)

_ORDERS = (5, 10, 20, 30, 40, 50)
FAMILIES = ("A, -C definite", "A = I", "A, C definite", "-A, C definite", "A = 0", "no structure")


def _grid(side: int) -> tuple[Any, Any, Any]:
    identity = sp.eye_array(side * side, format="csr")
    C = mixed_grid(side, seed=1)
    return identity, mixed_grid(side), C - 1.1 * abs(C).sum(axis=0).max() * identity


def _badly_scaled(seed: int) -> list[Any]:
    scale = np.outer(*10 ** np.random.default_rng(seed).uniform(-3, 3, (2, 50)))
    return [scale * M for M in random_problem(FAMILIES[0], 50, seed)]


def _stored(name: str) -> tuple[Any, Any, Any]:
    instance = load_quadratic(name)
    return instance.A, instance.B, instance.C


def _groups(quick: bool) -> dict[str, list[Any]]:
    """For each row of the table, the functions that build its problems."""
    if quick:
        return {"Rand(0, 1, 5)": [partial(rand_quadratic, 1, 5)]}
    rand = {
        f"Rand(0, {m}, n), n = 5 to 50": [
            partial(rand_quadratic, m, n, seed=seed) for n in _ORDERS for seed in range(10)
        ]
        for m in (1, 10, 100)
    }
    return rand | {
        "RANDQEICP, n = 50 to 600": [partial(_stored, name) for name in QUADRATIC_NAMES],
        "rows, columns scaled by 1e±3, n = 50": [partial(_badly_scaled, k) for k in range(10)],
        "Rand(0, 10, 1000)": [partial(rand_quadratic, 10, 1000)],
        "sparse symmetric, n = 2000": [partial(rand_symmetric_quadratic, 2000, density=0.002)],
        "sparse nonsymmetric grid, n = 10000": [partial(_grid, 100)],
    }


def _solve_group(label: str, builders: list[Any]) -> dict[str, Any]:
    runs = []
    for build in builders:
        matrices = build()
        for sign in (1, -1):
            result, seconds = timed(partial(dcalib.solve_qeicp, *matrices, sign=sign))
            runs.append((result.success and sign * result.eigenvalue > 0, result.residual, seconds))
    solved, residuals, times = zip(*runs, strict=True)
    return {
        "problems": label,
        "solved": f"{sum(solved)} of {len(runs)}",
        "largest residual": f"{max(residuals):.0e}",
        "typical time (ms)": 1e3 * geometric_mean(times),
        "longest (ms)": 1e3 * max(times),
    }


def random_problem(family: str, n: int, seed: int) -> tuple[Any, Any, Any]:
    """Nonsymmetric matrices with normal entries, but for what `family` says."""
    rng = np.random.default_rng([FAMILIES.index(family), n, seed])
    A, B, C, R, S = rng.standard_normal((5, n, n))
    first, second = (X @ X.T / n + np.eye(n) / 10 + (Y - Y.T) / 2 for X, Y in ((A, R), (C, S)))
    return {
        "A, -C definite": (first, B, -second),
        "A = I": (np.eye(n), B, C),
        "A, C definite": (first, B, second),
        "-A, C definite": (-first, B, second),
        "A = 0": (0 * A, first, C),
        "no structure": (A, B, C),
    }[family]


def _tally(draws: int, orders: tuple[int, ...], family: str) -> dict[str, Any]:
    row: dict[str, Any] = {"family": family}
    for n in orders:
        problems = (random_problem(family, n, seed) for seed in range(draws))
        counts = Counter(dcalib.solve_qeicp(*matrices).status for matrices in problems)
        row[f"n = {n}"] = " / ".join(str(counts[s]) for s in ("solved", "no_solution", "not_found"))
    return row


def run(bench: Bench) -> None:
    """Write the tables ``quadratic-default`` and ``quadratic-families``."""
    draws, orders = (2, (5,)) if bench.quick else (20, (5, 20, 50))
    bench.table(
        "quadratic-families",
        bench.cases("families", FAMILIES, partial(_tally, draws, orders)),
        note=f"Of {draws} nonsymmetric problems with normal entries, the number solved for a "
        "positive eigenvalue / proved to have none / left open.",
    )
    groups = _groups(bench.quick)
    bench.table(
        "quadratic-default",
        bench.cases("default", groups, lambda label: _solve_group(label, groups[label])),
        note="`solve_qeicp` with its defaults, once for each sign, on ten draws of each small "
        "Rand(0, m, n). The typical time is the geometric mean of the CPU times.",
    )
