"""``DCProblem.from_cvxpy`` against dccp, on problems of different kinds."""

from __future__ import annotations

import warnings

import cvxpy as cp
import numpy as np

import dcalib
from benchmarks.harness import Bench, geometric_mean, timed


def box_qp(rng, scale):
    n = 50 * scale
    U = rng.standard_normal((n, n))
    values, vectors = np.linalg.eigh((U + U.T) / 2)
    plus, minus = (
        (vectors * np.sqrt(np.maximum(s * values, 0))).T[s * values > 0] for s in (1, -1)
    )
    c, start = rng.standard_normal(n), rng.uniform(-1, 1, n)

    def build():
        x = cp.Variable(n)
        g, h = cp.sum_squares(plus @ x) + c @ x, cp.sum_squares(minus @ x)
        return g, h, [x >= -1, x <= 1], {x: start}

    return build


def sparse_regression(rng, scale):
    m, n, k = 60 * scale, 120 * scale, 8 * scale
    A = rng.standard_normal((m, n)) / np.sqrt(m)
    b = A[:, :k] @ rng.standard_normal(k) + 0.02 * rng.standard_normal(m)

    def build():
        x = cp.Variable(n)
        g = cp.sum_squares(A @ x - b) + 0.1 * cp.norm1(x)
        return g, 0.1 * cp.sum_largest(cp.abs(x), k), [], {x: A.T @ b}

    return build


def compressed_sensing(rng, scale):
    m, n, k = 30 * scale, 100 * scale, 12 * scale
    A = rng.standard_normal((m, n))
    b = A[:, :k] @ rng.standard_normal(k)
    start = np.linalg.lstsq(A, b)[0]

    def build():
        x = cp.Variable(n)
        return cp.norm1(x), cp.norm2(x), [A @ x == b], {x: start}

    return build


def ramp_classifier(rng, scale):
    m, n = 200 * scale, 10 * scale
    X = rng.standard_normal((m, n))
    y = np.sign(X @ rng.standard_normal(n)) * np.where(rng.random(m) < 0.1, -1, 1)

    def build():
        w, offset = cp.Variable(n), cp.Variable()
        margin = cp.multiply(y, X @ w + offset)
        g = cp.sum_squares(w) / 2 + cp.sum(cp.pos(1 - margin))
        return g, cp.sum(cp.pos(-margin)), [], {w: X.T @ y / m, offset: 0.0}

    return build


def clustering(rng, scale):
    m, k = 100 * scale, 3
    points = rng.standard_normal((m, 2)) + 3 * rng.standard_normal((k, 2))[rng.integers(k, size=m)]

    def build():
        # The least of k squared distances is their sum less the largest sum of k - 1 of them.
        C = cp.Variable((k, 2))
        norms = (points**2).sum(axis=1)
        distances = [cp.sum_squares(C[j]) - 2 * points @ C[j] + norms for j in range(k)]
        others = [sum(d for i, d in enumerate(distances) if i != j) for j in range(k)]
        g = (
            m * cp.sum_squares(C - points.mean(axis=0, keepdims=True))
            + k * m * points.var(axis=0).sum()
        )
        return g, cp.sum(cp.maximum(*others)), [], {C: points[:k]}

    return build


def phase_retrieval(rng, scale):
    m, n = 160 * scale, 30 * scale
    A = rng.standard_normal((m, n))
    magnitudes, start = np.abs(A @ rng.standard_normal(n)), rng.standard_normal(n)

    def build():
        x = cp.Variable(n)
        g = cp.sum_squares(A @ x) + magnitudes @ magnitudes
        return g, 2 * magnitudes @ cp.abs(A @ x), [], {x: start}

    return build


def sparse_pca(rng, scale):
    n = 40 * scale
    A, start = rng.standard_normal((60 * scale, n)), rng.standard_normal(n)
    start /= max(np.linalg.norm(start), np.abs(start).sum() / 3)

    def build():
        x = cp.Variable(n)
        return cp.Constant(0), cp.norm2(A @ x), [cp.norm2(x) <= 1, cp.norm1(x) <= 3], {x: start}

    return build


def low_rank_correlation(rng, scale):
    n = 5 + 5 * scale
    target = np.corrcoef(
        rng.standard_normal((n, 2)) @ rng.standard_normal((2, 30)) + rng.standard_normal((n, 30))
    )

    def build():
        X = cp.Variable((n, n), PSD=True)
        g = cp.sum_squares(X - target) + 2 * cp.trace(X)
        return g, 2 * cp.lambda_max(X), [cp.diag(X) == 1], {X: target}

    return build


def power_control(rng, scale):
    n = 10 * scale
    gain = rng.uniform(0, 0.15, (n, n)) + np.eye(n)
    interference = gain - np.diag(np.diag(gain))

    def build():
        p = cp.Variable(n)
        g, h = (-cp.sum(cp.log(0.05 + G @ p)) for G in (gain, interference))
        return g, h, [p >= 0, p <= 1], {p: np.full(n, 0.5)}

    return build


