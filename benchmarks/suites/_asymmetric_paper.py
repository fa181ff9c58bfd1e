"""What the suites that repeat Niu's asymmetric experiments share."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Mapping
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

import dcalib
from benchmarks.harness import HERE, timed
from dcalib import datasets, eicp

FORMULATIONS = {"dcp1": eicp.DCP1, "dcp2": eicp.DCP2, "dcp3": eicp.DCP3}
ITERATIONS = 200
RAND_ORDERS = (10, 100, 500)
QUICK_NAMES = ("bfw62a", "olm100")

load = lru_cache(maxsize=1)(datasets.load_asymmetric)


def run_methods(
    formulation: str,
    name: str,
    methods: Mapping[str, dcalib.DCA],
    problem: eicp.EicpFormulation | None = None,
    **options: Any,
) -> dict[str, dict]:
    """Run each method from the instance's stored start, by default for ``ITERATIONS`` steps."""
    instance = load(name)
    problem = problem or FORMULATIONS[formulation](instance.A, instance.B)
    options = {"max_iter": ITERATIONS, "tol": 0} | options
    runs = {}
    for label, method in methods.items():
        start = instance.start(formulation)
        result, seconds = timed(partial(dcalib.minimize, problem, start, method, **options))
        if result.status == dcalib.Status.INTERRUPTED:
            raise KeyboardInterrupt
        runs[label] = {
            "f": result.fun,
            "c": eicp.measure_c(instance.A, instance.B, problem.eigenvector(result.x)),
            "seconds": seconds,
            "finished": result.status in (dcalib.Status.CONVERGED, dcalib.Status.MAX_ITER),
            "fallbacks": problem.fallbacks,
            "history": result.history["fun"],
            "boost": result.history["alpha"].sum(),
        }
    return runs


def failures(runs: Mapping[str, Mapping]) -> str:
    """A sentence that names the runs whose subproblem solver gave up, if there are any."""
    failed = [label for label, run in runs.items() if not run["finished"]]
    return f" Stopped early, on a failed subproblem: {', '.join(failed)}." if failed else ""


def rand_names(n: int) -> list[str]:
    """The stored instances of RAND(n)."""
    return [name for name in datasets.RAND_NAMES if f",{n})" in name]


@cache
def published(table: int, solver: str) -> dict[str, dict[str, float]]:
    """One solver's f, c and seconds on each problem, as Niu's table of this number prints them."""
    with (HERE / "published" / "asymmetric.csv").open(newline="") as file:
        return {
            row["problem"]: {key: float(row[key]) for key in ("f", "c", "seconds") if row[key]}
            for row in csv.DictReader(file)
            if (int(row["table"]), row["solver"]) == (table, solver)
        }


def mean(results: Iterable[Mapping[str, float]], key: str) -> float:
    """The mean of one measure over several results."""
    return float(np.mean([result[key] for result in results]))


def show(key: str, value: float) -> str:
    """Format a measure as the paper does, with minus signs, at which no line breaks."""
    text = format(value, {"f": ".2e", "c": ".2f", "seconds": ".3f"}[key])
    return text.replace("-", "\N{MINUS SIGN}")


def beside(key: str, ours: float | None, theirs: float | None) -> str:
    """A table cell: the measured value, and under it the published one in italics."""
    lines = [] if ours is None else [show(key, ours)]
    return "<br>".join(lines + ([] if theirs is None else [f"*{show(key, theirs)}*"]))
