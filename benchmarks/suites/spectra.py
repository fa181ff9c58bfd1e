"""Whole spectra: the time of ``spectrum``, what a search finds, and known answers."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg

import dcalib
from benchmarks.harness import Bench, timed

_TIMED = ("random", "symmetric", "general B", "quadratic", "Jordan block", "graph", "negative")
# Little can be ruled out in these, and they have no special structure either.
_HARD = ("nearly negative", "wide diagonal")
_PEER_SAMPLE = 2000


def run(bench: Bench) -> None:
    """Write the tables ``spectra-time``, ``spectra-search`` and ``spectra-known``."""
    order = 8 if bench.quick else 16
    keys = [(family, order) for family in _TIMED + _HARD]
    keys += [("random", order + 4), ("graph", order + 4)]
    bench.table(
        "spectra-time",
        bench.cases("time", keys, lambda key: _time(*key)),
        note="CPU seconds, the best of up to three runs. The plain loop calls `scipy.linalg.eig` "
        "on one support at a time and checks signs, with no care for multiple eigenvalues; it is "
        f"timed on {_PEER_SAMPLE} random supports and scaled up.",
    )
    bench.table(
        "spectra-search",
        bench.cases("search", ("random", "general B", "negative", "graph", "quadratic"), _search),
        note="Order 12. The eigenvalues that 200 starts find, beside those that enumeration finds.",
    )
    bench.table(
        "spectra-known",
        [_compare(name, case) for name, case in _known_answers().items()],
        note="The error is the largest distance to the reference list, relative to its largest "
        "eigenvalue.",
    )


def _problem(family: str, n: int) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(n)
    first, second = rng.standard_normal((2, n, n))
    edges = np.triu(rng.random((n, n)) < 0.3, 1).astype(float)
    eye = np.eye(n)
    return {
        "random": {"A": first},
        "symmetric": {"A": first + first.T},
        "general B": {"A": first, "B": eye + second @ second.T / n},
        "negative": {"A": -np.abs(first)},
        "nearly negative": {"A": 0.1 - np.abs(first)},
        "wide diagonal": {"A": first + np.diag(100.0 * np.arange(n))},
        "graph": {"A": -edges - edges.T},
        "Jordan block": {"A": eye + np.eye(n, k=1)},
        "quadratic": {"A": eye, "B": first, "C": second},
    }[family]


def _time(family: str, n: int) -> dict[str, Any]:
    problem = _problem(family, n)
    result, seconds = timed(lambda: dcalib.spectrum(**problem), repeats=3)
    masks = np.random.default_rng(0).integers(1, 2**n, min(2**n, _PEER_SAMPLE))
    sample = [[i for i in range(n) if mask >> i & 1] for mask in masks.tolist()]
    peer = timed(lambda: _plain_loop(sample, **problem), repeats=3)[1] * (2**n - 1) / len(sample)
    return {
        "problem": family,
        "n": n,
        "eigenvalues": len(result.eigenvalues),
        "complete": result.complete,
        "largest residual": f"{largest:.0e}"
        if (largest := result.residuals.max(initial=0))
        else "0",
        "seconds": seconds,
        "plain loop": peer,
        "ratio": peer / seconds,
    }


def _plain_loop(supports: list, A: np.ndarray, B: Any = None, C: Any = None) -> list[float]:
    found = []
    for support in supports:
        block, k = np.ix_(support, support), len(support)
        if C is None:
            values, vectors = scipy.linalg.eig(A[block], None if B is None else B[block])
        else:
            top = np.eye(k, 2 * k, k)
            bottom = -np.linalg.solve(A[block], np.hstack([C[block], B[block]]))
            values, vectors = scipy.linalg.eig(np.vstack([top, bottom]))
        signed = (values.imag == 0) & (vectors[:k].real * vectors[0].real > 0).all(axis=0)
        for lam, v in zip(values[signed].real, vectors[:k, signed].real.T, strict=True):
            x = np.zeros(len(A))
            x[support] = np.abs(v)
            if C is None:
                w = lam * (x if B is None else B @ x) - A @ x
            else:
                w = lam**2 * (A @ x) + lam * (B @ x) + C @ x
            if w.min() >= -1e-12:
                found.append(lam)
    return found


def _search(family: str) -> dict[str, Any]:
    problem = _problem(family, 12)
    whole = dcalib.spectrum(**problem).eigenvalues
    part = dcalib.spectrum(**problem, method="search").eigenvalues
    true = sum(bool(np.isclose(value, whole, rtol=1e-10).any()) for value in part)
    return {"problem": family, "eigenvalues": len(whole), "found": true, "false": len(part) - true}


def _known_answers() -> dict[str, dict]:
    folder = os.environ.get("DCALIB_DATA")
    path = next(Path(folder).rglob("known-answers.json"), None) if folder else None
    if path is None:
        raise FileNotFoundError("known-answers.json is not under the folder named by DCALIB_DATA")
    known = json.loads(path.read_text())
    return known["eicp"] | known["qeicp"] | known["graphs"]


def _compare(name: str, case: dict) -> dict[str, Any]:
    expected = np.array(case["eigenvalues"])
    result = dcalib.spectrum(case["A"], case.get("B"), C=case.get("C"))
    distance = np.abs(result.eigenvalues[:, None] - expected)
    error = max(distance.min(axis=0).max(), distance.min(axis=1).max()) / np.abs(expected).max()
    return {
        "problem": f"`{name}`",
        "expected": len(expected),
        "found": len(result.eigenvalues),
        "complete": result.complete,
        "error": f"{error:.0e}" if error else "0",
    }
