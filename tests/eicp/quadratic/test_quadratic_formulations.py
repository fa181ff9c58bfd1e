import pickle
import tracemalloc
from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import dcalib
from dcalib.core.methods import METHODS
from dcalib.datasets import quadratic_example, rand_quadratic, rand_symmetric_quadratic
from dcalib.eicp.quadratic import (
    DCSOS,
    Universal,
    eigenvalue_bounds,
    formulas,
    formulations,
    published_stop,
    solution_bounds,
    starting_point,
    subproblem,
)
from dcalib.eicp.quadratic.formulas import Point

TERMS = ("bilinear", "min")


def derivative(function, point):
    steps = 1e-5 * np.eye(point.size)
    return np.array([(function(point + h) - function(point - h)) / 2e-5 for h in steps])


def g_of(kind, term, radius):
    def g(flat):
        p = Point.from_flat(flat)
        coupling = formulas.sos_g(p) if kind is DCSOS else formulas.universal_g(p, radius)
        return coupling + (term == "bilinear") * formulas.bilinear_g(p) + 0.05 * flat @ flat

    return g


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("kind", [DCSOS, Universal])
def test_h_is_g_minus_f(kind, term):
    matrices = rand_quadratic(1, 3)
    problem = kind(*matrices, term=term, rho=0.1)
    g = g_of(kind, term, -eigenvalue_bounds(*matrices)[0])
    point = np.random.default_rng(1).random(13)
    expected = derivative(lambda u: g(u) - problem.objective(u), point)
    assert problem.subgradient_h(point) == pytest.approx(expected, abs=1e-6)
    if term == "bilinear":
        assert problem.gradient(point) == pytest.approx(derivative(problem.objective, point))


def test_subgradient_of_the_min_term_at_a_tie():
    slope = formulas.min_h_subgradient(Point.from_flat(np.ones(5)))
    assert slope.x + slope.w == -1


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("kind, sign", [(DCSOS, None), (Universal, 1), (Universal, -1)])
def test_subproblem_agrees_with_the_printed_model_in_cvxpy(kind, sign, term, monkeypatch):
    import cvxpy as cp

    A, B, C = rand_quadratic(1, 4)
    problem = kind(A, B, C, sign=sign, term=term)
    start = starting_point(A, B, C, sign=sign)
    slope = problem.subgradient_h(start)
    u, sq = cp.Variable(17), cp.sum_squares
    x, y, z, w, lam = u[:4], u[4:8], u[8:12], u[12:16], u[16]
    rules = [w == A @ z + B @ y + C @ x, cp.sum(x) == 1, cp.sum(y) == lam, x >= 0, z >= 0, w >= 0]
    g = sq(y) + sq(z) + (term == "bilinear") * sq(x + w) / 4
    if kind is DCSOS:
        g += ((lam**2 + sq(x)) ** 2 + (lam**2 + sq(y)) ** 2) / 2
        g += (4 * lam**2 + 4 + sq(y + x) + sq(y + z)) ** 2 / 32
        g += (4 * (lam + 1) ** 2 + sq(y - x) + sq(y - z)) ** 2 / 32
    else:
        bounds = eigenvalue_bounds(A, B, C)
        p, (low, high) = max(map(abs, bounds)), solution_bounds(A, B, C, *bounds)
        g += (p + 1) ** 2 * (sq(x) + sq(y) + sq(z) + lam**2)
        g += (3 * p**2 + 2 * p + 1) * (sq(x) + sq(y) + lam**2)
        rules += [low <= u, u <= high, sign * y >= 0, cp.sum(z) <= p**2]
    cp.Problem(cp.Minimize(g - slope @ u), rules).solve(cp.CLARABEL)
    assert problem.solve_subproblem(slope, start) == pytest.approx(u.value, abs=2e-3)
    assert problem.fallbacks == 0
    monkeypatch.setattr(subproblem, "_MAX_NEWTON_ORDER", 0)
    assert problem.solve_subproblem(slope, start) == pytest.approx(u.value, abs=2e-3)
    assert problem.fallbacks == 1


@given(st.integers(0, 10**6), st.integers(1, 5), st.sampled_from(TERMS), st.sampled_from([1, -1]))
def test_newton_is_feasible_and_no_worse_than_clarabel_for_any_slope(seed, n, term, sign):
    rng = np.random.default_rng(seed)
    matrices, (slope, start) = rand_quadratic(1, n, seed=seed), rng.normal(0, 30, (2, 4 * n + 1))
    slope[3 * n : 4 * n] = -rng.random(n)
    kind = (DCSOS, Universal)[seed % 2]
    problem = kind(*matrices, sign=sign, term=term, rho=0.1)
    own = problem.solve_subproblem(slope, start)
    with mock.patch.object(subproblem, "_MAX_NEWTON_ORDER", 0):
        peer = problem.solve_subproblem(slope, start)
    g = g_of(kind, term, max(map(abs, eigenvalue_bounds(*matrices))))
    assert problem.feasible_set.contains(own)
    assert g(own) - slope @ own == pytest.approx(g(peer) - slope @ peer, rel=1e-6, abs=1e-5)


