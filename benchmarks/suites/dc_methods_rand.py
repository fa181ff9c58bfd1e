"""Niu's Figures 1 to 4: f against the iteration on RAND(n), and the effect of the step cap."""

from __future__ import annotations

from functools import partial

import numpy as np

from benchmarks.harness import Bench
from benchmarks.suites._asymmetric_paper import (
    FORMULATIONS,
    ITERATIONS,
    mean,
    rand_names,
    reliability,
    run_methods,
)
from dcalib.eicp import published_methods

#: How many instances of each order; one of order 500 takes as long as all the smaller ones.
_INSTANCES = {10: 10, 100: 10, 500: 1}
_STATED_CAP = 10
_CAPS = (1, 3, 10, 30, 100, 200, 500, 1000, 10_000)
_SAMPLED = (1, 2, *range(4, ITERATIONS + 1, 4))


def run(bench: Bench) -> None:
    """Write the mean curves, their CPU times and the sweep over the cap."""
    counts = {10: 2} if bench.quick else _INSTANCES
    names = {n: rand_names(n)[:count] for n, count in counts.items()}
    _write_curves(bench, names)
    _write_cap_sweep(bench, names[10 if bench.quick else 100])


def _write_curves(bench: Bench, names: dict[int, list[str]]) -> None:
    curves, times, everything = {}, [], {}
    for formulation in FORMULATIONS:
        methods = published_methods(formulation, max_step=_STATED_CAP)
        measure = partial(run_methods, formulation, methods=methods, curves=True)
        for n, group in names.items():
            runs = bench.cases(formulation, group, measure)
            row = {"problem": f"{formulation.upper()}, n = {n}"}
            for label in methods:
                own = {name: run[label] for name, run in zip(group, runs, strict=True)}
                curve = np.mean([_to_the_end(run["curve"]) for run in own.values()], axis=0)
                curves[f"{formulation} {n} {label}"] = curve
                row[label] = f"{mean(own, group, 'seconds'):.2f}"
                everything |= {f"{label} on {formulation} of {name}": own[name] for name in group}
            times.append(row)
    rows = [{"k": k} | {key: curve[k] for key, curve in curves.items()} for k in _SAMPLED]
    bench.data("dc-methods-rand", rows)
    counts = ", ".join(f"{len(group)} of order {n}" for n, group in names.items())
    note = f"Mean CPU seconds for {ITERATIONS} iterations over the stored instances ({counts})."
    bench.table("dc-methods-rand", times, note=f"{note} {reliability(everything)}")


def _write_cap_sweep(bench: Bench, names: list[str]) -> None:
    methods = {str(cap): published_methods("dcp3", max_step=cap)["BDCAa"] for cap in _CAPS}
    runs = bench.cases("step cap", names, partial(run_methods, "dcp3", methods=methods))
    rows = [
        {"cap": cap} | {key: np.mean([run[cap][key] for run in runs]) for key in ("f", "step")}
        for cap in methods
    ]
    bench.data("dc-methods-step-cap", rows)


def _to_the_end(curve: list[float]) -> list[float]:
    """A run that a failed subproblem cut short stays at its last value."""
    return curve + curve[-1:] * (ITERATIONS + 1 - len(curve))
