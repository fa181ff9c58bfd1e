"""The default solver on symmetric problems, beside L-BFGS-B on the Rayleigh quotient."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, minimize

import dcalib
from benchmarks.harness import Bench, geometric_mean, timed
from benchmarks.suites._symmetric_published import LOG
from dcalib.datasets import SYMMETRIC_NAMES, load_symmetric, mixed_grid


def lbfgsb(A: Any, x0: np.ndarray) -> np.ndarray:
    """Maximise the Rayleigh quotient of (A, I) over x >= 0 until no step makes progress."""

    def negative_quotient(x: np.ndarray) -> tuple[float, np.ndarray]:
        product, square = A @ x, x @ x
        value = x @ product / square
        return -value, (2 / square) * (value * x - product)

    options = {"ftol": 0, "gtol": 0, "maxiter": 10**5, "maxfun": 10**6}
    bounds = Bounds(0, np.inf)
    return minimize(
        negative_quotient, x0, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    ).x


def compare(name: str) -> dict[str, Any]:
    """Time both solvers in turn, with the matrices as loaded and with all of them dense."""
    instance = load_symmetric(name)
    case: dict[str, Any] = {}
    storages = {"": (instance.A, instance.B)}
    if sp.issparse(instance.A):
        storages["dense "] = instance.A.toarray(), instance.B.toarray()
    for label, (A, B) in storages.items():
        result, ours = timed(lambda A=A, B=B: dcalib.solve_eicp(A, B), repeats=7)
        x, peer = timed(lambda A=A: lbfgsb(A, instance.x0), repeats=7, budget=0.5)
        case |= {f"{label}seconds": ours, f"{label}peer seconds": peer}
        if not label:
            case |= {
                "eigenvalue": result.eigenvalue - instance.shift,
                "success": result.success,
                "residual": result.residual,
                "c": result.c,
                "peer c": dcalib.eicp.measure_c(A, B, x),
            }
    return case


def _second_difference(m: int) -> Any:
    return sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(m, m), format="csr")


def _laplacian(m: int, dimensions: int) -> Any:
    matrix = _second_difference(m)
    for _ in range(dimensions - 1):
        matrix = sp.kronsum(matrix, _second_difference(m), format="csr")
    return matrix


def _large(kind: str, n: int) -> tuple[Any, Any]:
    rng = np.random.default_rng(0)
    side = round(n**0.5)
    if kind == "dense, normal entries":
        M = rng.standard_normal((n // 50, n // 50))
    elif kind == "random sparse, mixed signs":
        M = sp.coo_array((rng.standard_normal(3 * n), rng.integers(n, size=(2, 3 * n))), (n, n))
    elif kind == "square grid, mixed signs":
        M = mixed_grid(side)
    elif kind == "square grid, Laplacian":
        M = -_laplacian(side, 2)
    elif kind == "cubic grid, Laplacian":
        M = -_laplacian(round(n ** (1 / 3)), 3)
    else:
        signs = sp.diags_array(np.where(np.arange(n // 100) < 0.003 * n, 1.0, -1.0))
        G = signs @ _second_difference(n // 100) @ signs
        return G, G @ G
    return M + M.T, None


def scale(kind: str, n: int) -> dict[str, Any]:
    """One solve of a large or stiff problem."""
    A, B = _large(kind, n)
    result, seconds = timed(lambda: dcalib.solve_eicp(A, B))
    return {
        "problem": kind,
        "n": A.shape[0],
        "solved": result.success,
        "residual": f"{result.residual:.0e}",
        "time (s)": seconds,
    }


def run(bench: Bench) -> None:
    """Write the table of large problems and the comparison on the reference instances."""
    kinds = ["dense, normal entries", "random sparse, mixed signs", "square grid, mixed signs"]
    kinds += ["square grid, Laplacian", "cubic grid, Laplacian", "column between walls"]
    rows = bench.cases("scale", kinds, lambda kind: scale(kind, 4000 if bench.quick else 10**5))
    bench.table("symmetric_scale", rows, note="`solve_eicp` with defaults; CPU time of one run.")

    names = SYMMETRIC_NAMES[::10] if bench.quick else SYMMETRIC_NAMES
    cases = dict(zip(names, bench.cases("compare", names, compare), strict=True))
    rows = [
        {
            "instance": name,
            "λ": f"{round(case['eigenvalue'], 4) + 0:.4f}",
            "published λ": f"{LOG[name][1][0]:.4f}",
            "residual": f"{case['residual']:.0e}",
            "c": f"{case['c']:.1f}",
            "time (ms)": 1e3 * case["seconds"],
            "L-BFGS-B c": f"{case['peer c']:.1f}",
            "L-BFGS-B (ms)": 1e3 * case["peer seconds"],
            "speed-up": case["peer seconds"] / case["seconds"],
        }
        for name, case in cases.items()
    ]
    ratio = geometric_mean(row["speed-up"] for row in rows)
    dense_ratio = geometric_mean(
        case.get("dense peer seconds", case["peer seconds"])
        / case.get("dense seconds", case["seconds"])
        for case in cases.values()
    )
    solved = sum(case["success"] and case["c"] >= 8 for case in cases.values())
    high = sum(case["eigenvalue"] >= LOG[name][1][0] - 1e-4 for name, case in cases.items())
    bench.table(
        "symmetric_default",
        [*rows, {"instance": "geometric mean", "speed-up": ratio}],
        note=f"Solved with c ≥ 8: {solved} of {len(names)}. No lower than the published BDCA "
        f"value of Table 6.1, less 1e-4: {high}. `solve_eicp(A, B)` with defaults, input checks "
        "included. L-BFGS-B starts from the stored vector, has the exact gradient, skips the "
        "product with B = I and runs until it stalls. Least CPU time of up to 7 runs. Both get "
        f"the NEP matrices sparse; with every matrix dense the speed-up is {dense_ratio:.3g}.",
    )
