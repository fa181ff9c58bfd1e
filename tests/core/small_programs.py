"""DC programs with closed-form subproblems and known moduli, for the tests of the engine."""

import numpy as np

import dcalib
from dcalib.convex import Box
from dcalib.core import Problem, Ray


class BoxProgram(Problem):
    """g = a |x|^2 / 2 and h = x'Hx / 2 + c'x + kink |x|_1 on the box [-2, 2]^n."""

    def __init__(self, seed, n=6, kink=0.0, closed_form=False):
        rng = np.random.default_rng(seed)
        U = np.linalg.qr(rng.standard_normal((n, n)))[0]
        curvatures = np.linspace(rng.uniform(0.5, 2.5), rng.uniform(2.9, 3.2), n)
        self.H, self.c = U * curvatures @ U.T, 0.1 * rng.standard_normal(n)
        self.rho_g, self.rho_h = 3.0, curvatures[0]
        self.kink, self.closed_form = kink, closed_form
        self.feasible_set = Box(-2.0, 2.0)
        self.x0 = rng.uniform(-1, 1, n)

    def objective(self, x):
        return 1.5 * x @ x - x @ self.H @ x / 2 - self.c @ x - self.kink * np.abs(x).sum()

    def subgradient_h(self, x):
        return self.H @ x + self.c + self.kink * np.sign(x)

    def solve_subproblem(self, slope, start):
        return np.clip(slope / 3, -2, 2)

    def gradient(self, x):
        return None if self.kink else 3 * x - self.subgradient_h(x)

    def ray(self, x, z):
        return (ParabolaRay if self.closed_form else Ray)(self, x, z)


class ParabolaRay(Ray):
    closed_form = True

    def minimizer(self, upper):
        d = self.direction
        curvature = 3 * d @ d - d @ self.problem.H @ d
        return min(upper, -self.slope() / curvature) if curvature > 0 else upper


class Parabolas(Problem):
    """g = a x^2 / 2 and h = b x^2 / 2 + c x, on the line or on [-bound, bound]."""

    def __init__(self, a, b, c=0.0, bound=np.inf):
        self.rho_g, self.rho_h, self.c, self.bound = a, b, c, bound
        self.feasible_set = Box(-bound, bound) if bound < np.inf else None

    def objective(self, x):
        return (self.rho_g - self.rho_h) / 2 * float(np.vdot(x, x)) - self.c * x.sum()

    def subgradient_h(self, x):
        return self.rho_h * x + self.c

    def solve_subproblem(self, slope, start):
        return np.clip(slope / self.rho_g, -self.bound, self.bound)


def trace(problem, method, iterations=40, x0=None):
    """The iterates, one in each row, and the history of a run of exactly this length."""
    points = [problem.x0 if x0 is None else np.asarray(x0, dtype=float)]
    result = dcalib.minimize(
        problem,
        points[0],
        method,
        max_iter=iterations,
        tol=0,
        callback=lambda state: points.append(state.x),
    )
    return np.array(points), result.history


def squared_steps(points):
    """Entry k is |x^k - x^(k-1)|^2, with x^(-1) = x^0."""
    return np.r_[0.0, (np.diff(points, axis=0) ** 2).sum(axis=1)]
