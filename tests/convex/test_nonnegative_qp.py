import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import LinAlgError
from scipy.optimize import nnls

from dcalib.convex.nonnegative_qp import NonnegativeQP


@given(st.integers(1, 30), st.integers(0, 10**6), st.booleans(), st.sampled_from([0, 2, 4]))
def test_matches_nonnegative_least_squares(n, seed, sparse, digits):
    rng = np.random.default_rng(seed)
    R = np.logspace(0, -digits, n)[:, None] * np.linalg.qr(rng.standard_normal((n, n)))[0]
    program = NonnegativeQP(sp.csr_array(R.T @ R) if sparse else R.T @ R)
    for _ in range(3):
        b = rng.standard_normal(n)
        expected = nnls(R, b, maxiter=100 * n)[0]
        np.testing.assert_allclose(program.solve(R.T @ b), expected, atol=1e-6 * expected.max())


def test_an_obstacle_problem_takes_few_factorizations():
    n = 2000
    M = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    c = np.where(abs(np.arange(n) - n // 2) < 20, 15.0, -1.0)
    program = NonnegativeQP(M)
    u = program.solve(c)
    assert np.abs(np.minimum(u, M @ u - c)).max() < 1e-9
    assert np.count_nonzero(u) > 500  # pivoting alone would add two indices a step
    assert program.faces.factorizations < 60


def test_a_right_guess_reuses_the_factorization():
    program = NonnegativeQP(np.array([[2.0, 1.0], [1.0, 2.0]]))
    program.solve(np.array([4.0, -1.0]))
    np.testing.assert_allclose(program.solve(np.array([6.0, 1.0])), [3, 0])
    assert program.faces.factorizations == 1


def test_an_indefinite_face_is_reported():
    with pytest.raises(LinAlgError):
        NonnegativeQP(np.array([[1.0, -2.0], [-2.0, 1.0]])).solve(np.ones(2))
