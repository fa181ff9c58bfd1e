"""DCP1, DCP2 and DCP3 as DC programs."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from eicp.asymmetric.pencils import FORMULATIONS, pencil, random_start
from hypothesis import given
from hypothesis import strategies as st

import dcalib
from dcalib.eicp import DCP1, DCP2, DCP3
from dcalib.eicp.asymmetric import formulas, formulations

each = pytest.mark.parametrize("kind", FORMULATIONS)


def differences(function, point, step=1e-5):
    moves = step * np.eye(len(point))
    return np.array([function(point + d) - function(point - d) for d in moves]) / (2 * step)


def h(p, point):
    x, y, rest = point[: p.n], point[p.n : 2 * p.n], point[2 * p.n :]
    if isinstance(p, DCP1):
        value = formulas.h1(x, y, rest[:-1], rest[-1])
    elif isinstance(p, DCP2):
        value = formulas.h2(x, y, rest[0], p.A @ y)
    else:
        value = formulas.h3(x, y, rest, p.eta)
    return value + p.rho / 2 * point @ point


@each
@pytest.mark.parametrize("sparse", [False, True])
def test_derivatives_match_finite_differences(kind, sparse):
    p = kind(*pencil(4, b="full", sparse=sparse), rho=0.3)
    point = random_start(p)
    np.testing.assert_allclose(p.gradient(point), differences(p.objective, point), atol=1e-7)
    slope = differences(lambda v: h(p, v), point)
    np.testing.assert_allclose(p.subgradient_h(point), slope, atol=1e-6)


@each
def test_every_eigenpair_lifts_to_a_feasible_zero(kind):
    A, B = pencil(5, seed=3, b="full")
    p, vectors = kind(A, B), dcalib.spectrum(A, B).vectors.T
    assert len(vectors) > 0
    for x in vectors:
        point = p.lift(x)
        assert p.feasible_set.contains(point) and abs(p.objective(point)) < 1e-14
        np.testing.assert_array_equal(p.eigenvector(point), x)


@each
@pytest.mark.parametrize("backend", ["auto", "clarabel"])
def test_a_run_finds_the_perron_vector(kind, backend):
    p = kind([[2, 1], [3, 4]], backend=backend)
    result = dcalib.minimize(p, method="bdca", max_iter=300)
    np.testing.assert_allclose(p.eigenvector(result.x), [0.25, 0.75], atol=1e-3)


@given(st.integers(0, 10**6), st.sampled_from([DCP1, DCP2]), st.sampled_from([0.1, 3.0, 1e3]))
def test_the_exact_search_beats_a_grid(seed, kind, upper):
    p = kind(*pencil(3, seed))
    ray = p.ray(random_start(p, seed + 1), random_start(p, seed + 2))
    step = ray.minimizer(upper)
    grid = np.append(np.linspace(0, upper, 60), np.linspace(0, min(upper, 3), 60))
    assert 0 <= step <= upper
    assert ray.value(step) <= min(map(ray.value, grid)) + 1e-12
    assert ray.slope() == pytest.approx(p.gradient(ray.origin) @ ray.direction)


def test_the_exact_search_when_the_quartic_is_a_parabola():
    p = DCP1(np.eye(2))
    ray = p.ray(np.array([1.0, 0, 0, 4, 0, 0, 0]), np.array([1.0, 0, 0, 3, 0, 0, 0]))
    assert ray.minimizer(10.0) == pytest.approx(3.0)
    assert ray.minimizer(1e30) == pytest.approx(3.0)
    assert ray.minimizer(2.0) == 2.0


@each
def test_the_largest_step_ends_on_the_boundary(kind):
    p = kind(np.array([[2.0, 1.0], [0.0, 1.0]]))
    region, origin = p.feasible_set, p.lift([0.5, 0.5], [0.1, 0.1])
    direction = p.lift([0.5, 0.5], [0.11, 0.1]) - origin
    assert region.max_step(origin, direction) == pytest.approx(10)  # where w[0] reaches 0
    edge = origin + 10 * direction
    assert region.contains(edge) and not region.contains(origin + 10.01 * direction)
    assert not region.allows_boost(origin, edge) and region.allows_boost(edge, origin)
    assert not region.contains(1.01 * origin)


def test_stored_w_and_z_must_meet_their_equations():
    p = DCP1(np.eye(2))
    for place in (4, 6):
        assert not p.feasible_set.contains(p.lift([0.5, 0.5], [0.1, 0.1]) + 1e-3 * np.eye(7)[place])


@pytest.mark.parametrize("scale", [1e-4, 1.0, 1e6])
def test_eta_comes_from_the_linear_program(scale):
    A, B = pencil(6, b="full")
    x, y = cp.Variable(6, nonneg=True), cp.Variable(6, nonneg=True)
    M = cp.Problem(cp.Maximize(cp.sum(y)), [B @ x >= A @ y, cp.sum(x) == 1]).solve() / scale
    assert DCP3(scale * A, B).eta == pytest.approx(3.2 + 120 * M**2, rel=1e-6)
    assert DCP3(scale * A, B, eta="tight").eta == pytest.approx(2 + 12 * M**2, rel=1e-6)
    assert DCP3(scale * A, B, eta=7).eta == 7


@each
def test_dense_and_sparse_input_give_the_same_run(kind):
    A, B = pencil(12, sparse=True)
    problems = kind(A, B), kind(A.toarray(), B.toarray())
    assert sp.issparse(problems[0].A) and not sp.issparse(problems[1].A)
    runs = [dcalib.minimize(p, random_start(p), "dca", max_iter=10).x for p in problems]
    np.testing.assert_allclose(*runs, atol=1e-7)


@pytest.mark.parametrize("backend", ["auto", "clarabel"])
def test_a_used_problem_and_its_pickle_repeat_the_run(backend):
    p = DCP1(*pencil(8), backend=backend)
    first = dcalib.minimize(p, random_start(p), max_iter=8).x
    for again in (pickle.loads(pickle.dumps(p)), p):
        np.testing.assert_array_equal(dcalib.minimize(again, random_start(p), max_iter=8).x, first)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: DCP1(np.ones((2, 3))), "square"),
        (lambda: DCP1(np.eye(2), np.eye(3)), "same size"),
        (lambda: DCP1(np.eye(2), rho=-1), "rho"),
        (lambda: DCP1(np.eye(2), backend="mosek"), "backend"),
        (lambda: DCP2(np.eye(2), [[1, 3], [3, 1]]), "positive definite B"),
        (lambda: DCP3(-np.eye(2)), "A \\+ mu B"),
        (lambda: DCP3(np.eye(2), eta="loose"), "eta"),
        (lambda: DCP3(np.eye(2), eta=0), "eta"),
        (lambda: dcalib.minimize(DCP2(np.eye(2)), [0.5, 0.5]), "x, y, z"),
        (lambda: dcalib.minimize(DCP3(np.eye(2)), np.zeros(6)), "x block"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_dense_problem_beyond_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(formulations, "MAX_ORDER", 5)
    with pytest.raises(ValueError, match="order up to 5, not 6"):
        DCP1(np.ones((6, 6)))


@pytest.mark.parametrize("backend", ["auto", "clarabel"])
def test_an_empty_feasible_set_is_reported(backend):
    result = dcalib.minimize(DCP1(np.eye(2), -np.eye(2), backend=backend))
    assert result.status == dcalib.Status.INFEASIBLE and not result.success
