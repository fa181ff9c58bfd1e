"""DCA and BDCA on the reduced symmetric quadratic problem, beside Niu's Tables 6.3 and 6.4."""

from __future__ import annotations

from functools import partial
from statistics import mean
from typing import Any

import numpy as np

import dcalib
from benchmarks.harness import Bench
from benchmarks.suites._quadratic_published import LOG, QUADRATIC
from dcalib.datasets import QUADRATIC_NAMES, load_quadratic
from dcalib.eicp import LogFormulation, QuadraticFormulation
from dcalib.eicp.pencil import Pencil

_MAX_ITER = 10_000
_TABLES = {
    "log": (
        LOG,
        "η is twice the larger 1-norm condition number of G and D, FISTA backtracks, and the step "
        "tolerance is 1e-8.",
    ),
    "quadratic": (QUADRATIC, "The step tolerance is 1e-6."),
}


def measure(formulation: str, name: str) -> dict[str, Any]:
    """Both methods from the stored start, judged on the quadratic problem itself."""
    instance = load_quadratic(name)
    G, D, pencil = instance.G, instance.D, Pencil(instance.A, instance.B, instance.C)
    problem: Any
    if formulation == "log":
        eta = 2 * max(np.linalg.cond(M.toarray(), 1) for M in (G, D))
        problem, tol = LogFormulation(G, D, eta=eta), 1e-8
    else:
        problem, tol = QuadraticFormulation(G, D), 1e-6
    cases: dict[str, Any] = {"shift": instance.shift}
    for method in ("DCA", "BDCA"):
        result = dcalib.minimize(problem, instance.z0, method, tol=tol, max_iter=_MAX_ITER)
        z, x = result.x, result.x[instance.n :]
        eigenvalue = float(z @ (G @ z) / (z @ (D @ z))) - instance.shift
        cases[method] = {
            "eigenvalue": eigenvalue,
            "nit": result.nit,
            "c": pencil.measure_c(x, eigenvalue),
            "residual": pencil.residual(eigenvalue, x),
        }
    return cases


def run(bench: Bench) -> None:
    """Write the tables ``quadratic_reduced_log`` and ``quadratic_reduced_quadratic``."""
    names = QUADRATIC_NAMES[:1] if bench.quick else QUADRATIC_NAMES
    for formulation, (published, setting) in _TABLES.items():
        cases = bench.cases(formulation, names, partial(measure, formulation))
        rows = [{"d, n": ", ".join(name.split("_")[1:])} for name in names] + [{"d, n": "mean"}]
        for k, method in enumerate(("DCA", "BDCA")):
            for row, name, case in zip(rows, names, cases, strict=False):
                own, (eigenvalue, nit, c) = case[method], published[name][k]
                row[f"{method} λ"] = f"{own['eigenvalue']:.4f} ({eigenvalue + case['shift']:.4f})"
                row[f"{method} iterations"] = f"{own['nit']} ({nit})"
                row[f"{method} c"] = f"{own['c']:.1f} ({c})"
                row[f"{method} residual"] = f"{own['residual']:.0e}"
            own_mean = mean(case[method]["nit"] for case in cases)
            published_mean = mean(published[name][k][1] for name in names)
            rows[-1][f"{method} iterations"] = f"{own_mean:.0f} ({published_mean:.0f})"
        bench.table(
            f"quadratic_reduced_{formulation}",
            rows,
            note=f"RANDQEICP(d, n) from the stored starts, with at most {_MAX_ITER:,} iterations. "
            f"{setting} Published values are in brackets, with the stored shift added back to λ. "
            "The residual and c are those of the quadratic problem.",
        )
