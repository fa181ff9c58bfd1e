"""The default solver beside IPOPT, on the NEP, RAND and larger matrices."""

from __future__ import annotations

import math
from statistics import mean, median
from typing import Any

import dcalib
from benchmarks.harness import Bench, geometric_mean, timed
from benchmarks.ipopt import solve_ipopt
from benchmarks.suites._asymmetric_paper import RAND_ORDERS, rand_names
from dcalib import datasets
from dcalib.eicp import measure_c

METHOD = (
    "CPU seconds, the least of up to three runs. Both solvers get the shifted matrices of the "
    "paper. `solve_eicp` is timed whole, with its defaults; IPOPT solves NLP1 from the stored "
    "start with exact derivatives and its default tolerance, and only its solve is timed."
)


def run(bench: Bench) -> None:
    """Write the summary, the rows behind it, and the larger matrices."""
    groups = {"NEP": datasets.NEP_NAMES} | {f"RAND({n})": rand_names(n) for n in RAND_ORDERS}
    larger = datasets.LARGER_NAMES
    if bench.quick:
        groups, larger = {"NEP": ["bfw62a", "rw136"], "RAND(10)": groups["RAND(10)"]}, larger[:1]
    measured = {group: bench.cases(group, names, _compare) for group, names in groups.items()}
    bench.table(
        "default-solver",
        [_summary(group, rows) for group, rows in measured.items()],
        note=f"The last two columns are IPOPT's time over ours. {METHOD}",
        peers=["casadi"],
    )
    bench.table(
        "default-solver-nep",
        [_row(row) for row in measured["NEP"]],
        note="Measured as in the summary.",
        peers=["casadi"],
    )
    bench.table(
        "default-solver-larger",
        bench.cases("larger", larger, _solve_alone),
        note="B is the identity, and A is not shifted. CPU seconds.",
    )


def _compare(name: str) -> dict[str, Any]:
    instance = datasets.load_asymmetric(name)
    ours, seconds = timed(lambda: dcalib.solve_eicp(instance.A, instance.B), repeats=3)
    peer = [solve_ipopt(instance)]
    while len(peer) < 3 and sum(result.seconds for result in peer) < 1:
        peer.append(solve_ipopt(instance))
    return {
        "name": name,
        "n": instance.n,
        "success": ours.success,
        "residual": ours.residual,
        "c": ours.c,
        "nit": ours.nit,
        "seconds": seconds,
        "peer c": measure_c(instance.A, instance.B, peer[0].x),
        "peer seconds": min(result.seconds for result in peer),
    }


def _summary(group: str, rows: list[dict[str, Any]]) -> dict[str, Any]:
    def column(key: str) -> list[Any]:
        return [row[key] for row in rows]

    return {
        "set": group,
        "solved": f"{sum(column('success'))} of {len(rows)}",
        "worst residual": f"{max(column('residual')):.0e}",
        "least c": f"{min(column('c')):.1f}",
        "IPOPT's mean c": f"{mean(column('peer c')):.1f}",
        "median seconds": median(column("seconds")),
        "ratio of totals": sum(column("peer seconds")) / sum(column("seconds")),
        "ratio, geometric mean": geometric_mean(r["peer seconds"] / r["seconds"] for r in rows),
    }


def _row(row: dict[str, Any]) -> dict[str, Any]:
    return {
        "matrix": row["name"],
        "n": row["n"],
        "steps": row["nit"],
        "residual": f"{row['residual']:.0e}",
        "c": "exact" if math.isinf(row["c"]) else f"{row['c']:.1f}",
        "seconds": row["seconds"],
        "IPOPT's c": f"{row['peer c']:.1f}",
        "IPOPT's seconds": row["peer seconds"],
        "ratio": row["peer seconds"] / row["seconds"],
    }


def _solve_alone(name: str) -> dict[str, Any]:
    A = datasets.load_matrix(name)
    result, seconds = timed(lambda: dcalib.solve_eicp(A), repeats=3)
    return {
        "matrix": name,
        "n": A.shape[0],
        "solved": result.success,
        "eigenvalue": f"{result.eigenvalue:.6g}",
        "residual": f"{result.residual:.0e}",
        "steps": result.nit,
        "seconds": seconds,
    }
