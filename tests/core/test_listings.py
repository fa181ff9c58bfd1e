"""Each method against a literal transcription of its published listing."""

import numpy as np
import pytest
from core.small_programs import BoxProgram, Parabolas, trace
from numpy.testing import assert_allclose

from dcalib import ADCA, BDCA, HDCALI, HDCANI, InDCA, RInDCA


@pytest.fixture(params=range(6))
def p(request):
    return BoxProgram(request.param)


def same(p, method, points):
    assert_allclose(trace(p, method, len(points) - 1)[0], points, rtol=0, atol=1e-9)


def argmin(slope):
    return np.clip(slope / 3, -2, 2)


def largest_step(p, x, z, cap):
    """Zero unless the active-set and descent tests pass."""
    d = z - x
    active = np.abs(z) > 2 - 1e-12
    if np.any(np.abs(d[active]) > 1e-12) or p.gradient(z) @ d >= 0:
        return 0.0
    moving = ~active & (d != 0)
    return min([cap, *((2 * np.sign(d) - z)[moving] / d[moving])])


def backtrack(p, z, d, alpha):
    while p.objective(z + alpha * d) > p.objective(z) - 0.01 * alpha**2 * (d @ d):
        alpha *= 0.5
    return alpha


def test_dca(p):
    x = [p.x0]
    for k in range(20):
        x.append(argmin(p.subgradient_h(x[k])))
    same(p, "dca", x)


@pytest.mark.parametrize("conservative", [False, True])
@pytest.mark.parametrize("kind", [InDCA, RInDCA])
def test_inertia(p, kind, conservative):
    gamma = 0.99 * (p.rho_h + p.rho_g * (kind is RInDCA)) / 2
    x = [p.x0]
    for k in range(20):
        force = gamma * (x[k] - x[k - 1]) if k >= 1 + conservative else 0
        x.append(argmin(p.subgradient_h(x[k]) + force))
    same(p, kind(conservative=conservative), x)
    same(p, InDCA(gamma=gamma, conservative=conservative), x)


@pytest.mark.parametrize("gamma", [0.0, 0.4])
@pytest.mark.parametrize("before_search", [False, True])
def test_armijo_search_with_and_without_inertia(p, gamma, before_search):
    x, last = [p.x0], 0
    for k in range(10):
        z = argmin(p.subgradient_h(x[k]) + gamma * last)
        d = z - x[k]
        x.append(z + backtrack(p, z, d, largest_step(p, x[k], z, 6.0)) * d)
        last = d if before_search else x[k + 1] - x[k]
    options = {"line_search": "armijo", "max_step": 6, "sigma": 0.01, "shrink": 0.5}
    same(p, HDCALI(gamma=gamma, inertia_before_search=before_search, **options), x)
    if not gamma:
        same(p, BDCA(**options), x)


def test_exact_search(p):
    x = [p.x0]
    for k in range(5):
        z = argmin(p.subgradient_h(x[k]))
        d = z - x[k]
        cap, curvature = largest_step(p, x[k], z, 50.0), d @ (3 * d - p.H @ d)
        steps = [0, cap, np.clip(-p.gradient(z) @ d / curvature, 0, cap)]
        x.append(min((z + alpha * d for alpha in steps), key=p.objective))
    assert_allclose(trace(p, BDCA(line_search="exact", max_step=50), 5)[0], x, atol=1e-4)
    p.closed_form = True
    same(p, BDCA(max_step=50), x)


def test_self_adaptive_search(p):
    p.feasible_set, p.H = None, 0.9 * p.H
    x, accepted, at_once = [p.x0], 1.0, [False, False]
    for k in range(14):
        z = argmin(p.subgradient_h(x[k]))
        trial = 3 * accepted if at_once[-1] and at_once[-2] else accepted
        accepted = backtrack(p, z, z - x[k], trial)
        at_once.append(accepted == trial)
        x.append(z + accepted * (z - x[k]))
    assert any(at_once) and not all(at_once[2:])
    same(p, BDCA(line_search="adaptive", sigma=0.01, shrink=0.5, growth=3), x)


