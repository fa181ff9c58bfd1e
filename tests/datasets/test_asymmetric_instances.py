import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from dcalib import datasets


@given(st.integers(1, 30), st.integers(0, 100))
def test_rand_is_positive_definite_and_seeded(n, seed):
    instance = datasets.rand_instance(n, seed=seed)
    for matrix in (instance.A, instance.B):
        assert np.linalg.eigvalsh(matrix + matrix.T)[0] > 0
    assert instance.x0.sum() == pytest.approx(1)
    assert_array_equal(instance.start("dcp1"), datasets.rand_instance(n, seed=seed).start("dcp1"))


def test_rand_follows_the_recipe_of_the_published_files(data_dir):
    stored, made = datasets.load_asymmetric("RAND(2,100)_1"), datasets.rand_instance(100)
    assert_array_equal(made.B, stored.B)
    for A in (stored.A, made.A):
        mu = np.linalg.eigvalsh(A + A.T)[0]  # which is -mu + 2 mu
        T = A - mu * np.eye(100)
        assert abs(T).max() <= 1
        assert_allclose(np.quantile(T, [0, 0.25, 0.5, 0.75, 1]), [-1, -0.5, 0, 0.5, 1], atol=0.05)


@pytest.mark.parametrize("name", ["bfw62a", "dwb512", "olm100", "rdb200", "rw136", "tols90"])
def test_shift_is_the_published_one(data_dir, name):
    stored = datasets.load_asymmetric(name)
    made = datasets.shifted_instance(stored.unshifted)
    assert sp.issparse(made.A) and sp.issparse(made.B)
    assert made.shift == pytest.approx(stored.shift, rel=1e-6)


def test_shifted_instance_keeps_its_own_copy():
    A = np.array([[-1.0, 1.0], [-2.0, 2.0]])
    instance = datasets.shifted_instance(A)
    assert_allclose(instance.A - instance.shift * instance.B, A)
    assert not np.shares_memory(instance.unshifted, A)


def test_starts_follow_the_order_of_each_formulation():
    A, B = np.array([[2.0, 1.0], [0.0, 3.0]]), np.eye(2)
    instance = datasets.Instance("small", A, B, 0.0, A, np.array([0.5, 0.5]), np.array([1.0, 2.0]))
    assert instance.start("dcp1").tolist() == [0.5, 0.5, 1, 2, -3.5, -5.5, 3]
    assert instance.start("dcp2").tolist() == [0.5, 0.5, 1, 2, 3]
    assert instance.start("dcp3").tolist() == [0.5, 0.5, 1, 2, -3.5, -5.5]
    with pytest.raises(ValueError, match="unknown formulation"):
        instance.start("dcp4")


def test_huge_rand_is_refused():
    with pytest.raises(ValueError, match="limit"):
        datasets.rand_instance(10**6)