PROBLEMS = {
    "indefinite QP on a box (QP)": box_qp,
    "k-sparse regression (QP)": sparse_regression,
    "compressed sensing, l1 - l2 (LP)": compressed_sensing,
    "ramp-loss classifier (QP)": ramp_classifier,
    "k-means clustering (QP)": clustering,
    "phase retrieval (QP)": phase_retrieval,
    "sparse principal component (SOCP)": sparse_pca,
    "low-rank correlation matrix (SDP)": low_rank_correlation,
    "sum-rate power control (exponential cone)": power_control,
}
#: dccp's default first penalty leaves its subproblems unbounded; any value above 1 cures that.
TUNINGS = ({"tau_ini": 2.0}, {"tau_ini": 2.0, "solver": "CLARABEL"})


def stops_as_dccp(state):
    return abs(state.fun - state.previous_fun) <= 1e-5


def with_dcalib(build, callback=None):
    g, h, constraints, start = build()
    problem = dcalib.DCProblem.from_cvxpy(g, h, constraints)
    result = dcalib.minimize(problem, start, callback=callback)
    return result.status in ("converged", "callback"), g, h, constraints


def with_dccp(build, settings):
    import dccp

    g, h, constraints, start = build()
    for variable, value in start.items():
        variable.value = value
    if g.is_constant():
        model = cp.Problem(cp.Maximize(h), constraints)
    else:  # dccp needs an objective of known curvature
        t = cp.Variable(value=h.value)
        model = cp.Problem(cp.Minimize(g - t), [*constraints, t <= h])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            dccp.dccp(model, **settings)
        except Exception:  # it fails in many ways, and the next settings are then tried
            return False, g, h, constraints
    return model.status == cp.OPTIMAL, g, h, constraints


def outcome(solve, repeats):
    """The least CPU time and the objective, read from the variables; None for a failed run."""
    (success, g, h, constraints), seconds = timed(solve, repeats, budget=0.5)
    if not success or any(np.max(constraint.violation()) > 1e-4 for constraint in constraints):
        return None
    return {"seconds": seconds, "fun": float(g.value - h.value)}


def measure(case):
    name, scale, seed = case
    build = PROBLEMS[name](np.random.default_rng(seed), scale)
    default = outcome(lambda: with_dccp(build, {}), 3)
    tuned = [] if default else [outcome(lambda s=s: with_dccp(build, s), 3) for s in TUNINGS]
    return {
        "dccp": default or min(filter(None, tuned), key=lambda run: run["seconds"], default=None),
        "tuned": default is None,
        "same rule": outcome(lambda: with_dcalib(build, stops_as_dccp), 3),
        "defaults": outcome(lambda: with_dcalib(build), 3),
    }


def summary(name, runs):
    """One row; a run that either side failed is counted, and left out of the means."""
    both = [run for run in runs if all(run[side] for side in ("dccp", "same rule", "defaults"))]
    row = {"problem": name, "dccp tuned": f"{sum(run['tuned'] for run in runs)} of {len(runs)}"}
    if both:
        dccp, ours, defaults = (
            1000 * geometric_mean(run[side]["seconds"] for run in both)
            for side in ("dccp", "same rule", "defaults")
        )
        peer = np.array([run["dccp"]["fun"] for run in both])
        excess = (np.array([run["same rule"]["fun"] for run in both]) - peer) / (1 + abs(peer))
        counts = (excess < -1e-5).sum(), (abs(excess) <= 1e-5).sum(), (excess > 1e-5).sum()
        row |= {"dccp, ms": dccp, "dcalib, ms": ours, "speed-up": dccp / ours}
        row["speed-up at defaults"] = dccp / defaults
        row["f lower / equal / higher"] = " / ".join(map(str, counts))
    failed = (sum(not run[side] for run in runs) for side in ("dccp", "defaults"))
    return row | {"failed: dccp / dcalib": " / ".join(map(str, failed))}


def run(bench: Bench) -> None:
    names = list(PROBLEMS)[:2] if bench.quick else list(PROBLEMS)
    sizes = {"from-cvxpy": (1, 1 if bench.quick else 5)}
    if not bench.quick:
        sizes["from-cvxpy-larger"] = (3, 2)
    notes = {
        1: "CPU time from the first CVXPY expression to the answer, as geometric means over "
        "{seeds} seeded instances with 6 to 120 unknowns. Both sides begin at the same point and "
        "stop by dccp's rule, a change in f of at most 1e-5; dcalib's own default rule is "
        "stricter, and has its own column. Where dccp's defaults fail it gets `tau_ini=2` and the "
        "faster of CVXPY's default solver and Clarabel. Values of f within a relative 1e-5 count "
        "as equal.",
        3: "As above, on {seeds} instances with each dimension three times as large (the "
        "correlation matrix twice).",
    }
    for table, (scale, seeds) in sizes.items():
        cases = [(name, scale, seed) for name in names for seed in range(seeds)]
        runs = bench.cases(table, cases, measure)
        rows = [summary(name, runs[i * seeds : (i + 1) * seeds]) for i, name in enumerate(names)]
        rows.append(summary("**all**", runs))
        note = notes[scale].format(seeds=seeds)
        bench.table(table, rows, note=note, peers=("cvxpy", "clarabel", "dccp"))