@pytest.mark.parametrize("q", [0, 3])
@pytest.mark.parametrize("feasible_only", [False, True])
def test_adca(p, q, feasible_only):
    x, theta = [p.x0], 1.0
    for k in range(30):
        following = (1 + np.sqrt(1 + 4 * theta**2)) / 2
        v = x[k] + (theta - 1) / following * (x[k] - x[max(k - 1, 0)])
        outside = feasible_only and np.abs(v).max() > 2
        if outside or p.objective(v) > max(map(p.objective, x[-q - 1 :])):
            v = x[k]
        x.append(argmin(p.subgradient_h(v)))
        theta = following
    same(p, ADCA(q=q, feasible_only=feasible_only), x)


def test_a_late_start_is_one_plain_step_and_then_a_fresh_run(p):
    first = argmin(p.subgradient_h(9 * p.x0))
    late = trace(p, ADCA(q=3, late_start=True), 21, 9 * p.x0)[0]
    assert_allclose(late[1:], trace(p, ADCA(q=3), 20, first)[0], rtol=0, atol=1e-12)
    beta = trace(p, HDCANI(late_start=True, feasible_only=False), 3)[1]["beta"]
    assert not beta[:3].any()


@pytest.mark.parametrize("switch", [False, True])
@pytest.mark.parametrize(("cap", "c"), [(0.6, 2), (0.8, 1), (1.0, 1)])
def test_hdca_ni(p, cap, c, switch):
    R = p.rho_g + p.rho_h
    x, energies, theta, q, delta = [p.x0], [], 1.0, 3, (1 - c * cap**2) * R / 4
    for k in range(30):
        following = (1 + np.sqrt(1 + 4 * theta**2)) / 2
        beta, D = (theta - 1) / following, x[k] - x[max(k - 1, 0)]
        if beta > cap:
            beta, q = cap, 0 if switch else q
        v = x[k] + beta * D
        gamma = (R * (1 - c * beta**2) - 4 * delta) / (3 - c * beta**2)
        kinetic = (R - gamma) / 4 * (D @ D)
        energies.append(p.objective(x[k]) + kinetic)
        if np.abs(v).max() > 2 or p.objective(v) + kinetic > max(energies[-q - 1 :]):
            v = x[k]
        x.append(argmin(p.subgradient_h(v) + gamma * D))
        theta = following
    same(p, HDCANI(q=3, beta_max=cap, switch=switch), x)


@pytest.mark.parametrize("search", ["exact", "armijo", "adaptive"])
def test_a_boost_stops_at_the_boundary_and_at_its_cap(search):
    p = Parabolas(1.0, 1.0, c=1.0, bound=1.5)  # f = -x, and each DCA step has length 1
    assert trace(p, BDCA(line_search=search), 1, [0.0])[0][1] == pytest.approx(1.5)
    assert trace(p, BDCA(line_search=search, max_step=0.25), 1, [0.0])[0][1] == pytest.approx(1.25)
    assert trace(p, BDCA(line_search=search, max_step=0), 1, [0.0])[0][1] == 1.0


@pytest.mark.parametrize("search", ["exact", "armijo", "adaptive"])
@pytest.mark.parametrize("kind", [BDCA, HDCALI])
@pytest.mark.parametrize("cap", [1e300, np.inf])
def test_the_cap_can_be_lifted(search, kind, cap):
    x, history = trace(Parabolas(1.0, 0.99), kind(line_search=search, max_step=cap), 30, [1.0])
    assert history["alpha"].max() > 10 and abs(x[-1]) < 1e-3


def test_no_boost_from_an_infeasible_start():
    p = Parabolas(1.0, 0.5, bound=2.0)
    assert trace(p, "bdca", 1, [3.0])[1]["alpha"][1] == 0
    assert trace(p, "bdca", 1, [2.0])[1]["alpha"][1] > 0


def test_the_active_set_test_can_be_dropped(monkeypatch):
    p = Parabolas(1.0, 0.5, bound=2.0)
    monkeypatch.setattr(type(p.feasible_set), "allows_boost", lambda self, x, z: False)
    assert not trace(p, BDCA(), 1, [1.0])[1]["alpha"].any()
    assert trace(p, BDCA(active_set_test=False), 1, [1.0])[1]["alpha"].any()
