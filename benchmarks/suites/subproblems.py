"""The structured subproblem solver against parametrised CVXPY, and against other designs."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from unittest.mock import patch

import cvxpy as cp
import numpy as np

from benchmarks.cvxpy_subproblem import CvxpySubproblem, recorded_run
from benchmarks.harness import Bench, geometric_mean, timed
from dcalib import datasets, eicp
from dcalib.eicp.asymmetric import structured

ITERATIONS = 200
RAND = {"RAND(2,100)_1": "RAND(100)", "RAND(2,500)_1": "RAND(500)"}
RUNS = (("DCP1", "DCA"), ("DCP2", "DCA"), ("DCP3", "DCA"), ("DCP1", "HDCA-NI"))
#: The designs solve these consecutive subproblems of DCA; the first is not timed.
WINDOW = slice(19, 40)
DESIGNS = (
    "CVXPY and Clarabel",
    "Clarabel, built once",
    "CVXPY and OSQP, warm",
    "structured interior point, cold",
    "structured interior point, warm",
    "Newton on the dual, warm",
)
PEERS = ("cvxpy", "clarabel")


def run(bench: Bench) -> None:
    nep = ("bfw62a",) if bench.quick else datasets.NEP_NAMES
    rand = () if bench.quick else tuple(RAND)
    results = {
        f"{kind}, {method}": dict(
            zip(
                nep + rand,
                bench.cases(
                    f"{kind} {method}", nep + rand, partial(_race, kind, method, bench.quick)
                ),
                strict=True,
            )
        )
        for kind, method in RUNS
    }
    _write_speed(bench, results, nep, rand)
    _compare_designs(bench, nep if bench.quick else ("lop163", "bfw398a", "RAND(2,100)_1"))


def _race(kind: str, method: str, quick: bool, name: str) -> dict[str, float]:
    """Time one whole run, and the peer on the same subproblems, or on a sample of them."""
    instance = datasets.load_asymmetric(name)
    problem = getattr(eicp, kind)(instance.A, instance.B)
    chosen = eicp.published_methods(kind.lower())[method]
    start = instance.start(kind.lower())
    steps, ours = timed(lambda: recorded_run(problem, start, chosen, ITERATIONS))

    sample = ITERATIONS - 1 if instance.n <= 200 else 20
    if quick or method != "DCA" or name in RAND:
        sample = 5
    picks = 1 + ((np.arange(sample) + 0.5) * (ITERATIONS - 1) / sample).astype(int)
    peer = CvxpySubproblem(problem)
    first = _replay(peer, steps[:1])[0]
    later, distances = _replay(peer, [steps[k] for k in picks])
    return problem.counts | {
        "ours": ours,
        "peer": first + (ITERATIONS - 1) * later,
        "fallbacks": problem.fallbacks,
        "distance": np.median(distances),
    }


def _replay(solve: Callable, steps: list) -> tuple[float, list[float]]:
    """The mean time of `solve`, and each answer's relative distance from the recorded one."""

    def distance(slope: np.ndarray, point: np.ndarray) -> float:
        try:
            found = solve(slope)
        except cp.SolverError:
            return np.inf
        return np.inf if found is None else np.abs(found - point).max() / point.max()

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        distances, seconds = timed(lambda: [distance(*step) for step in steps])
    return seconds / len(steps), distances


