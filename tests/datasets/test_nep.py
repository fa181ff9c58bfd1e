import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from dcalib import datasets

GENERATORS = [
    datasets.brusselator_wave,
    datasets.brusselator_2d,
    datasets.olmstead,
    datasets.random_walk,
    datasets.boundary_value,
    datasets.mixed_grid,
]


@pytest.mark.parametrize(
    ("name", "generator", "size"),
    [
        ("bwm200", datasets.brusselator_wave, 100),
        ("rdb200", datasets.brusselator_2d, 10),
        ("rdb450", datasets.brusselator_2d, 15),
        ("olm100", datasets.olmstead, 50),
        ("olm500", datasets.olmstead, 250),
        ("olm1000", datasets.olmstead, 500),
        ("odep400a", datasets.boundary_value, 400),
    ],
)
def test_family_matches_its_file(data_dir, name, generator, size):
    # The files hold nine digits.
    assert_allclose(generator(size).toarray(), datasets.load_matrix(name).toarray(), rtol=1e-8)


def test_rdb968_differs_only_by_a_factor_ten_on_the_diagonal(data_dir):
    model = datasets.brusselator_2d(22, length=1).toarray()
    second = np.arange(1, 968, 2)
    model[second, second] /= 10
    assert_allclose(model, datasets.load_matrix("rdb968").toarray(), rtol=1e-8)


@pytest.mark.parametrize(("name", "m"), [("rw136", 15), ("rw496", 30)])
def test_walk_files_differ_only_by_two_displaced_moves(data_dir, name, m):
    walk = datasets.random_walk(m).tocoo()
    line, level = np.triu_indices(m + 1)
    same_line = line[walk.col] == line[walk.row]
    displaced = (line[walk.col] < line[walk.row]) | (same_line & (level[walk.col] == m))
    expected = np.zeros(walk.shape)
    expected[walk.row, walk.col + displaced] = walk.data
    assert_allclose(expected, datasets.load_matrix(name).toarray(), rtol=1e-7)


def test_brusselator_wave_is_at_its_hopf_point():
    eigenvalues = np.linalg.eigvals(datasets.brusselator_wave(100).toarray())
    rightmost = eigenvalues[np.argmax(eigenvalues.real)]
    assert abs(rightmost.real) < 1e-4 < abs(rightmost.imag)


def test_olmstead_approaches_the_slowest_mode_of_its_equation():
    slowest = np.linalg.eigvals([[4.7 - 0.1, -0.9], [0.5, -0.5]]).real.max()
    rightmost = np.linalg.eigvals(datasets.olmstead(100).toarray()).real.max()
    assert rightmost == pytest.approx(slowest, rel=1e-4)


@given(st.integers(1, 25))
def test_random_walk_is_stochastic_and_changes_level_by_one(m):
    walk = datasets.random_walk(m).tocoo()
    level = np.triu_indices(m + 1)[1]
    assert_allclose(walk.sum(axis=1), 1)
    assert walk.data.min() > 0
    assert_array_equal(abs(level[walk.row] - level[walk.col]), 1)


def test_mixed_grid_has_the_five_point_pattern_and_both_signs():
    A = datasets.mixed_grid(7).toarray()
    path = sp.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(7, 7))
    assert_array_equal(A != 0, sp.kronsum(path, path).toarray() != 0)
    assert (A * A.T < 0).any()
    assert_array_equal(A, datasets.mixed_grid(7).toarray())
    assert not np.array_equal(A, datasets.mixed_grid(7, seed=1).toarray())


@pytest.mark.parametrize("generator", GENERATORS)
def test_sizes_are_checked_and_the_output_is_tidy(generator):
    A = generator(3)
    assert isinstance(A, sp.csr_array) and A.has_canonical_format and A.data.all()
    with pytest.raises(ValueError, match="at least"):
        generator(0)
    with pytest.raises(TypeError, match="integer"):
        generator(2.5)
    with pytest.raises(ValueError, match="limit"):
        generator(10**9)
