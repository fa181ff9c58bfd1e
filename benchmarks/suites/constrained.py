"""DCA against BDCA under linear constraints, after Aragón-Artacho, Campoy and Vuong."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import aslinearoperator

import dcalib
from benchmarks.harness import Bench, timed
from dcalib.applications import PiecewiseQuadratic, QuadraticProgram, TrustRegion
from dcalib.convex import Orthant
from dcalib.datasets import q_matrix, random_piecewise, random_trust_region

SIZES = (1000, 2000, 3000, 4000, 5000)
MAX_ITER = 2_000_000
NORMS = {"ℓ1": 1, "ℓ∞": math.inf}
SETTINGS = (
    "Adaptive BDCA with the published settings. The figures are medians over the starts; a time is "
    "CPU seconds, without the set-up that both methods share. “Boosted” is the share of BDCA's "
    "iterations that passed the active-set test."
)


def run(bench: Bench) -> None:
    copositivity(bench)
    trust_regions(bench)
    linear_rate(bench)
    piecewise(bench)


def bdca(growth: float) -> dcalib.BDCA:
    return dcalib.BDCA(line_search="adaptive", sigma=0.01, shrink=0.1, growth=growth)


def small_step(state: Any) -> bool:
    return bool(state.step <= 1e-8 * np.linalg.norm(state.previous))


def race(problem: Any, x0: np.ndarray, growth: float, done: Callable[[Any], bool]) -> dict:
    """Run both methods from `x0` until `done`."""

    def solve(method: Any, callback: Callable[[Any], bool]) -> dcalib.Result:
        result = dcalib.minimize(problem, x0, method, tol=0, max_iter=MAX_ITER, callback=callback)
        if result.status != "callback":
            raise RuntimeError(f"a run did not meet its stopping rule: {result.message}")
        return result

    passed = []

    def count(state: Any) -> bool:
        passed.append(problem.feasible_set.allows_boost(state.previous, state.dca_point))
        return done(state)

    solve(bdca(growth), count)
    plain, plain_time = timed(lambda: solve("dca", done), repeats=3, budget=0.1)
    boosted, boosted_time = timed(lambda: solve(bdca(growth), done), repeats=3, budget=0.1)
    return {
        "nit": [plain.nit, boosted.nit],
        "time": [plain_time, boosted_time],
        "fun": [plain.fun, boosted.fun],
        "boosted": np.mean(passed),
    }


def summary(races: list[dict]) -> dict:
    nit, time = (np.array([r[key] for r in races]) for key in ("nit", "time"))
    return {
        "DCA iterations": round(np.median(nit[:, 0])),
        "BDCA iterations": round(np.median(nit[:, 1])),
        "BDCA time": np.median(time[:, 1]),
        "time ratio": np.median(time[:, 0] / time[:, 1]),
        "boosted": f"{np.median([r['boosted'] for r in races]):.0%}",
    }


def lower_values(races: list[dict]) -> str:
    dca, boosted = np.array([r["fun"] for r in races]).T
    apart = ~np.isclose(dca, boosted, rtol=1e-7, atol=0)
    lower, higher = np.sum(apart & (boosted < dca)), np.sum(apart & (boosted > dca))
    return f"lower in {lower}, higher in {higher} and the same in {np.sum(~apart)}"


def copositivity(bench: Bench) -> None:
    sizes, starts = ((100,), 1) if bench.quick else (SIZES, 5)
    few = min(starts, 3)

    def measure(label: str, mu: float, n: int, count: int, done: Any, dense: bool = False) -> list:
        problem = QuadraticProgram(
            q_matrix(mu, n, operator=not dense), None, Orthant(), margin=0.01
        )

        def one(seed: int) -> dict:
            rng = np.random.default_rng(seed)
            x0 = np.abs(rng.standard_normal(n))
            return race(problem, x0 * rng.random() ** (1 / n) / np.linalg.norm(x0), 2, done)

        return bench.cases(f"{label} {n}", range(count), one)

    def converged(state: Any) -> bool:
        return state.step <= 1e-9

    rows = [{"n": n, **summary(measure("Horn", 2, n, starts, converged))} for n in sizes]
    for n in sizes[::4]:
        dense = measure("dense Horn", 2, n, starts, converged, dense=True)
        rows.append({"n": f"{n}, dense", **summary(dense)})
    rows.append({"n": "published", "time ratio": "over 15", "boosted": "45%"})
    bench.table(
        "constrained-horn",
        rows,
        note=f"Horn matrices, {starts} starts each (published: 100), until a step is below 1e-9. "
        "The matrix is a sparse-plus-rank-one operator except in the rows marked dense; the "
        f"published runs cover n = 1000 to 5000. {SETTINGS}",
    )

    rows = []
    for level, orders in ((0.0, sizes), (-1e-4, sizes[:2])):
        for n in orders:
            races = measure(f"Q {level}", 1.9, n, few, lambda s, level=level: 2 * s.fun < level)
            rows.append({"until x'Qx <": f"{level:g}", "n": n, **summary(races)})
    bench.table(
        "constrained-q",
        rows,
        note=f"Q(1.9, n) as an operator, {few} starts each (published: 100). The published ratios "
        f"are only plotted: they grow with n, and are larger at the lower level. {SETTINGS}",
    )


def trust_region(n: int, norm: float, full: bool = False) -> TrustRegion:
    """With `full` the matrix hides in an operator, so that every product reads all of it."""
    Q, q, radius = random_trust_region(n, norm, seed=n)
    return TrustRegion(aslinearoperator(Q) if full else Q, q, radius, norm=norm, margin=0.01)


def point_inside(problem: TrustRegion, norm: float, seed: int) -> np.ndarray:
    """A uniformly random point of the trust region."""
    rng, n = np.random.default_rng(seed), problem.n
    if norm == 1:
        return problem.radius * rng.dirichlet(np.ones(n + 1))[:n] * rng.choice([-1, 1], n)
    return problem.radius * rng.uniform(-1, 1, n)


def trust_regions(bench: Bench) -> None:
    sizes, starts = ((100,), 1) if bench.quick else (SIZES, 7)
    published = {"ℓ1": (3.8, "80%"), "ℓ∞": (3.65, "40%")}
    rows, values = [], []
    for name, norm in NORMS.items():

        def measure(n: int, norm: float = norm, full: bool = False) -> list[dict]:
            problem = trust_region(n, norm, full)
            points = (point_inside(problem, norm, seed) for seed in range(starts))
            return [race(problem, x0, 20, small_step) for x0 in points]

        cases = bench.cases(name, sizes, measure)
        rows += [{"norm": name, "n": n, **summary(c)} for n, c in zip(sizes, cases, strict=True)]
        races = [r for case in cases for r in case]
        pooled = {key: summary(races)[key] for key in ("time ratio", "boosted")}
        rows.append({"norm": name, "n": "all", **pooled})
        (full,) = bench.cases(f"{name} full", sizes[:1], lambda n: measure(n, full=True))
        rows.append({"norm": name, "n": f"{sizes[0]}, full", **summary(full)})
        rows.append(
            {"norm": name, "n": "published", **dict(zip(pooled, published[name], strict=True))}
        )
        values.append(f"{lower_values(races)} runs for {name}")
    bench.table(
        "constrained-trust-region",
        rows,
        note=f"One dense random problem per size, {starts} starts each (published: 100), until "
        "the relative step is below 1e-8. A product reads only the columns of the coordinates that "
        "move, except in the rows marked full. "
        f"BDCA's objective was {'; '.join(values)}. {SETTINGS}",
    )


def distances_to_limit(problem: TrustRegion, x0: np.ndarray, method: Any) -> np.ndarray:
    path = [x0]

    def record(state: Any) -> bool:
        path.append(state.x)
        return small_step(state)

    r = dcalib.minimize(problem, x0, method, tol=0, max_iter=MAX_ITER, callback=record)
    limit = dcalib.minimize(problem, r, "dca", tol=1e-14, max_iter=MAX_ITER).x
    return np.linalg.norm(np.array(path) - limit, axis=1)


def linear_rate(bench: Bench) -> None:
    n = 100 if bench.quick else 1000

    def measure(name: str) -> dict:
        for seed in range(50):
            data = random_trust_region(n, NORMS[name], seed)
            problem = TrustRegion(*data, norm=NORMS[name], margin=0.01)
            x0 = point_inside(problem, NORMS[name], 0)
            runs = [distances_to_limit(problem, x0, method) for method in ("dca", bdca(20))]
            if all(errors[-1] > 1e-12 for errors in runs):
                break
        else:
            raise RuntimeError("every run ended on a vertex")
        row = {"norm": name}
        for label, errors in zip(("DCA", "BDCA"), runs, strict=True):
            k = errors.size - 1
            late = (errors[k] / errors[k // 2]) ** (1 / (k - k // 2))
            row[f"{label}, k-th root"] = f"{errors[k] ** (1 / k):.4f}"
            row[f"{label}, second half"] = f"{late:.4f}"
        row["σ / (σ + ρ)"] = f"{problem.sigma / (problem.sigma + problem.rho_h):.4f}"
        return row | {"published": "0.9996"}

    bench.table(
        "constrained-rate",
        bench.cases("rate", NORMS, measure),
        note=f"For each norm, the first random problem with n = {n} on which neither run lands "
        "exactly on a vertex. The columns give the k-th root of the distance to the limit at the "
        "last iteration k, and the mean factor by which that distance fell per iteration from k/2 "
        "to k. The last two are the estimate drawn from the convergence proof, here and as "
        "published.",
    )


def piecewise(bench: Bench) -> None:
    starts, shapes = 5, [(500, 100), (500, 500), (500, 1000), (100, 500), (1000, 500)]
    if bench.quick:
        starts, shapes = 1, [(20, 20)]

    def measure(shape: tuple[int, int]) -> list[dict]:
        centers, box = random_piecewise(*shape)
        problem, rng = PiecewiseQuadratic(centers, box), np.random.default_rng(1)
        points = (rng.uniform(box.lower, box.upper) for _ in range(starts))
        return [race(problem, x0, 20, small_step) for x0 in points]

    cases = bench.cases("piecewise", shapes, measure)
    bench.table(
        "constrained-piecewise",
        [{"n": n, "m": m, **summary(c)} for (n, m), c in zip(shapes, cases, strict=True)],
        note=f"One random problem with m pieces per row, {starts} starts each (published: "
        f"100). BDCA's objective was {lower_values([r for c in cases for r in c])} runs "
        "(published: always the same). The published ratios are only plotted: they grow with m "
        f"and level off in n. {SETTINGS}",
    )
