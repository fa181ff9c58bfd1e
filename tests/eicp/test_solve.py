"""The default solver: its answers, its aim, and awkward matrices."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import dcalib
from benchmarks.families import FAMILIES, plain_residual, problem, stencil
from dcalib import datasets, solve_eicp
from dcalib.eicp import residual


def solved(A, B=None, **options):
    """The result, after a check that shares no code with the solver."""
    r = solve_eicp(A, B, **options)
    assert r.success and r.status == "solved", r.message
    assert r.x.min() >= 0 and r.x.sum() == pytest.approx(1)
    B = B.toarray() if sp.issparse(B) else B
    assert plain_residual(A, B, r.eigenvalue, r.x) <= 1e-12
    return r


def normal(n, seed=0):
    return np.random.default_rng(seed).standard_normal((n, n))


@pytest.mark.parametrize("name", [*datasets.NEP_NAMES, *datasets.RAND_NAMES])
def test_the_instances_of_the_paper(name, data_dir):
    instance = datasets.load_asymmetric(name)
    assert solved(instance.A, instance.B).c >= 8


@pytest.mark.parametrize("name", [*datasets.NEP_NAMES, *datasets.LARGER_NAMES])
def test_application_matrices_as_they_are(name, data_dir):
    A = datasets.load_matrix(name)
    r = solve_eicp(A)
    assert r.success and residual(A, None, r.eigenvalue, r.x) <= 1e-12


@pytest.mark.parametrize("family", FAMILIES)
def test_a_sample_of_each_family(family):
    for seed in range(8):
        solved(*problem(family, seed))


@given(st.integers(1, 8), st.integers(0, 10**6), st.booleans())
def test_a_small_problem_gets_its_largest_eigenvalue(n, seed, symmetric):
    A = normal(n, seed) + symmetric * normal(n, seed).T
    largest = -np.inf
    for mask in range(1, 2**n):
        S = np.flatnonzero(mask >> np.arange(n) & 1)
        values, vectors = np.linalg.eig(A[np.ix_(S, S)])
        for value, v in zip(values, vectors.T, strict=True):
            v = v.real * np.sign(v.real[0])
            if not value.imag and v.min() > 0 and (np.delete(A[:, S] @ v, S) <= 0).all():
                largest = max(largest, value.real)
    assert solved(A).eigenvalue == pytest.approx(largest, abs=1e-9)


@given(st.integers(9, 12), st.integers(0, 10**6))
def test_the_answer_is_in_the_spectrum(n, seed):
    A = normal(n, seed)
    assert np.abs(dcalib.spectrum(A).eigenvalues - solved(A).eigenvalue).min() < 1e-9


def test_the_matrix_whose_rayleigh_quotient_misleads():
    r = solved([[-1, 1], [-2, 2]])
    assert r.eigenvalue == pytest.approx(1) and r.x == pytest.approx([1 / 3, 2 / 3])
    assert r.w == pytest.approx([0, 0], abs=1e-14)


@pytest.mark.parametrize("shape", [np.asarray, np.triu, np.tril, lambda M: M * (M > 0.95)])
@pytest.mark.parametrize("n", [5, 60])
def test_a_nonnegative_matrix_gets_its_perron_root(shape, n):
    A = shape(np.random.default_rng(n).random((n, n))) + 0.1 * np.eye(n)
    assert solved(A).eigenvalue == pytest.approx(np.linalg.eigvals(A).real.max(), rel=1e-8)


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
def test_among_coordinate_vectors_the_highest_is_chosen(storage):
    for seed in range(5):
        A = -np.random.default_rng(seed).random((30, 30))
        assert solved(storage(A)).eigenvalue == pytest.approx(A.diagonal().max())


def test_a_coordinate_vector_is_not_returned_merely_because_it_is_a_solution():
    for seed in range(10):
        A = normal(12, seed)
        A[1:, 0], A[0, 0] = -np.abs(A[1:, 0]), -1
        assert residual(A, None, -1, np.eye(12)[0]) == 0
        assert solved(A).eigenvalue > -1


@pytest.mark.parametrize("n", [1, 2, 5, 40])
@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
def test_trivial_matrices(n, storage):
    B = normal(n) @ normal(n).T + np.eye(n) + np.triu(np.ones((n, n)), 1) / n
    for A, other, eigenvalue in [(0 * B, None, 0), (np.eye(n), None, 1), (B, B, 1), (0 * B, B, 0)]:
        r = solved(storage(A), other if other is None else storage(other))
        assert r.eigenvalue == pytest.approx(eigenvalue, abs=1e-11)


@pytest.mark.parametrize("k", [1, -1])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("n", [2, 6, 30])
def test_jordan_blocks(n, sign, k):
    solved(2 * np.eye(n) + sign * np.eye(n, k=k))


@pytest.mark.parametrize("a", [1e-150, 1, 1e150])
@pytest.mark.parametrize("b", [1e-150, 1, 1e150])
@pytest.mark.parametrize("n", [6, 15])
def test_units_only_scale_the_eigenvalue(a, b, n):
    A = normal(n) + 1
    assert solved(a * A, b * np.eye(n)).eigenvalue == pytest.approx(solved(A).eigenvalue * a / b)


def test_an_indefinite_b_is_accepted_if_it_is_nonnegative():
    B = np.eye(12) + 5 * (1 - np.eye(12))
    assert np.linalg.eigvalsh(B)[0] < 0
    solved(normal(12), B)


def test_the_pareto_convention():
    M = normal(12)
    r = solve_eicp(M, convention="pareto")
    assert r.success and r.w == pytest.approx(M @ r.x - r.eigenvalue * r.x, abs=1e-12)
    assert r.eigenvalue == -solve_eicp(-M).eigenvalue


@pytest.mark.parametrize(
    "A",
    [
        datasets.mixed_grid(70),
        stencil(70, -4, 2.5, -0.5, 1, 1),
        stencil(70, -4, 1.5, 0.5, 1, 1),
        stencil(70, 4, -1, -1, -1, -1),
    ],
    ids=["mixed", "convection", "perron", "symmetric"],
)
def test_sparse_input_is_never_made_dense(A):
    tracemalloc.start()
    r = solve_eicp(A)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert r.success and peak < A.shape[0] ** 2  # a dense array of single bytes


def test_a_large_random_graph_is_solved_without_factors():
    rng, n = np.random.default_rng(0), 6000
    places = rng.integers(n, size=(2, 8 * n))
    A = sp.csr_array((rng.random(8 * n) - 0.1, places), shape=(n, n))
    r = solve_eicp(A)
    assert r.success and set(r.history["stage"]) == {"power"}


def test_the_same_seed_gives_the_same_answer():
    A = normal(40)
    first, again, other = (solved(A, seed=seed) for seed in (3, 3, 4))
    assert np.array_equal(first.x, again.x) and first.eigenvalue == again.eigenvalue
    assert not np.array_equal(first.history["residual"], other.history["residual"])
