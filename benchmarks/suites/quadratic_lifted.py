"""The bounds and the lifted formulations, beside Tables 2 to 5 of Niu et al. (2019)."""

from __future__ import annotations

from functools import partial
from statistics import mean, median
from typing import Any

import dcalib
from benchmarks.harness import Bench
from benchmarks.suites._quadratic_published import BOUNDS, COARSE, FINE, LOCAL
from dcalib.core import State
from dcalib.datasets import quadratic_example, rand_quadratic
from dcalib.eicp.quadratic import DCSOS, Universal, eigenvalue_bounds, published_stop

_MAX_ITER = 10_000
_COARSE, _FINE = 1e-3, 1e-4
_GLOBAL = ("dcsos", "universal", "dcsos-min", "universal-min")
_LOCAL = ("local", "local-min")
_DRAWS = "The random matrices are fresh draws, so only the first row can match digit for digit."


def instance(name: str) -> tuple[Any, int]:
    """The matrices, and the sign of the eigenvalue that the paper looks for."""
    if not name.startswith("Rand"):
        return quadratic_example(), -1
    m, n = map(int, name.rstrip(")").split(",")[1:])
    return rand_quadratic(m, n, seed=100 * m + n), 1


def measure(formulation: str, name: str) -> dict[str, Any]:
    """One run of DCA to the finer tolerance, which passes the coarser one on its way."""
    (A, B, C), sign = instance(name)
    term = "min" if formulation.endswith("-min") else "bilinear"
    problem: Any
    if formulation.startswith("dcsos"):
        problem = DCSOS(A, B, C, term=term)
    else:
        problem = Universal(A, B, C, sign=sign, term=term, local=formulation in _LOCAL)
    coarse, fine, stops = published_stop(_COARSE), published_stop(_FINE), []

    def watch(state: State) -> bool:
        if not stops and coarse(state):
            stops.append(state)
        return fine(state)

    def record(end: Any) -> dict[str, float]:
        eigenvalue, x = problem.eigenvalue(end.x), problem.eigenvector(end.x)
        residual = dcalib.eicp.residual(A, B, eigenvalue, x, C=C)
        return {"eigenvalue": eigenvalue, "nit": end.nit, "residual": residual}

    result = dcalib.minimize(problem, None, "dca", tol=0, max_iter=_MAX_ITER, callback=watch)
    if result.status not in (dcalib.Status.CALLBACK, dcalib.Status.MAX_ITER):
        raise RuntimeError(f"{formulation} on {name}: {result.message}")
    return {"coarse": record([*stops, result][0]), "fine": record(result)}


def bounds_row(name: str) -> dict[str, str]:
    """The three bounds, and a checked eigenvalue of each sign that they must hold."""
    matrices, _ = instance(name)
    row = {"instance": name}
    for method, (lower, upper) in zip(("entrywise", "spectral"), BOUNDS[name], strict=False):
        own = eigenvalue_bounds(*matrices, method=method)
        row[f"{method} l"] = f"{own[0]:.3f} ({lower:.3f})"
        row[f"{method} u"] = f"{own[1]:.3f} ({upper:.3f})"
    row["programs"] = "{:.4g}, {:.4g}".format(*eigenvalue_bounds(*matrices, method="programs"))
    row["Fernandes et al."] = "({:.4g}, {:.4g})".format(*BOUNDS[name][2])
    results = [dcalib.solve_qeicp(*matrices, sign=sign) for sign in (-1, 1)]
    row["eigenvalues found"] = ", ".join(f"{result.eigenvalue:.4g}" for result in results)
    row["residual"] = f"{max(result.residual for result in results):.0e}"
    return row


def run(bench: Bench) -> None:
    """Write ``quadratic_bounds`` and the three tables of DCA runs."""
    names = list(BOUNDS)[:2] if bench.quick else list(BOUNDS)
    bench.table(
        "quadratic_bounds",
        bench.cases("bounds", names, bounds_row),
        note="Published values are in brackets; the bounds of Fernandes et al. are only quoted. "
        f"The last columns are from `solve_qeicp`, once for each sign. {_DRAWS}",
    )
    runs = {kind: bench.cases(kind, names, partial(measure, kind)) for kind in _GLOBAL + _LOCAL}
    for table, kinds, level, eps, published in (
        ("coarse", _GLOBAL, "coarse", _COARSE, COARSE),
        ("fine", _GLOBAL, "fine", _FINE, FINE),
        ("local", _LOCAL, "fine", _FINE, LOCAL),
    ):
        rows = [{"instance": name} for name in names] + [{"instance": "summary"}]
        for k, kind in enumerate(kinds):
            cases = [case[level] for case in runs[kind]]
            for row, name, case in zip(rows, names, cases, strict=False):
                eigenvalue, nit = published[name][k]
                row[f"{kind} λ"] = f"{case['eigenvalue']:.3f} ({eigenvalue:.3f})"
                row[f"{kind} iterations"] = f"{case['nit']} ({nit})"
                row[f"{kind} residual"] = f"{case['residual']:.0e}"
            own = mean(case["nit"] for case in cases)
            theirs = mean(published[name][k][1] for name in names)
            rows[-1][f"{kind} iterations"] = f"{own:.1f} ({theirs:.1f})"
            rows[-1][f"{kind} residual"] = f"{median(case['residual'] for case in cases):.0e}"
        bench.table(
            f"quadratic_lifted_{table}",
            rows,
            note=f"DCA from the published start, with the published stopping rule at {eps:g} and "
            f"at most {_MAX_ITER:,} iterations. Published values are in brackets. The summary is "
            f"the mean of the iterations and the median of the residuals. {_DRAWS}",
            peers=("clarabel",),
        )
