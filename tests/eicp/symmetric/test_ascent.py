import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import eigh, eigvalsh_tridiagonal
from scipy.optimize import brentq

import dcalib
from benchmarks.suites._symmetric_published import LOG
from dcalib.datasets import SYMMETRIC_NAMES, load_symmetric, mixed_grid, olmstead
from dcalib.eicp.pencil import Pencil
from dcalib.eicp.search import Search
from dcalib.eicp.symmetric.ascent import climb


def climbed(A, B=None, x0=None):
    """The climb alone, with no other strategy to fall back on."""
    search = Search(Pencil.from_user(A, B))
    with np.errstate(all="ignore"):
        climb(search, x0, np.random.default_rng(0))
    result = search.result()
    assert result.success, result.message
    return result


def enumerate_eigenvalues(A, B):
    found = []
    for size in range(1, len(A) + 1):
        for support in map(list, itertools.combinations(range(len(A)), size)):
            values, vectors = eigh(A[np.ix_(support, support)], B[np.ix_(support, support)])
            for value, v in zip(values, vectors.T * np.sign(vectors[0])[:, None], strict=True):
                if v.min() > 0 and ((value * B - A)[:, support] @ v).min() > -1e-10:
                    found.append(value)
    return np.array(found)


def symmetric(M):
    return (M + M.T) / 2


def definite(n, digits, rng):
    Q = np.linalg.qr(rng.standard_normal((n, n)))[0]
    return symmetric(Q * np.logspace(0, -digits, n) @ Q.T)


def second_difference(n):
    return sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")


def family(n, rng):
    A, units = symmetric(rng.standard_normal((n, n))), 10 ** rng.uniform(-6, 6, n)
    edges = np.triu(rng.random((n, n)) < 3 / n, 1) * rng.choice([-1.0, 1.0], (n, n))
    return {
        "definite B": (A, definite(n, 2, rng)),
        "ill-conditioned B": (A, definite(n, 8, rng)),
        "copositive B": (A, symmetric(rng.random((n, n))) + 0.01 * np.eye(n)),
        "scaled A": (units[:, None] * A * units, None),
        "scaled B": (A, np.diag(units)),
        "scaled both": (np.outer(units, units) * A, np.outer(units, units) * definite(n, 2, rng)),
        "negative": (-definite(n, 8, rng), None),
        "signed graph": (edges + edges.T, None),
        "repeated": (np.kron(np.eye(3), A), None),
        "A = B": (A @ A + np.eye(n), A @ A + np.eye(n)),
        "zero": (0 * A, definite(n, 2, rng)),
        "huge": (1e150 * A, 1e-150 * definite(n, 1, rng)),
        "tiny": (1e-150 * A, None),
        "far shifted": (A + 1e8 * np.eye(n), None),
    }


@pytest.mark.parametrize("n", [1, 2, 5, 20, 50])
@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
def test_awkward_families(n, store):
    for A, B in family(n, np.random.default_rng(n)).values():
        climbed(store(A), None if B is None else store(B))


@given(st.integers(1, 6), st.integers(0, 10**6))
def test_the_eigenvalue_is_in_the_spectrum_and_above_every_vertex(n, seed):
    rng = np.random.default_rng(seed)
    A, B = symmetric(rng.standard_normal((n, n))), definite(n, 1, rng)
    eigenvalue = climbed(A, B).eigenvalue
    assert np.abs(enumerate_eigenvalues(A, B) - eigenvalue).min() < 1e-9
    assert eigenvalue >= (A.diagonal() / B.diagonal()).max() - 1e-12


def test_small_problems_nearly_always_get_their_largest_eigenvalue():
    matrices = map(symmetric, np.random.default_rng(0).standard_normal((40, 6, 6)))
    gaps = [enumerate_eigenvalues(A, np.eye(6)).max() - climbed(A).eigenvalue for A in matrices]
    assert np.sum(np.array(gaps) > 1e-9) <= 2


@given(st.integers(2, 30), st.integers(0, 10**6))
def test_a_given_start_is_never_lost(n, seed):
    rng = np.random.default_rng(seed)
    A, B, x0 = symmetric(rng.standard_normal((n, n))), definite(n, 3, rng), rng.random(n) ** 8
    assert climbed(A, B, x0).eigenvalue >= x0 @ A @ x0 / (x0 @ B @ x0) - 1e-12


def test_a_saddle_in_the_centre_is_avoided():
    assert climbed(np.eye(200) - np.ones((200, 200))).eigenvalue == pytest.approx(0, abs=1e-12)


def test_the_perron_root_is_found_among_many_localised_modes():
    n = 3000
    diagonal = np.random.default_rng(0).random(n)
    A = sp.diags_array([0.2, diagonal, 0.2], offsets=[-1, 0, 1], shape=(n, n))
    top = eigvalsh_tridiagonal(diagonal, np.full(n - 1, 0.2))[-1]
    assert climbed(A).eigenvalue == pytest.approx(top, abs=1e-12)


def test_patches_of_support_are_merged():
    result = climbed(symmetric(olmstead(250)))
    assert np.count_nonzero(result.x > 1e-6 * result.x.max()) == 250
    assert result.nit < 200


@pytest.mark.parametrize("n", [199, 999])
def test_a_stiff_column_buckles_at_the_load_of_a_beam_on_three_supports(n):
    def mismatch(k):
        return sum(1 / (k * span) - 1 / np.tan(k * span) for span in (0.3, 0.7))

    signs = sp.diags_array(np.where(np.arange(1, n + 1) <= 0.3 * (n + 1), 1.0, -1.0))
    G = signs @ second_difference(n) @ signs * (n + 1) ** 2
    expected = brentq(mismatch, 4.6, 6.4) ** 2
    assert 1 / climbed(G, G @ G).eigenvalue == pytest.approx(expected, rel=2 / n)


def test_large_sparse_problems():
    climbed(symmetric(mixed_grid(150)))
    n = 10**5
    expected = -((np.pi / (n + 1)) ** 2)
    assert climbed(-second_difference(n)).eigenvalue == pytest.approx(expected, rel=1e-5)


def test_dense_storage_of_a_sparse_matrix_gives_the_same_answer():
    A = symmetric(mixed_grid(15))
    for dense in (A.toarray(order="C"), A.toarray(order="F")):
        dense.flags.writeable = False
        assert climbed(dense).eigenvalue == pytest.approx(climbed(A).eigenvalue)


@pytest.mark.parametrize("max_iter", [1, 15])
def test_the_default_solver_climbs_within_its_limit(max_iter):
    result = dcalib.solve_eicp(-second_difference(500), max_iter=max_iter)
    assert (result.status, result.nit) == (dcalib.Status.MAX_ITER, max_iter)
    assert set(result.history["stage"]) == {"ascent"}


def test_the_reference_instances(data_dir):
    high = 0
    for name in SYMMETRIC_NAMES:
        instance = load_symmetric(name)
        result = dcalib.solve_eicp(instance.A, instance.B)
        assert result.success and result.c >= 8, name
        high += result.eigenvalue - instance.shift >= LOG[name][1][0] - 1e-4
    assert high >= 19
