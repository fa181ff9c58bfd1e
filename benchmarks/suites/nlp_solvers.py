"""Niu's Tables 6 to 8: HDCA-NI and IPOPT on NLP1, NLP2 and NLP3, beside the default solver."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import dcalib
from benchmarks.harness import Bench, timed
from benchmarks.ipopt import OUT_OF_TIME, solve_ipopt
from benchmarks.suites._asymmetric_paper import (
    FORMULATIONS,
    LARGEST_C,
    QUICK_NAMES,
    RAND_ORDERS,
    beside,
    mean,
    published,
    rand_names,
    reliability,
    run_methods,
)
from dcalib import datasets, eicp

_DEFAULT = "default solver"
_QUOTED = ("KNITRO", "FILTERSD")
_MEASURES = ("f", "c", "seconds")
_IPOPT_SECONDS = 30
_ITALICS = "Italics are published values, from another machine"
_METHOD = (
    "HDCA-NI has the published settings, and stops when f changes by at most 1e-8 (1 + |f|). "
    "IPOPT has its default tolerance and, as in the paper, a limited-memory Hessian; IPOPT exact "
    "has the true Hessian. All three begin at the stored start. The default solver is "
    f"`solve_eicp(A, B)`; its f is that of its answer in each model. A c above {LARGEST_C:g} "
    f"counts as {LARGEST_C:g}. Measured times are CPU seconds, without the set-up of the model."
)


@dataclass(frozen=True)
class _Model:
    """The results on one model, by solver and then by problem."""

    name: str
    table: int
    measured: dict[str, dict[str, dict]]

    @property
    def solvers(self) -> list[str]:
        return [*self.measured, *_QUOTED]

    def cell(self, solver: str, key: str, ours: Sequence[str], theirs: Sequence[str]) -> str:
        """The measured mean over the problems `ours`, and the published one over `theirs`."""
        here = mean(self.measured.get(solver, {}), ours, key)
        return beside(key, here, mean(published(self.table, solver), theirs, key))

    def out_of_time(self) -> str:
        """A sentence that names the runs of IPOPT that reached the time limit, if any did."""
        stopped = [
            f"{solver} on {name}"
            for solver, runs in self.measured.items()
            for name, run in runs.items()
            if run.get("status") == OUT_OF_TIME
        ]
        return f" Stopped at {_IPOPT_SECONDS} s: {'; '.join(stopped)}." if stopped else ""


def run(bench: Bench) -> None:
    """Measure the solvers on every instance and write the tables."""
    nep = QUICK_NAMES if bench.quick else datasets.NEP_NAMES
    rand = {f"RAND({n})": rand_names(n) for n in RAND_ORDERS[: 1 if bench.quick else None]}
    names = [*nep, *(name for group in rand.values() for name in group)]
    solvers = {
        "HDCA-NI": _hdca,
        "IPOPT": partial(_ipopt, exact_hessian=False),
        "IPOPT exact": partial(_ipopt, exact_hessian=True),
    }
    default = bench.cases(_DEFAULT, names, _default)
    models = []
    for table, formulation in enumerate(FORMULATIONS, start=6):
        runs = {
            solver: bench.cases(f"{solver}, {formulation}", names, partial(solve, formulation))
            for solver, solve in solvers.items()
        }
        runs[_DEFAULT] = [result | {"f": result[formulation]} for result in default]
        measured = {solver: dict(zip(names, runs[solver], strict=True)) for solver in runs}
        models.append(_Model(formulation.replace("dcp", "nlp").upper(), table, measured))

    for model in models:
        _write_full_tables(bench, model, rand | {name: [name] for name in nep})
    _write_nep_means(bench, models, nep)
    _write_rand_means(bench, models, rand)
    rows = [
        {"solver": solver, "problem": name} | {key: runs[name][key] for key in _MEASURES}
        for solver, runs in models[0].measured.items()
        for name in nep
    ]
    bench.data("nlp-solvers", rows)


def _write_full_tables(bench: Bench, model: _Model, groups: dict[str, list[str]]) -> None:
    for key in _MEASURES:
        rows = [
            {"problem": group}
            | {solver: model.cell(solver, key, members, [group]) for solver in model.solvers}
            for group, members in groups.items()
        ]
        note = f"{key} on {model.name}; RAND rows are means. {_ITALICS}.{model.out_of_time()}"
        bench.table(f"nlp-solvers-table{model.table}-{key}", rows, note=note, peers=["casadi"])


def _write_nep_means(bench: Bench, models: list[_Model], nep: Sequence[str]) -> None:
    rows, hybrid = [], {}
    for model in models:
        for solver in model.solvers:
            sources = model.measured.get(solver), published(model.table, solver)
            counts = [sum(runs[n]["c"] >= 8 for n in nep) if runs else None for runs in sources]
            means = {f"mean {key}": model.cell(solver, key, nep, nep) for key in _MEASURES}
            title = solver + " (as published)" * (solver in _QUOTED)
            rows.append({"model": model.name, "solver": title} | means)
            rows[-1]["c ≥ 8"] = beside("count", *counts)
        hybrid |= {f"{model.name} of {n}": model.measured["HDCA-NI"][n] for n in nep}
    note = (
        f"Over {len(nep)} NEP matrices. {_METHOD} {_ITALICS}; KNITRO and FILTERSD were not run "
        f"here. IPOPT is stopped after {_IPOPT_SECONDS} s; the full tables say where. "
        f"{reliability(hybrid)}"
    )
    bench.table("nlp-solvers", rows, note=note, peers=["casadi"])


def _write_rand_means(bench: Bench, models: list[_Model], rand: dict[str, list[str]]) -> None:
    rows = [
        {"model": model.name, "set": group}
        | {
            f"{solver} {key}": model.cell(solver, key, members, [group])
            for key in ("f", "c")
            for solver in ("HDCA-NI", "IPOPT")
        }
        for model in models
        for group, members in rand.items()
    ]
    counts = ", ".join(f"{len(members)} of {group}" for group, members in rand.items())
    note = f"Means over the stored instances ({counts}). Italics are the published means over 10."
    bench.table("nlp-solvers-rand", rows, note=note, peers=["casadi"])


def _hdca(formulation: str, name: str) -> dict:
    method = {"HDCA-NI": eicp.published_methods(formulation)["HDCA-NI"]}
    runs = run_methods(formulation, name, method, max_iter=10_000, tol=1e-8, stop="objective")
    return runs["HDCA-NI"]


def _ipopt(formulation: str, name: str, exact_hessian: bool) -> dict:
    instance, model = datasets.load_asymmetric(name), formulation.replace("dcp", "nlp")
    result = solve_ipopt(instance, model, exact_hessian=exact_hessian, time_limit=_IPOPT_SECONDS)
    c = eicp.measure_c(instance.A, instance.B, result.x)
    return {"f": result.fun, "c": c, "seconds": result.seconds, "status": result.status}


def _default(name: str) -> dict:
    instance = datasets.load_asymmetric(name)
    result, seconds = timed(lambda: dcalib.solve_eicp(instance.A, instance.B), repeats=3)
    # Only the objectives are needed, and those do not depend on eta.
    makers = FORMULATIONS | {"dcp3": partial(eicp.DCP3, eta=1.0)}
    problems = {key: make(instance.A, instance.B) for key, make in makers.items()}
    values = {key: problem.objective(problem.lift(result.x)) for key, problem in problems.items()}
    return {"c": result.c, "seconds": seconds} | values
