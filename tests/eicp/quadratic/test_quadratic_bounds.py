import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import dcalib
from dcalib.datasets import quadratic_example, rand_quadratic, rand_symmetric_quadratic
from dcalib.eicp.pencil import Pencil
from dcalib.eicp.quadratic import (
    eigenvalue_bounds,
    is_cohyperbolic,
    is_s0,
    reduce_to_eicp,
    solution_bounds,
)
from dcalib.eicp.quadratic.existence import proves_no_positive_eigenvalue
from dcalib.eicp.quadratic.start import lifted

seeds, orders = st.integers(0, 2**32 - 1), st.integers(1, 4)
METHODS = ("entrywise", "spectral", "programs")


def definite(rng, n):
    R, S = rng.standard_normal((2, n, n))
    return R @ R.T + 0.1 * np.eye(n) + S - S.T


def test_published_bounds_of_the_example():
    example = quadratic_example()
    assert eigenvalue_bounds(*example, method="entrywise") == pytest.approx(
        (-15.197, 7.697), abs=5e-4
    )
    assert eigenvalue_bounds(*example) == pytest.approx((-5.313, 1.813), abs=5e-4)


@pytest.mark.parametrize("method", METHODS)
def test_bounds_hold_the_eigenvalue_that_the_printed_ones_miss(method):
    upper = eigenvalue_bounds(np.eye(2), np.diag([0, -10]), -np.eye(2), method=method)[1]
    assert upper >= 5 + 26**0.5 - 1e-12


@given(seeds, orders, st.booleans())
def test_bounds_hold_every_eigenpair(seed, n, sparse):
    rng = np.random.default_rng(seed)
    A, B = definite(rng, n), rng.standard_normal((n, n)) * 5 + rng.normal(0, 3) * np.eye(n)
    C = rng.standard_normal((n, n)) + rng.normal(0, 2) * np.eye(n)
    found = dcalib.spectrum(A, B, C=C)
    matrices = [sp.csr_array(M) if sparse else M for M in (A, B, C)]
    for method in METHODS:
        for sign in (None, 1, -1):
            lower, upper = eigenvalue_bounds(*matrices, method=method, sign=sign)
            for lam, x in zip(found.eigenvalues, found.vectors.T, strict=True):
                if sign is None or sign * lam > 0:
                    assert lower - 1e-9 * abs(lam) <= lam <= upper + 1e-9 * abs(lam)
                    low, high = solution_bounds(*matrices, lower, upper)
                    point = lifted(Pencil(A, B, C), x, lam)
                    slack = 1e-8 * (1 + np.abs(point).max())
                    assert (low - slack <= point).all() and (point <= high + slack).all()


def test_fractional_bound_is_the_optimal_value_of_the_program():
    rng = np.random.default_rng(0)
    for size in (0.01, 1, 100):
        A, (B, C) = size * definite(rng, 3), rng.standard_normal((2, 3, 3))
        p = 1 + np.maximum(-B, 0).sum(axis=1) + np.maximum(-C, 0).sum(axis=1)
        peer = minimize(
            lambda z, A=A, p=p: -(p @ z[:3]) / (z[:3] @ A @ z[:3] + z[3:] @ z[3:]),
            np.full(6, 1 / 6),
            bounds=[(0, 1)] * 6,
            constraints={"type": "eq", "fun": lambda z: z.sum() - 1},
            tol=1e-12,
        )
        assert eigenvalue_bounds(A, B, C, method="programs")[1] == pytest.approx(-peer.fun, 1e-6)


def test_lower_bound_is_positive_outside_s0_even_when_badly_scaled():
    A, B, C = rand_quadratic(1, 4)
    assert eigenvalue_bounds(A, B, C, method="programs", sign=1)[0] > 0.1
    assert eigenvalue_bounds(A, B, C, method="programs", sign=-1)[1] < -0.1
    lower, upper = eigenvalue_bounds([[1]], [[0]], [[-1e-24]], method="programs", sign=1)
    assert 0 <= lower <= 1e-12 <= upper


def test_bounds_are_empty_without_real_roots():
    assert eigenvalue_bounds(np.eye(2), np.eye(2), np.eye(2)) == (np.inf, -np.inf)
    assert eigenvalue_bounds([[1]], [[3]], [[2]], sign=1) == (np.inf, -np.inf)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="positive definite A"):
        eigenvalue_bounds([[-1]], [[0]], [[1]])
    with pytest.raises(ValueError, match="upper bound"):
        solution_bounds([[1]], [[0]], [[-1]], 1, -1)
    with pytest.raises(ValueError, match="-C is not"):
        reduce_to_eicp(*quadratic_example())


