"""The default solver on 10,000 seeded problems of many families."""

from __future__ import annotations

from statistics import median
from typing import Any

import dcalib
from benchmarks.families import FAMILIES, plain_residual, problem
from benchmarks.harness import Bench

TOL = 1e-12
#: The solver was tuned on seeds below this one.
FIRST_SEED = 100_000


def run(bench: Bench) -> None:
    """Count the problems solved, and the claims of success that an outside check refutes."""
    count = 4 if bench.quick else 10_000 // len(FAMILIES)
    outcomes = bench.cases(
        "families",
        FAMILIES,
        lambda family: [_solve(family, FIRST_SEED + k) for k in range(count)],
    )
    rows = [_row(family, runs) for family, runs in zip(FAMILIES, outcomes, strict=True)]
    bench.table(
        "robustness",
        [_row("**all**", [one for runs in outcomes for one in runs]), *rows],
        note="Orders from 2 to 100, default options. A success is false if the residual, computed "
        f"again from its definition in extended precision, exceeds {TOL:g}.",
    )


def _solve(family: str, seed: int) -> tuple[bool, bool, int]:
    A, B = problem(family, seed)
    result = dcalib.solve_eicp(A, B, tol=TOL)
    return result.success, plain_residual(A, B, result.eigenvalue, result.x) <= TOL, result.nit


def _row(family: str, runs: list[tuple[bool, bool, int]]) -> dict[str, Any]:
    return {
        "family": family,
        "problems": len(runs),
        "solved": sum(success for success, _, _ in runs),
        "false successes": sum(success and not confirmed for success, confirmed, _ in runs),
        "median steps": round(median(nit for _, _, nit in runs)),
        "most steps": max(nit for _, _, nit in runs),
    }
