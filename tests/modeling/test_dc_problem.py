import cvxpy as cp
import numpy as np
import pytest

import dcalib
from dcalib import DCProblem, check_modulus, check_subgradient, minimize
from dcalib.convex import Box, L1Ball, Orthant, Simplex
from dcalib.core.methods import METHODS

QUARTIC = {
    "f": lambda x: x**4 - 3 * x**2 - x,
    "g": lambda x: x**4,
    "h": lambda x: 3 * x**2 + x,
    "subgradient_h": lambda x: 6 * x + 1,
    "gradient_g": lambda x: 4 * x**3,
    "solve_subproblem": lambda y: np.cbrt(y / 4),
    "rho_h": 6,
}
A = np.random.default_rng(0).standard_normal((8, 5))
MODULUS = np.linalg.eigvalsh(A.T @ A)[0]


def quartic(without="", **changes):
    return DCProblem(**{k: v for k, v in QUARTIC.items() if k not in without.split()} | changes)


def least_squares(region):
    return DCProblem(
        g=lambda x: np.sum((A @ x - 1) ** 2) / 2,
        gradient_g=lambda x: A.T @ (A @ x - 1),
        h=lambda x: abs(x).sum() + MODULUS * x @ x / 4,
        subgradient_h=lambda x: np.sign(x) + MODULUS * x / 2,
        rho_g=MODULUS,
        rho_h=MODULUS / 2,
        feasible_set=region,
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "without", ["f gradient_g", "g h", "solve_subproblem", "g solve_subproblem"]
)
def test_the_quartic(method, without):
    result = minimize(quartic(without), 1, method)
    assert result.success and round(result.fun, 5) == -3.51391


@pytest.mark.parametrize(
    ("region", "constraints"),
    [
        (None, lambda x: []),
        (Orthant(), lambda x: [x >= 0]),
        (Box(-0.2, 0.3), lambda x: [x >= -0.2, x <= 0.3]),
        (Simplex(), lambda x: [x >= 0, cp.sum(x) == 1]),
        (L1Ball(0.7), lambda x: [cp.norm1(x) <= 0.7]),
    ],
)
def test_smooth_subproblems_match_cvxpy(region, constraints):
    problem, slope, x = least_squares(region), np.arange(5.0) - 2, cp.Variable(5)
    model = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - 1) / 2 - slope @ x), constraints(x))
    model.solve(cp.CLARABEL)
    np.testing.assert_allclose(problem.solve_subproblem(slope, np.ones(5)), x.value, atol=1e-5)
    for gap in (1e-1, 1e-4):
        z = problem.solve_subproblem_inexactly(slope, np.ones(5), lambda z, gap=gap: gap)
        assert problem.g(z) - slope @ z <= model.value + gap
    exact, inexact = (minimize(problem, np.ones(5), dcalib.RInDCA(inexact=k)) for k in (0, 0.01))
    assert exact.success and inexact.success and exact.fun == pytest.approx(inexact.fun)


def test_g_with_a_domain_and_a_matrix_unknown():
    target = np.array([[1e-3, 5], [0.1, 2]])
    problem = DCProblem(
        g=lambda x: -np.log(x).sum(),
        gradient_g=lambda x: -1 / x,
        h=lambda x: -np.sum(x / target),
        subgradient_h=lambda x: -1 / target,
    )
    np.testing.assert_allclose(minimize(problem, np.ones((2, 2))).x, target, rtol=1e-3)


def test_an_unbounded_smooth_subproblem():
    problem = DCProblem(
        g=np.sum, gradient_g=np.ones_like, h=lambda x: 0, subgradient_h=np.zeros_like
    )
    assert minimize(problem, [1.0, 2.0]).status == "unbounded"


def test_bad_arguments_and_callables():
    for without, changes, message in [
        ("f g", {}, "give f, or both"),
        ("gradient_g solve_subproblem", {}, "give solve_subproblem, or"),
        ("g h solve_subproblem", {}, "give g or h"),
        ("", {"g": 3}, "g must be callable"),
        ("", {"feasible_set": (0, 1)}, "feasible_set has no method"),
        ("", {"subgradient_h": lambda x: None}, "subgradient_h must return real numbers"),
    ]:
        with pytest.raises(TypeError, match=message):
            minimize(quartic(without, **changes), 1)
    with pytest.raises(ValueError, match="f must return one number"):
        minimize(quartic(), [1, 2])
    with pytest.raises(ValueError, match="solve_subproblem returned shape"):
        minimize(quartic(solve_subproblem=lambda y: [1, 2]), 1)
    with pytest.raises(ValueError, match="x0 is needed"):
        minimize(quartic())


@pytest.mark.parametrize(
    "fault",
    [
        {"f": lambda x: x**4 - 3 * x**2},
        {"subgradient_h": lambda x: 6 * x + 1.001},
        {"gradient_g": lambda x: 3 * x**3},
        {"solve_subproblem": lambda y: np.cbrt(y / 4.1)},
        {"rho_h": 6.01},
        {"rho_g": 1},
    ],
)
def test_check_names_the_fault(fault):
    check = quartic(**fault).check(1)
    assert not check and check.message.startswith(next(iter(fault)).removeprefix("rho_") + ":")


def test_check_passes_right_problems():
    assert quartic().check(1) and quartic("g").check(1e3) and least_squares(Simplex()).check(A[0])
    assert not quartic(feasible_set=Box(0, 1)).check(1)


def test_a_subgradient_that_is_wrong_only_at_a_kink_or_in_one_entry():
    def l1(x):
        return abs(x).sum()

    assert check_subgradient(l1, lambda x: np.where(x == 0, -1, np.sign(x)), [0.0])
    assert not check_subgradient(l1, lambda x: np.where(x == 0, 1.5, np.sign(x)), [0.0])
    factors = np.append(np.full(499, 2), 2.01)
    check = check_subgradient(lambda x: x @ x, lambda x: factors * x, np.ones(500))
    u, v = check.witness
    assert v @ v < u @ u + (factors * u) @ (v - u)


@pytest.mark.parametrize(("n", "with_gradient"), [(20, False), (400, True)])
def test_one_flat_direction_is_found(n, with_gradient):
    flat = np.random.default_rng(0).standard_normal(n)
    P = 5 * np.eye(n) - 4 * np.outer(flat, flat) / (flat @ flat)
    options = {"subgradient": (lambda x: P @ x) if with_gradient else None, "samples": 2}
    assert check_modulus(lambda x: x @ P @ x / 2, 1.0, np.ones(n), **options)
    assert not check_modulus(lambda x: x @ P @ x / 2, 1.01, np.ones(n), **options)


def test_modulus_on_a_set_and_convexity():
    assert check_modulus(lambda x: x**4, 12, 1.5, feasible_set=Box(1, 2))
    assert not check_modulus(lambda x: x**4, 12, 1.5)
    assert "not convex" in check_modulus(np.cos, 0, 0.0).message
    with pytest.raises(ValueError, match="not finite"):
        check_modulus(np.log, 0, -1.0)
