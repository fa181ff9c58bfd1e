"""Each proven inequality, along real runs."""

import numpy as np
import pytest
from core.small_programs import BoxProgram, Parabolas, squared_steps, trace
from hypothesis import given
from hypothesis import strategies as st

import dcalib
from dcalib import ADCA, BDCA, HDCALI, HDCANI, InDCA, RInDCA
from dcalib.core.methods import METHODS

ROUNDING = 1e-13
programs = st.builds(
    BoxProgram, st.integers(0, 10**6), st.integers(2, 8), st.sampled_from([0, 0.1])
)
searches = st.sampled_from(["exact", "armijo", "adaptive"])


def holds(left, right):
    return np.all(left <= right + ROUNDING)


def window_max(values, q):
    return np.array([values[max(0, k - q) : k + 1].max() for k in range(len(values))])


@given(programs)
def test_dca(p):
    x, history = trace(p, "dca")
    f = history["fun"]
    assert holds(f[1:], f[:-1] - (p.rho_g + p.rho_h) / 2 * squared_steps(x)[1:])


def test_the_bound_of_dca_is_attained():
    x, history = trace(Parabolas(3.0, 2.0), "dca", 5, [1.0])
    np.testing.assert_allclose(-np.diff(history["fun"]), 2.5 * squared_steps(x)[1:])


@given(programs, searches)
def test_bdca(p, search):
    x, history = trace(p, BDCA(line_search=search, sigma=0.05, max_step=7), 20)
    f, alpha, d2 = history["fun"], history["alpha"][1:], history["step"][1:] ** 2
    gain = (p.rho_g + p.rho_h) / 2 + (search != "exact") * 0.05 * alpha**2
    assert holds(f[1:], f[:-1] - gain * d2)
    assert np.all((alpha >= 0) & (alpha <= 7)) and alpha.any()
    assert holds(np.abs(x), 2)


@given(programs, st.sampled_from([0, 1, 5]))
def test_adca(p, q):
    x, history = trace(p, ADCA(q=q))
    f, beta = history["fun"], history["beta"][1:, None]
    v = x[:-1] + beta * np.diff(x[:-1], axis=0, prepend=x[:1])
    gain = (p.rho_g + p.rho_h) / 2 * ((x[1:] - v) ** 2).sum(axis=1)
    assert holds(f[1:], window_max(f, q)[:-1] - gain)
    assert holds(np.abs(v), 2) and beta.any()


def test_a_window_lets_adca_climb():
    _, history = trace(Parabolas(1.0, 0.95), ADCA(q=10), 60, [1.0])
    assert np.diff(history["fun"]).max() > 1e-6


@given(programs, st.sampled_from([InDCA, RInDCA]), st.booleans())
def test_inertia(p, kind, conservative):
    x, history = trace(p, kind(conservative=conservative))
    R, gamma, D2 = p.rho_g + p.rho_h, history["gamma"][-1], squared_steps(x)
    energy = history["fun"] + (R - gamma) / 2 * D2
    assert gamma == pytest.approx(0.99 * (R if kind is RInDCA else p.rho_h) / 2)
    assert holds(energy[1:], energy[:-1] - (R - 2 * gamma) / 2 * D2[:-1])


class Sloppy(BoxProgram):
    """Returns the point furthest from the solution, towards a corner, that the gap allows."""

    misses = 0

    def solve_subproblem_inexactly(self, slope, start, allowed_gap):
        exact = self.solve_subproblem(slope, start)
        for t in 0.7 ** np.arange(60):
            z = exact + t * (2 - exact)
            if (1.5 * (z + exact) - slope) @ (z - exact) <= allowed_gap(z):
                self.misses += 1
                return z
        return exact


@given(st.integers(0, 10**6), st.sampled_from([InDCA, RInDCA]), st.floats(0.05, 0.95))
def test_inertia_with_inexact_subproblems(seed, kind, lam):
    p = Sloppy(seed)
    x, history = trace(p, kind(inexact=lam), 15)
    t = min(1, np.sqrt(lam * p.rho_h / p.rho_g)) if kind is RInDCA else 1
    sigma = p.rho_g * (1 - t) + p.rho_h - lam * p.rho_h / t
    gamma, D2 = history["gamma"][-1], squared_steps(x)
    energy = history["fun"] + (sigma - gamma) / 2 * D2
    assert gamma == pytest.approx(0.99 * sigma / 2) and p.misses
    assert holds(energy[1:], energy[:-1] - (sigma - 2 * gamma) / 2 * D2[:-1])