def _write_speed(bench: Bench, results: dict, nep: tuple, rand: tuple) -> None:
    summary = []
    for label, cases in results.items():
        ratios = {name: case["peer"] / case["ours"] for name, case in cases.items()}
        total = {key: sum(case[key] for case in cases.values()) for key in cases[nep[0]]}
        summary.append(
            {
                "run": label,
                "NEP, geometric mean": geometric_mean(ratios[name] for name in nep),
                "NEP, least": min(ratios[name] for name in nep),
                **{RAND[name]: ratios[name] for name in rand},
                "by Newton alone": f"{total['newton'] / (ITERATIONS * len(cases)):.1%}",
                "fallbacks": total["fallbacks"],
            }
        )
    bench.table(
        "subproblems-speed",
        summary,
        note=f"CPU time of parametrised CVXPY with Clarabel (default tolerances) over that of "
        f'`backend="auto"`, for {ITERATIONS} iterations from the stored start, with the published '
        "settings. dcalib is timed on the whole run, set-up included. The peer solves the same "
        "subproblems and is charged once for its compilation. Under DCA it solves all of them on "
        "the NEP matrices up to order 200. Elsewhere its time is scaled up from the first and an "
        "evenly spaced sample: 20 on the larger NEP matrices, 5 on RAND and under HDCA-NI. "
        "RAND(n) is the first stored instance. Neither side is charged for the linear program of "
        "DCP3.",
        peers=PEERS,
    )
    rows = [
        {"matrix": RAND.get(name, name)}
        | {
            label: f"{cases[name]['ours']:.2f} / {cases[name]['peer']:.1f}"
            for label, cases in results.items()
        }
        | {"distance": f"{results['DCP1, DCA'][name]['distance']:.0e}"}
        for name in nep + rand
    ]
    note = (
        "Seconds for dcalib / for the peer, in the same runs. The last column is the median "
        "distance between their answers under DCA on DCP1, relative to the largest entry."
    )
    bench.table("subproblems-times", rows, note=note, peers=PEERS)


def _compare_designs(bench: Bench, names: tuple) -> None:
    keys = [(kind, name) for kind in ("DCP1", "DCP3") for name in names]
    cases = bench.cases("designs", keys, lambda key: _time_designs(*key))
    rows = []
    for design in DESIGNS:
        found = {key: case[design] for key, case in zip(keys, cases, strict=True) if design in case}
        row = {f"{k}<br>{RAND.get(n, n)}": None for k, n in keys}
        row |= {f"{k}<br>{RAND.get(n, n)}": 1e3 * seconds for (k, n), (seconds, _) in found.items()}
        distance = max(distance for _, distance in found.values())
        rows.append(
            {
                "design": design,
                **row,
                "distance": f"{distance:.0e}" if distance > 1e-9 else "< 1e-09",
            }
        )
    bench.table(
        "subproblems-designs",
        rows,
        note=f"Milliseconds of CPU for one subproblem: the mean over iterations {WINDOW.start + 2} "
        f"to {WINDOW.stop} of DCA, set-up excluded. OSQP takes only quadratic programs; its "
        "tolerances are 1e-8, as Clarabel's. The distance is the largest from the answers of the "
        'run itself, with `backend="auto"`, relative to the largest entry.',
        peers=(*PEERS, "osqp"),
    )


def _time_designs(kind: str, name: str) -> dict[str, tuple[float, float]]:
    instance = datasets.load_asymmetric(name)
    problem = getattr(eicp, kind)(instance.A, instance.B)
    options = {"eta": problem.eta} if kind == "DCP3" else {}
    conic = getattr(eicp, kind)(instance.A, instance.B, backend="clarabel", **options)
    start = instance.start(kind.lower())
    steps = recorded_run(problem, start, "dca", WINDOW.stop)[WINDOW]

    def measure(solve: Callable) -> tuple[float, float]:
        _replay(solve, steps[:1])
        seconds, distances = _replay(solve, steps[1:])
        return seconds, max(distances)

    def cold(slope: np.ndarray) -> np.ndarray:
        return problem.solve_subproblem(slope, problem.begin(start))

    model, once, admm, cold_inside, warm_inside, newton = DESIGNS
    warm = partial(problem.solve_subproblem, start=start)
    times = {
        model: measure(CvxpySubproblem(problem)),
        once: measure(partial(conic.solve_subproblem, start=start)),
        cold_inside: measure(cold),
        newton: measure(warm),
    }
    with patch.object(structured, "_WARM_STEPS", 0):
        times[warm_inside] = measure(warm)
    if kind == "DCP3":
        times[admm] = measure(CvxpySubproblem(problem, solver=cp.OSQP, eps_abs=1e-8, eps_rel=1e-8))
    return times
