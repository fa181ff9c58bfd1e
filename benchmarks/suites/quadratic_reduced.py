"""DCA and BDCA on the reduced symmetric quadratic problem, beside Niu's Tables 6.3 and 6.4."""

from __future__ import annotations

from functools import partial
from statistics import mean, median
from typing import Any

import numpy as np

import dcalib
from benchmarks.harness import Bench
from benchmarks.suites._quadratic_published import LOG, QUADRATIC
from dcalib.datasets import QUADRATIC_NAMES, load_quadratic
from dcalib.eicp import LogFormulation, QuadraticFormulation
from dcalib.eicp.pencil import Pencil

_MAX_ITER = 10_000
_METHODS = ("DCA", "BDCA")
_PUBLISHED = {"log": LOG, "quadratic": QUADRATIC}
_SETTINGS = {
    "log": "η is twice the larger 1-norm condition number of G and D, FISTA backtracks, and the "
    "step tolerance is 1e-8.",
    "quadratic": "The step tolerance is 1e-6.",
}
_RUNS = f"RANDQEICP(d, n) from the stored starts, with at most {_MAX_ITER:,} iterations."


def measure(formulation: str, method: str, name: str) -> dict[str, Any]:
    """One run from the stored start, judged on the quadratic problem itself."""
    instance = load_quadratic(name)
    G, D, pencil = instance.G, instance.D, Pencil(instance.A, instance.B, instance.C)
    problem: Any
    if formulation == "log":
        # With 2-norm condition numbers, eta is so small that DCA oscillates on some large problems.
        eta = 2 * max(np.linalg.cond(M.toarray(), 1) for M in (G, D))
        problem, tol = LogFormulation(G, D, eta=eta), 1e-8
    else:
        problem, tol = QuadraticFormulation(G, D, rescale=formulation == "rescaled"), 1e-6
    result = dcalib.minimize(problem, instance.z0, method, tol=tol, max_iter=_MAX_ITER)
    z, x = result.x, result.x[instance.n :]
    eigenvalue = float(z @ (G @ z) / (z @ (D @ z))) - instance.shift
    return {
        "eigenvalue": eigenvalue,
        "shift": instance.shift,
        "nit": result.nit,
        "c": pencil.measure_c(x, eigenvalue),
        "residual": pencil.residual(eigenvalue, x),
    }


def _summary(formulation: str, method: str, cases: list[Any], published: list[Any]) -> Any:
    row = {
        "formulation": formulation,
        "method": method,
        "mean iterations": f"{mean(case['nit'] for case in cases):.0f}",
        "published mean": None,
        "same λ as published": None,
        "median residual": f"{median(case['residual'] for case in cases):.0e}",
        "largest residual": f"{max(case['residual'] for case in cases):.0e}",
    }
    if published:
        same = sum(
            abs(case["eigenvalue"] - case["shift"] - printed[0]) <= 1e-4
            for case, printed in zip(cases, published, strict=True)
        )
        row["published mean"] = f"{mean(printed[1] for printed in published):.0f}"
        row["same λ as published"] = f"{same} of {len(cases)}"
    return row


def run(bench: Bench) -> None:
    """Write ``quadratic-reduced``, and the full table of each formulation."""
    names = QUADRATIC_NAMES[:1] if bench.quick else QUADRATIC_NAMES
    summary = []
    for formulation, setting in _SETTINGS.items():
        rows = [{"d, n": ", ".join(name.split("_")[1:])} for name in names]
        for k, method in enumerate(_METHODS):
            label = f"{formulation} {method}"
            cases = bench.cases(label, names, partial(measure, formulation, method))
            published = [_PUBLISHED[formulation][name][k] for name in names]
            summary.append(_summary(formulation, method, cases, published))
            for row, case, (eigenvalue, nit, c) in zip(rows, cases, published, strict=True):
                row[f"{method} λ"] = f"{case['eigenvalue']:.4f} ({eigenvalue + case['shift']:.4f})"
                row[f"{method} iterations"] = f"{case['nit']} ({nit})"
                row[f"{method} c"] = f"{case['c']:.1f} ({c})"
                row[f"{method} residual"] = f"{case['residual']:.0e}"
        bench.table(
            f"quadratic-reduced-{formulation}",
            rows,
            note=f"{_RUNS} {setting} Published values are in brackets, with the stored shift added "
            "back to λ. The residual and c are those of the quadratic problem.",
        )
    cases = bench.cases("rescaled BDCA", names, partial(measure, "rescaled", "BDCA"))
    bench.table(
        "quadratic-reduced",
        [*summary, _summary("quadratic, `rescale=True`", "BDCA", cases, [])],
        note=f"{_RUNS} An eigenvalue counts as the same within 1e-4, once the stored shift is "
        "added back to the published one.",
    )
