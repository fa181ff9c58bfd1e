"""Niu's Figures 1 to 4: f against the iteration on RAND(n), and the effect of the step cap."""

from __future__ import annotations

from functools import partial

import numpy as np

from benchmarks.harness import Bench
from benchmarks.suites._asymmetric_paper import (
    FORMULATIONS,
    ITERATIONS,
    RAND_ORDERS,
    failures,
    mean,
    rand_names,
    run_methods,
)
from dcalib.eicp import published_methods

_CAPS = (1, 3, 10, 30, 100, 200, 500, 1000, 10_000)
_SAMPLED = (1, 2, *range(4, ITERATIONS + 1, 4))


def run(bench: Bench) -> None:
    """Write the mean curves, their CPU times and the sweep over the cap."""
    orders = RAND_ORDERS[:1] if bench.quick else RAND_ORDERS
    names = {n: rand_names(n)[: 2 if bench.quick else None] for n in orders}
    curves, times, everything = {}, [], {}
    for formulation in FORMULATIONS:
        methods = published_methods(formulation, max_step=1)
        for n in orders:
            runs = bench.cases(formulation, names[n], partial(run_methods, formulation, methods=methods))
            row = {"problem": f"{formulation.upper()}, n = {n}"}
            for label in methods:
                own = [run[label] for run in runs]
                curves[f"{formulation} {n} {label}"] = np.mean([r["history"] for r in own], axis=0)
                row[label] = f"{mean(own, 'seconds'):.2f}"
                keys = (f"{label} on {formulation.upper()} of {name}" for name in names[n])
                everything |= dict(zip(keys, own, strict=True))
            times.append(row)
    rows = [{"k": k} | {key: curve[k] for key, curve in curves.items()} for k in _SAMPLED]
    bench.data("dc_methods_rand", rows)
    counts = ", ".join(f"{len(names[n])} of order {n}" for n in orders)
    note = f"Mean CPU seconds for {ITERATIONS} iterations over the stored instances ({counts})."
    bench.table("dc_methods_rand", times, note=note + failures(everything), peers=["clarabel"])

    methods = {str(cap): published_methods("dcp3", max_step=cap)["BDCAa"] for cap in _CAPS}
    swept = names[10 if bench.quick else 100]
    runs = bench.cases("step cap", swept, partial(run_methods, "dcp3", methods=methods))
    rows = [{"cap": cap, "f": mean((run[cap] for run in runs), "f")} for cap in methods]
    bench.data("dc_methods_step_cap", rows)
