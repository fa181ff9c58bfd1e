"""The default solver on symmetric problems, beside L-BFGS-B on the Rayleigh quotient."""

from __future__ import annotations

from functools import partial, reduce
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, minimize

import dcalib
from benchmarks.harness import Bench, geometric_mean, timed
from benchmarks.suites._symmetric_published import LOG
from dcalib.datasets import SYMMETRIC_NAMES, load_symmetric, mixed_grid

_SPARSE, _DENSE = "NEP sparse", "all dense"
_ROUNDS = 5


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


def compare(name: str) -> dict[str, dict[str, Any]]:
    """Both solvers, timed in alternation, on the matrices in each storage."""
    instance = load_symmetric(name)
    storages = {_SPARSE: (instance.A, instance.B)}
    if sp.issparse(instance.A):
        storages[_DENSE] = instance.A.toarray(order="F"), instance.B.toarray(order="F")
    case = {}
    for storage, (A, B) in storages.items():
        ours, peer = [], []
        while len(ours) < _ROUNDS and sum(peer) < 2:
            result, seconds = timed(partial(dcalib.solve_eicp, A, B), repeats=3)
            x, peer_seconds = timed(partial(lbfgsb, A, instance.x0), repeats=3, budget=0.1)
            ours.append(seconds)
            peer.append(peer_seconds)
        case[storage] = {
            "eigenvalue": result.eigenvalue - instance.shift,
            "solved": result.success and result.c >= 8,
            "residual": result.residual,
            "c": result.c,
            "seconds": min(ours),
            "peer c": dcalib.eicp.measure_c(A, B, x),
            "peer seconds": min(peer),
        }
    return {_DENSE: case[_SPARSE]} | case


def _tridiagonal(m: int, middle: float, side: float) -> Any:
    return sp.diags_array([side, middle, side], offsets=[-1, 0, 1], shape=(m, m), format="csr")


def _elements(dimensions: int, n: int) -> tuple[Any, Any]:
    """Minus the stiffness matrix, and the mass matrix, of multilinear elements on a cube."""
    m = round(n ** (1 / dimensions))
    stiffness, mass = _tridiagonal(m, 2.0, -1.0), _tridiagonal(m, 4 / 6, 1 / 6)

    def product(axis: int | None) -> Any:
        factors = [stiffness if k == axis else mass for k in range(dimensions)]
        return reduce(partial(sp.kron, format="csr"), factors)

    return -sum(map(product, range(dimensions))), product(None)


def _dense(n: int) -> tuple[Any, Any]:
    M = np.random.default_rng(0).standard_normal((n // 50, n // 50))
    return M + M.T, None


def _graph(signed: bool, n: int) -> tuple[Any, Any]:
    """A random graph with a few vertices of very high degree."""
    rng = np.random.default_rng(0)
    ends = (n * rng.random(3 * n) ** 4).astype(int), np.arange(3 * n) % n
    M = sp.coo_array((rng.choice([-1.0, 1.0], 3 * n) if signed else np.ones(3 * n), ends), (n, n))
    return (M + M.T if signed else -sp.csgraph.laplacian(M + M.T)), None


def _grid(n: int) -> tuple[Any, Any]:
    M = mixed_grid(round(n**0.5))
    return M + M.T, None


def _column(n: int) -> tuple[Any, Any]:
    m = n // 100
    signs = sp.diags_array(np.where(np.arange(m) < 0.3 * m, -1.0, 1.0))
    G = signs @ _tridiagonal(m, 2.0, -1.0) @ signs
    return G, G @ G


_LARGE = {
    "dense, normal entries": _dense,
    "signed graph with hubs": partial(_graph, True),
    "minus the Laplacian of a graph with hubs": partial(_graph, False),
    "square grid, mixed signs": _grid,
    "stiffness and mass, line": partial(_elements, 1),
    "stiffness and mass, square": partial(_elements, 2),
    "stiffness and mass, cube": partial(_elements, 3),
    "column against one-sided supports": _column,
}


def scale(n: int, kind: str) -> dict[str, Any]:
    """One solve of a large or stiff problem."""
    A, B = _LARGE[kind](n)
    result, seconds = timed(partial(dcalib.solve_eicp, A, B))
    return {
        "problem": kind,
        "n": A.shape[0],
        "solved": result.success,
        "residual": f"{result.residual:.0e}",
        "time (s)": seconds,
    }


def run(bench: Bench) -> None:
    """Write the table of large problems and the comparison on the reference instances."""
    rows = bench.cases("scale", _LARGE, partial(scale, 4000 if bench.quick else 10**5))
    bench.table("symmetric-scale", rows, note="`solve_eicp` with defaults; CPU time of one run.")

    names = SYMMETRIC_NAMES[::10] if bench.quick else SYMMETRIC_NAMES
    measured = bench.cases("compare", names, compare)
    cases = {
        storage: {name: case[storage] for name, case in zip(names, measured, strict=True)}
        for storage in (_SPARSE, _DENSE)
    }
    bench.table(
        "symmetric-default",
        [_row(name, case) for name, case in cases[_SPARSE].items()],
        note="With the NEP matrices sparse. λ is without the shift; the published value is that "
        "of BDCA in Table 6.1.",
    )
    bench.table(
        "symmetric-speed",
        [_summary(storage, cases[storage]) for storage in cases],
        note=f"Over {len(names)} instances. `solve_eicp(A, B)` with defaults, input checks "
        "included. The published λ is that of BDCA in Table 6.1, less 1e-4. L-BFGS-B starts from "
        "the stored vector, has the exact gradient, skips the product with B = I and runs until "
        f"it stalls. Speed-ups are ratios of the least CPU times in up to {3 * _ROUNDS} runs.",
    )


def _row(name: str, case: dict[str, Any]) -> dict[str, Any]:
    return {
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


def _summary(storage: str, cases: dict[str, dict[str, Any]]) -> dict[str, Any]:
    ratios = [case["peer seconds"] / case["seconds"] for case in cases.values()]
    return {
        "storage": storage,
        "solved, c ≥ 8": sum(case["solved"] for case in cases.values()),
        "λ as high as published": sum(
            case["eigenvalue"] >= LOG[name][1][0] - 1e-4 for name, case in cases.items()
        ),
        "L-BFGS-B c ≥ 8": sum(case["peer c"] >= 8 for case in cases.values()),
        "speed-up, geometric mean": geometric_mean(ratios),
        "median": float(np.median(ratios)),
        "least": min(ratios),
    }
