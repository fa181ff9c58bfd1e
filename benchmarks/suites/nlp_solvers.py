"""Niu's Tables 6 to 8: HDCA-NI and IPOPT on NLP1, NLP2 and NLP3, beside the default solver."""

from __future__ import annotations

from functools import partial

import dcalib
from benchmarks.harness import Bench, timed
from benchmarks.ipopt import solve_ipopt
from benchmarks.suites._asymmetric_paper import (
    FORMULATIONS,
    QUICK_NAMES,
    RAND_ORDERS,
    beside,
    failures,
    load,
    mean,
    published,
    rand_names,
    run_methods,
)
from dcalib import datasets, eicp

_QUOTED = ("KNITRO", "FILTERSD")
_MEASURES = ("f", "c", "seconds")
_PEERS = ("casadi", "clarabel")
_METHOD = (
    "HDCA-NI has the published settings and stops when f changes by at most 1e-8 (1 + |f|); "
    "IPOPT has exact derivatives and its default tolerance; both begin at the stored start. "
    "The default solver is `solve_eicp(A, B)`, and its f is that of its answer in the same model; "
    "a c above 16 counts as 16. "
    "Measured times are CPU seconds, without IPOPT's set-up. Italics are published values, from "
    "another machine; KNITRO and FILTERSD were not run here."
)


def run(bench: Bench) -> None:
    """Measure the three solvers on every instance and write the tables."""
    nep = list(QUICK_NAMES if bench.quick else datasets.NEP_NAMES)
    rand = {f"RAND({n})": rand_names(n) for n in RAND_ORDERS[: 1 if bench.quick else None]}
    names = [name for group in rand.values() for name in group] + nep
    groups = rand | {name: [name] for name in nep}
    default = bench.cases("default solver", names, _default)

    summary, rand_rows, points = [], [], []
    for number, formulation in enumerate(FORMULATIONS, start=1):
        table, model = number + 5, f"NLP{number}"
        measured = {
            "HDCA-NI": bench.cases(f"HDCA-NI, {formulation}", names, partial(_hdca, formulation)),
            "IPOPT": bench.cases(f"IPOPT, {formulation}", names, partial(_ipopt, formulation)),
            "default solver": [result | {"f": result[formulation]} for result in default],
        }
        ours = {solver: dict(zip(names, rows, strict=True)) for solver, rows in measured.items()}
        theirs = {solver: published(table, solver) for solver in (*ours, *_QUOTED)}

        for solver in theirs:
            here = [ours[solver][name] for name in nep] if solver in ours else []
            there = [theirs[solver][name] for name in nep] if theirs[solver] else []
            row = {"model": model, "solver": solver} | _means(here, there)
            summary.append(row | {"c ≥ 8": _solved(here, there)})
        for group, members in rand.items():
            row = {"model": model, "set": group}
            for key in ("f", "c"):
                for solver in ("HDCA-NI", "IPOPT"):
                    value = mean((ours[solver][name] for name in members), key)
                    row[f"{solver} {key}"] = beside(key, value, theirs[solver][group][key])
            rand_rows.append(row)
        for key in _MEASURES:
            rows = [
                {"problem": group} | _cells(key, group, members, ours, theirs)
                for group, members in groups.items()
            ]
            note = f"{model}: {key} on each problem (Table {table}); RAND rows are means. {_METHOD}"
            note += failures(ours["HDCA-NI"])
            bench.table(f"nlp_solvers_{model.lower()}_{key}", rows, note=note, peers=_PEERS)
        points += [
            {"model": model, "solver": solver, "problem": name}
            | {key: ours[solver][name][key] for key in _MEASURES}
            for solver in ours
            for name in names
        ]

    note = f"Means over the {len(nep)} NEP matrices. {_METHOD}"
    bench.table("nlp_solvers", summary, note=note, peers=_PEERS)
    counts = ", ".join(f"{len(members)} of {group}" for group, members in rand.items())
    note = f"Means over the stored instances ({counts}), with the published means in italics."
    bench.table("nlp_solvers_rand", rand_rows, note=note, peers=_PEERS)
    bench.data("nlp_solvers", points)


def _means(here: list[dict], there: list[dict]) -> dict[str, str]:
    return {
        f"mean {key}": beside(key, *(mean(rows, key) if rows else None for rows in (here, there)))
        for key in _MEASURES
    }


def _solved(here: list[dict], there: list[dict]) -> str:
    counts = [(sum(row["c"] >= 8 for row in rows), bool(rows)) for rows in (here, there)]
    styles = ("{}", "*{}*")
    return "<br>".join(s.format(k) for s, (k, known) in zip(styles, counts, strict=True) if known)


def _cells(key: str, group: str, members: list[str], ours: dict, theirs: dict) -> dict[str, str]:
    return {
        solver: beside(
            key,
            mean((ours[solver][name] for name in members), key) if solver in ours else None,
            theirs[solver].get(group, {}).get(key),
        )
        for solver in theirs
    }


def _hdca(formulation: str, name: str) -> dict:
    method = {"HDCA-NI": eicp.published_methods(formulation)["HDCA-NI"]}
    runs = run_methods(formulation, name, method, max_iter=10_000, tol=1e-8, stop="objective")
    return runs["HDCA-NI"] | {"history": None}


def _default(name: str) -> dict:
    instance = load(name)
    result, seconds = timed(lambda: dcalib.solve_eicp(instance.A, instance.B), repeats=3)
    # Only the objectives are needed, and those do not depend on eta.
    makers = FORMULATIONS | {"dcp3": partial(eicp.DCP3, eta=1.0)}
    problems = {key: make(instance.A, instance.B) for key, make in makers.items()}
    values = {key: p.objective(p.lift(result.x)) for key, p in problems.items()}
    return {"c": min(result.c, 16.0), "seconds": seconds} | values


def _ipopt(formulation: str, name: str) -> dict:
    instance = load(name)
    result = solve_ipopt(instance, formulation.replace("dcp", "nlp"))
    c = eicp.measure_c(instance.A, instance.B, result.x)
    return {"f": result.fun, "c": c, "seconds": result.seconds, "status": result.status}
