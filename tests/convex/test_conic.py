import pickle

import numpy as np
import pytest
import scipy.sparse as sp

from dcalib import Status
from dcalib.convex.conic import ConicProgram
from dcalib.core.problem import SubproblemError

UNIT = sp.eye_array(3, format="csr")
NO_ROWS = (sp.csr_array((0, 3)), np.zeros(0))
NONNEGATIVE = (-UNIT, np.zeros(3))


def test_one_program_projects_many_points_onto_the_simplex():
    program = ConicProgram(UNIT, (np.ones((1, 3)), np.ones(1)), NONNEGATIVE)
    cases = [([1, 1, 1], [1 / 3] * 3), ([5, 0, 0], [1, 0, 0]), ([0.9, 0.5, -1], [0.7, 0.3, 0])]
    for point, projection in cases:
        np.testing.assert_allclose(program.solve(-np.array(point, float)), projection, atol=1e-6)
        program = pickle.loads(pickle.dumps(program)) if point[0] == 5 else program


def test_a_squared_norm_is_bounded_by_its_variable():
    # The least |x - (1, 2)|^2 + 2 x[0] - 4 x[1] is at (0, 4).
    bound = (UNIT[:2], np.array([-1.0, -2.0]), 2)
    program = ConicProgram(0 * UNIT, NO_ROWS, NO_ROWS, [bound])
    np.testing.assert_allclose(program.solve(np.array([2.0, -4.0, 1.0])), [0, 4, 5], atol=2e-3)


def test_a_linear_term_of_another_scale_follows_the_first():
    program = ConicProgram(UNIT, NO_ROWS, NONNEGATIVE)
    for scale in (1e8, 1.0):
        found = program.solve(scale * np.array([-1.0, 2.0, -3.0]))
        np.testing.assert_allclose(found / scale, [1, 0, 3], atol=1e-5)


@pytest.mark.parametrize(
    ("equalities", "status"),
    [((np.ones((1, 3)), -np.ones(1)), Status.INFEASIBLE), (NO_ROWS, Status.UNBOUNDED)],
)
def test_failures_have_their_own_status(equalities, status):
    with pytest.raises(SubproblemError) as caught:
        ConicProgram(0 * UNIT, equalities, NONNEGATIVE).solve(-np.ones(3))
    assert caught.value.status == status
