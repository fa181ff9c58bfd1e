import numpy as np
import pytest
from scipy.optimize import nnls

from dcalib.convex import Orthant
from dcalib.convex.fista import fista

R = np.logspace(0, -2, 20)[:, None] * np.random.default_rng(0).standard_normal((20, 20))
b = R @ np.linspace(-0.2, 1, 20)
L = np.linalg.norm(R, 2) ** 2
project = Orthant().project


def smooth(u):
    misfit = R @ u - b
    return misfit @ misfit / 2, R.T @ misfit


@pytest.mark.parametrize(("lipschitz", "growth"), [(L, None), (1e-3, 2.0)])
@pytest.mark.parametrize("k", [30, 300, 3000])
def test_meets_the_accelerated_rate(lipschitz, growth, k):
    best = nnls(R, b)[0]
    u = fista(smooth, project, np.zeros(20), lipschitz, growth=growth, tol=0, max_iter=k)
    bound = 2 * (growth or 1) * L * (best @ best) / (k + 1) ** 2
    assert u.min() >= 0
    assert smooth(u)[0] - smooth(best)[0] <= bound


def test_backtracking_descends_without_convexity():
    def wavy(u):
        return float(np.sum(np.sin(5 * u) + u**2 / 10)), 5 * np.cos(5 * u) + u / 5

    for start in np.random.default_rng(0).uniform(0, 3, (20, 3)):
        assert wavy(fista(wavy, project, start, 0.1, growth=2.0, max_iter=7))[0] <= wavy(start)[0]