@given(seeds, orders)
def test_s0_agrees_with_the_value_of_the_matrix_game(seed, n):
    from scipy.optimize import linprog

    C = np.random.default_rng(seed).integers(-3, 3, (n, n))
    feasible = linprog(
        np.zeros(n), A_ub=-C, b_ub=np.zeros(n), A_eq=np.ones((1, n)), b_eq=[1]
    ).success
    assert is_s0(C) is is_s0(sp.csr_array(C * 1e-100)) is bool(feasible)


def test_a_singular_matrix_on_the_edge_is_in_s0():
    assert is_s0([[-1, 1], [1, -1]])


@given(seeds, st.floats(0, 8))
def test_cohyperbolic_verdicts_agree_with_a_fine_grid(seed, damping):
    rng = np.random.default_rng(seed)
    A, B, C = definite(rng, 2), damping * definite(rng, 2), rng.normal(1, 1, (2, 2))
    t = np.linspace(0, 1, 1001)
    a, b, c = (np.einsum("ik,ij,jk->k", [t, 1 - t], M, [t, 1 - t]) for M in (A, B, C))
    assert is_cohyperbolic(A, B, C) in (None, bool((b * b >= 4 * a * c).all()))


def test_easy_cohyperbolic_cases():
    eye = np.eye(3)
    assert is_cohyperbolic(*rand_quadratic(10, 6)) is True
    assert is_cohyperbolic(*rand_symmetric_quadratic(30, density=0.2)) is True
    assert is_cohyperbolic(eye, 3 * eye, eye) is is_cohyperbolic(eye, -3 * eye, eye) is True
    assert is_cohyperbolic(eye, eye, eye) is False
    assert is_cohyperbolic(eye, np.diag([3, -3, 9]), eye) is None


@given(seeds, orders, st.sampled_from([1, -1]))
def test_reduction_keeps_the_spectrum(seed, n, sign):
    rng = np.random.default_rng(seed)
    n = min(n, 3)
    A, B, C = definite(rng, n), 3 * rng.standard_normal((n, n)), -definite(rng, n)
    values = sign * dcalib.spectrum(A, B, C=C).eigenvalues
    G, D = reduce_to_eicp(A, B, C, sign=sign)
    assert dcalib.spectrum(G, D).eigenvalues == pytest.approx(np.sort(values[values > 0]), 1e-8)
    sparse = reduce_to_eicp(A, sp.csr_array(B), C, sign=sign)
    assert np.array_equal(sparse[0].toarray(), G) and np.array_equal(sparse[1].toarray(), D)


def test_proofs_of_no_eigenvalue_are_right_and_frequent():
    rng = np.random.default_rng(0)
    empty = proved = 0
    for k in range(150):
        n = 1 + k % 3
        A, B, C = rng.integers(-2, 3, (3, n, n)) if k % 2 else rng.standard_normal((3, n, n))
        found = dcalib.spectrum(A, B, C=C)
        proof = proves_no_positive_eigenvalue(Pencil.from_user(A, B, C), lambda: None)
        none = not (found.eigenvalues > 0).any()
        assert none or not proof
        empty, proved = empty + none, proved + proof
    assert proved >= 0.7 * empty > 20


@pytest.mark.parametrize(
    "a, b, c", [(1, -2, 1), (1, -0.2, 0.01), (1e-200, 1, -1e-200), (1e200, 0, -1e-200), (0, 0, 0)]
)
def test_no_proof_for_double_roots_or_extreme_sizes(a, b, c):
    assert not proves_no_positive_eigenvalue(Pencil.from_user([[a]], [[b]], [[c]]), lambda: None)


@pytest.mark.parametrize("sparse", [False, True])
def test_a_proof_does_not_depend_on_the_signs_and_sizes_of_the_rows(sparse):
    rng = np.random.default_rng(0)
    rows = rng.choice([-1, 1], (30, 1)) * 10 ** rng.uniform(-6, 6, (30, 1))
    matrices = rows * (np.eye(30) + rng.normal(0, 0.01, (3, 30, 30)))
    assert proves_no_positive_eigenvalue(
        Pencil(*(sp.csr_array(M) if sparse else M for M in matrices))
    )
