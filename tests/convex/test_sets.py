import itertools
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import linprog

from dcalib.convex import Box, L1Ball, Orthant, Polyhedron, Simplex
from dcalib.core import SubproblemError

EYE, ONES = np.eye(3), np.ones((1, 3))
SIGNS = np.array(list(itertools.product([-1.0, 1.0], repeat=3)))
# Each set in three dimensions, with all its faces written out as A x <= b.
FACES = {
    "orthant": (Orthant(), -EYE, np.zeros(3)),
    "box": (Box([-1, 0, -np.inf], 2), np.vstack([EYE, -EYE[:2]]), np.array([2, 2, 2, 1, 0.0])),
    "simplex": (Simplex(3), np.vstack([-EYE, ONES, -ONES]), np.array([0, 0, 0, 3, -3.0])),
    "l1": (L1Ball(3), SIGNS, np.full(8, 3.0)),
}
for name, (_, A, b) in list(FACES.items()):
    FACES[f"dense {name}"] = Polyhedron(A, b), A, b
    FACES[f"sparse {name}"] = Polyhedron(sp.csr_array(A), b), A, b
FACES["equations"] = Polyhedron(-EYE, np.zeros(3), A_eq=ONES, b_eq=[3]), *FACES["simplex"][1:]
each_set = pytest.mark.parametrize(("region", "A", "b"), FACES.values(), ids=FACES)


def assert_is_projection(z, x, A, b, tol=1e-9):
    """z is feasible and no feasible point lies further along x - z."""
    assert np.all(A @ z <= b + tol)
    bounds = list(zip(z - 1, z + 1, strict=True))
    assert (x - z) @ z >= -linprog(z - x, A, b, bounds=bounds).fun - 100 * tol


@each_set
def test_projection_satisfies_the_variational_inequality(region, A, b):
    for x in 3 * np.random.default_rng(0).standard_normal((12, 3)):
        z = region.project(x)
        assert_is_projection(z, x, A, b)
        assert region.contains(z)
        assert region.contains(x) == np.all(A @ x <= b)


@each_set
def test_boost_test_and_largest_step_agree_with_the_listed_faces(region, A, b):
    grid = np.array(list(itertools.product(range(-3, 4), repeat=3)), dtype=float)
    points = grid[np.all(grid @ A.T <= b, axis=1)]
    for x, z in np.random.default_rng(0).choice(points, (300, 2)):
        assert region.allows_boost(x, z) == np.all((A @ z < b) | (A @ x == b))
        speed = A @ (z - x)
        largest = ((b - A @ z)[speed > 0] / speed[speed > 0]).min(initial=np.inf)
        assert region.max_step(z, z - x) == pytest.approx(largest, abs=1e-12)


@each_set
def test_a_long_boost_along_a_face_is_allowed_and_tidied(region, A, b):
    rng = np.random.default_rng(1)
    for v in 3 * rng.standard_normal((30, 3)):
        x, z = region.project(v), region.project(v + 1e-7 * rng.standard_normal(3))
        assert region.allows_boost(x, z)
        step = min(region.max_step(z, z - x), 1e6)
        if np.abs(z - x).max() > 1e-12:
            assert step > 1e3
        point = z + step * (z - x)
        tidied = region.tidy(point)
        assert np.all(A @ tidied <= b + 1e-10)
        assert tidied == pytest.approx(point, abs=1e-7)


@each_set
def test_a_point_that_is_not_finite_is_not_contained(region, A, b):
    assert not region.contains([np.nan, 0, 0])
    assert not region.contains([np.inf, 0, 0])


@settings(derandomize=True, deadline=None, max_examples=60)
@given(arrays(float, st.integers(1, 30), elements=st.floats(-1e150, 1e150)), st.floats(1e-9, 1e9))
def test_projections_of_any_scale_land_in_the_set(x, size):
    for region in (Simplex(size), L1Ball(size), Box(-size, size)):
        z = region.project(x)
        assert region.contains(z)
        assert region.project(z) == pytest.approx(z, abs=1e-13 * size)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("scale", [1e-150, 1.0, 1e150])
def test_polyhedron_with_repeated_and_scaled_rows(form, scale):
    rng = np.random.default_rng(2)
    A, b = rng.standard_normal((40, 12)), rng.random(40)
    A, b = np.vstack([A, A[:5], np.zeros((1, 12))]), np.r_[b, b[:5], 0]
    region = Polyhedron(form(scale * A), scale * b)
    for x in 5 * rng.standard_normal((6, 12)):
        z = region.project(x)
        assert_is_projection(z, x, A, b)
        assert region.contains(z)
    assert pickle.loads(pickle.dumps(region)).project(x) == pytest.approx(z)


def test_the_projection_of_a_distant_point_is_feasible():
    rng = np.random.default_rng(4)
    for _ in range(15):
        A, x = rng.standard_normal((20, 4)), 1e8 * rng.standard_normal(4)
        region = Polyhedron(A, A @ rng.standard_normal(4) + rng.integers(0, 2, 20))
        assert region.contains(region.project(x))


def test_nearby_projections_do_not_call_the_cone_solver(monkeypatch):
    rng = np.random.default_rng(3)
    region = Polyhedron(rng.standard_normal((60, 20)), rng.random(60))
    x = 3 * rng.standard_normal(20)
    region.project(x)
    monkeypatch.delattr(Polyhedron, "_interior_point")
    for _ in range(50):
        x = x + 1e-3 * rng.standard_normal(20)
        assert region.contains(region.project(x))


def test_an_empty_polyhedron_is_reported():
    with pytest.raises(SubproblemError, match="empty") as caught:
        Polyhedron([[1.0], [-1.0]], [0, -1]).project([3.0])
    assert caught.value.status == "infeasible"


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Box([0, 2], [1, 1]), "empty.*entry 1"),
        (lambda: Box(np.inf), "empty"),
        (lambda: Box(np.nan), "nan"),
        (lambda: Box([0, 0], [1, 1, 1]), "shape"),
        (lambda: Box([0, 0], 1).project([1.0]), "box has shape"),
        (lambda: Simplex(0), "total"),
        (lambda: Simplex().project([]), "no entries"),
        (lambda: L1Ball(-1), "radius"),
        (lambda: Polyhedron(), "needs"),
        (lambda: Polyhedron(EYE), "together"),
        (lambda: Polyhedron(EYE, [1, 2]), "length 3"),
        (lambda: Polyhedron([1, 2], [1]), "matrix"),
        (lambda: Polyhedron(sp.csr_array([[np.nan]]), [1]), "finite"),
        (lambda: Polyhedron(EYE, np.ones(3), A_eq=[[1]], b_eq=[1]), "columns"),
        (lambda: Polyhedron(EYE, np.ones(3)).project([1.0]), "3 variables"),
    ],
)
def test_bad_input_names_the_cause(make, words):
    with pytest.raises(ValueError, match=words):
        make()
