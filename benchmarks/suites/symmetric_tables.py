"""DCA and BDCA on the two symmetric formulations, beside Niu's Tables 6.1 and 6.2."""

from __future__ import annotations

from functools import partial
from statistics import mean
from typing import Any

import dcalib
from benchmarks.harness import Bench, geometric_mean, timed
from benchmarks.suites._symmetric_published import LOG, QUADRATIC
from dcalib.datasets import SYMMETRIC_NAMES, load_symmetric
from dcalib.eicp import LogFormulation, QuadraticFormulation, measure_c, residual

_MAX_ITER = 10_000
_VARIANTS = {
    "log, η = n": (partial(LogFormulation, eta="published"), 1e-8),
    "log, adaptive η": (LogFormulation, 1e-8),
    "quadratic": (QuadraticFormulation, 1e-6),
    "quadratic, rescaled": (partial(QuadraticFormulation, rescale=True), 1e-6),
}
_CELLS = "Published values are in brackets; λ is without the shift, and c is the paper's measure."


def measure(variant: str, method: str, name: str) -> dict[str, Any]:
    """One run from the stored start."""
    instance = load_symmetric(name)
    A, B, x0 = instance.A, instance.B, instance.x0
    formulate, tol = _VARIANTS[variant]
    problem, done = formulate(A, B), 0
    if variant == "log, η = n":
        # The published runs take their first step from the start as stored, off the simplex.
        x0, done = problem.solve_subproblem(problem.subgradient_h(x0), x0), 1
    run = partial(dcalib.minimize, problem, x0, method, tol=tol, max_iter=_MAX_ITER - done)
    result, seconds = timed(run)
    x = result.x
    eigenvalue = float(x @ A @ x / (x @ B @ x))
    return {
        "eigenvalue": eigenvalue - instance.shift,
        "nit": result.nit + done,
        "c": measure_c(A, B, x),
        "residual": residual(A, B, eigenvalue, x),
        "seconds": seconds,
    }


def run(bench: Bench) -> None:
    """Write the two published tables and a summary of all variants."""
    names = SYMMETRIC_NAMES[:1] if bench.quick else SYMMETRIC_NAMES
    runs = {
        (variant, method): bench.cases(
            f"{variant} {method}", names, partial(measure, variant, method)
        )
        for variant in _VARIANTS
        for method in ("dca", "bdca")
        if (variant, method) != ("quadratic, rescaled", "dca")
    }
    settings = {
        "log": ("log, η = n", LOG, "η = L = n, a step tolerance of 1e-8"),
        "quadratic": ("quadratic", QUADRATIC, "a step tolerance of 1e-6"),
    }
    for table, (variant, published, setting) in settings.items():
        rows = [
            {"instance": name}
            | _cells("DCA", dca, published[name][0])
            | _cells("BDCA", bdca, published[name][1])
            for name, dca, bdca in zip(
                names, runs[variant, "dca"], runs[variant, "bdca"], strict=True
            )
        ]
        note = f"The stored starts, {setting} and at most {_MAX_ITER:,} iterations. {_CELLS}"
        bench.table(f"symmetric-{table}", rows, note=note)
    summary = [
        {
            "formulation": variant,
            "method": method.upper(),
            "mean iterations": round(mean(case["nit"] for case in cases)),
            "at the limit": sum(case["nit"] >= _MAX_ITER for case in cases),
            "λ as high as published": sum(
                case["eigenvalue"] >= LOG[name][1][0] - 1e-4
                for name, case in zip(names, cases, strict=True)
            ),
            "mean c": f"{mean(min(case['c'], 16) for case in cases):.1f}",
            "time (ms)": 1e3 * geometric_mean(case["seconds"] for case in cases),
        }
        for (variant, method), cases in runs.items()
    ]
    bench.table(
        "symmetric-variants",
        summary,
        note=f"Over {len(names)} instances. The published λ is that of BDCA in Table 6.1, less "
        "1e-4; the time is the geometric mean of the CPU times.",
    )


def _cells(method: str, case: dict[str, Any], published: tuple[float, int, int]) -> dict[str, str]:
    return {
        f"{method} λ": f"{round(case['eigenvalue'], 4) + 0:.4f} ({published[0]:.4f})",
        f"{method} iterations": f"{case['nit']} ({published[1]})",
        f"{method} c": f"{case['c']:.1f} ({published[2]})",
        f"{method} residual": f"{case['residual']:.0e}",
    }