@given(st.floats(0, 9), st.floats(0.1, 9), st.floats(0.01, 0.99))
def test_rindca_takes_the_best_t(rho_g, rho_h, lam):
    t = np.geomspace(1e-3, 1, 4000)
    best = np.max(rho_g * (1 - t) + rho_h - lam * rho_h / t) / 2
    assert RInDCA(inexact=lam).gamma_limit(rho_g, rho_h) == pytest.approx(best, abs=1e-5)


@given(programs, searches, st.sampled_from([0.3, 1.0, 10.0]))
def test_hdca_li(p, search, cap):
    x, history = trace(p, HDCALI(line_search=search, max_step=cap), 20)
    R, gamma, D2, s = p.rho_g + p.rho_h, history["gamma"][-1], squared_steps(x), (1 + cap) ** 2
    energy = history["fun"] + (R - gamma) / (2 * s) * D2
    assert 0 < gamma < R / (1 + s)
    assert holds(energy[1:], energy[:-1] - (R - gamma * (1 + s)) / (2 * s) * D2[:-1])


def hdca_ni_sides(p, x, history, q, delta):
    """Both sides of f(x^(k+1)) + (R - gamma_k) |D_(k+1)|^2 / 4 <= E_k - delta |D_k|^2."""
    f, D2 = history["fun"], squared_steps(x)
    weight = (p.rho_g + p.rho_h - history["gamma"][1:]) / 4
    return f[1:] + weight * D2[1:], window_max(f[:-1] + weight * D2[:-1], q) - delta * D2[:-1]


@given(programs, st.floats(0.1, 0.707), st.sampled_from([0, 3]), st.booleans())
def test_hdca_ni_inside_the_corrected_range(p, cap, q, switch):
    x, history = trace(p, HDCANI(beta_max=cap, q=q, switch=switch))
    delta = (1 - 2 * cap**2) * (p.rho_g + p.rho_h) / 4
    assert holds(*hdca_ni_sides(p, x, history, q, delta))


def test_one_step_refutes_the_published_inequality_of_hdca_ni():
    p, before, x = Parabolas(1.0, 3.0, bound=2.0), np.array([-1.45]), np.array([-0.45])
    assert HDCANI(beta_max=0.9).gamma_at(0.9, 4.0) == 0
    v = x + 0.9 * (x - before)
    assert holds(p.objective(v), p.objective(x))
    after = trace(p, "dca", 1, v)[0][1]
    assert p.objective(after) + (after - x).item() ** 2 == pytest.approx(1.4175)
    assert p.objective(x) + (1 - 0.19) * (x - before).item() ** 2 == pytest.approx(0.6075)


@given(programs)
def test_hdca_ni_is_monotone_after_its_switch(p):
    _, history = trace(p, HDCANI(beta_max=0.8), 60)
    switch = np.flatnonzero(history["gamma"][1:] == 0)[0]
    assert 0 < switch < 20 and holds(np.diff(history["fun"][switch:]), 0)


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("seed", range(4))
def test_every_method_ends_at_a_critical_point(name, seed):
    p = BoxProgram(seed, kink=0.1 * (seed % 2))
    result = dcalib.minimize(p, 5 * p.x0, name, max_iter=5000)
    x = result.x
    assert result.success and holds(np.abs(x), 2)
    assert np.abs(np.clip(x - (3 * x - p.subgradient_h(x)), -2, 2) - x).max() < 1e-6


@pytest.mark.parametrize(("cap", "q"), [(0.9, 0), (0.99, 0), (0.99, 10)])
def test_a_whole_run_refutes_it_too(cap, q):
    p = Parabolas(1.0, 0.98)
    x, history = trace(p, HDCANI(beta_max=cap, q=q), 30, [1.0])
    left, right = hdca_ni_sides(p, x, history, q, delta=(1 - cap**2) * 1.98 / 4)
    assert np.max(left - right) > 1e-4