@pytest.mark.parametrize(
    "kind, term, eps, eigenvalue, nit",
    [
        (DCSOS, "bilinear", 1e-3, -0.717, 6),
        (Universal, "bilinear", 1e-3, -0.713, 5),
        (DCSOS, "min", 1e-3, -0.718, 5),
        (Universal, "min", 1e-3, -0.713, 3),
        (DCSOS, "bilinear", 1e-4, -0.722, 13),
        (DCSOS, "min", 1e-4, -0.723, 11),
    ],
)
def test_published_runs_on_the_example(kind, term, eps, eigenvalue, nit):
    problem = kind(*quadratic_example(), term=term, sign=None if kind is DCSOS else -1)
    result = dcalib.minimize(problem, None, "dca", callback=published_stop(eps))
    assert (round(problem.eigenvalue(result.x), 3), result.nit) == (eigenvalue, nit)


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("m", [1, 100])
@pytest.mark.parametrize(
    "kind, options", [(DCSOS, {}), (Universal, {}), (Universal, {"local": True})]
)
def test_dca_descends_by_the_stated_modulus(kind, options, m, term):
    problem = kind(*rand_quadratic(m, 5), term=term, **options)
    history = dcalib.minimize(problem, None, "dca", tol=0, max_iter=12).history
    drops = -np.diff(history["fun"][1:])
    assert drops.size == 11
    assert (drops >= problem.rho_g / 2 * history["step"][2:] ** 2 - 1e-10).all()
    assert problem.fallbacks <= 1


@pytest.mark.parametrize("method", METHODS)
def test_every_method_stays_feasible_and_keeps_up_with_dca(method):
    problem = DCSOS(*rand_quadratic(1, 5), rho=0.1)
    plain, result = (dcalib.minimize(problem, None, m, tol=0, max_iter=25) for m in ("dca", method))
    assert problem.feasible_set.contains(result.x)
    assert -1e-7 <= result.fun <= 1.05 * plain.fun


def test_local_decomposition_outruns_the_global_one():
    matrices = rand_quadratic(10, 5)
    whole, local = (
        dcalib.minimize(Universal(*matrices, local=local), None, "dca", tol=0, max_iter=40).fun
        for local in (False, True)
    )
    assert local < whole / 3


def test_an_empty_window_is_widened_and_an_end_does_not_freeze():
    problem = Universal([[1]], [[1]], [[-110]], local=True, bounds=(0, 12))
    result = dcalib.minimize(problem, [1, 0, 0, -110, 0], "bdca")
    assert problem.eigenvalue(result.x) == pytest.approx(10, abs=1e-4)


def test_an_empty_feasible_set_is_reported():
    for problem in (
        DCSOS([[-1]], [[0]], [[-1]]),
        Universal([[1]], [[0]], [[-9]], local=True, bounds=(0, 1)),
    ):
        assert dcalib.minimize(problem, None, "dca").status == "infeasible"


def test_start_without_a_real_root_lies_inside_the_bounds():
    A, B, C = np.eye(2), np.zeros((2, 2)), np.array([[-1, 9], [0, -1]])
    for sign in (1, -1):
        lower, upper = eigenvalue_bounds(A, B, C, method="programs", sign=sign)
        assert lower < starting_point(A, B, C, sign=sign)[-1] < upper


def test_start_minimises_the_form_of_a_on_the_simplex():
    start = starting_point([[1, 2, 0], [2, 9, 0], [0, 0, 3]], np.eye(3), -np.eye(3))
    assert start[:3] == pytest.approx([0.75, 0, 0.25])


def test_sparse_input_and_pickling_give_the_same_run():
    matrices = rand_quadratic(1, 4)
    problem = DCSOS(*map(sp.csr_array, matrices))
    runs = [dcalib.minimize(p, None, "dca", max_iter=3).x for p in (DCSOS(*matrices), problem)]
    runs.append(dcalib.minimize(pickle.loads(pickle.dumps(problem)), None, "dca", max_iter=3).x)
    assert runs[1] == pytest.approx(runs[0], abs=1e-10) and np.array_equal(runs[1], runs[2])


def test_a_large_sparse_subproblem_is_not_made_dense():
    problem = DCSOS(*rand_symmetric_quadratic(400, density=0.002))
    tracemalloc.start()
    result = dcalib.minimize(problem, None, "dca", max_iter=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert problem.feasible_set.contains(result.x) and peak < 2 * 1601**2


def test_bad_input_is_named(monkeypatch):
    matrices = rand_quadratic(1, 3)
    with pytest.raises(ValueError, match="length 13"):
        dcalib.minimize(DCSOS(*matrices), np.ones(3))
    with pytest.raises(ValueError, match="unknown term"):
        DCSOS(*matrices, term="max")
    with pytest.raises(ValueError, match="pair"):
        Universal(*matrices, bounds=3)
    monkeypatch.setattr(formulations, "MAX_ENTRIES", 20)
    with pytest.raises(ValueError, match="21 nonzero entries"):
        DCSOS(*matrices)
