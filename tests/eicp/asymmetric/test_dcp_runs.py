"""The proven inequalities along runs on DCP1, DCP2 and DCP3, and the published runs of DCA."""

from functools import partial

import numpy as np
import pytest
from core.small_programs import squared_steps, trace
from eicp.asymmetric.pencils import pencil, random_start

import dcalib
from benchmarks.suites._asymmetric_paper import FORMULATIONS, published
from dcalib import ADCA, BDCA, HDCALI, HDCANI, InDCA, RInDCA, datasets
from dcalib.eicp import DCP1, DCP2, DCP3, measure_c

R = 0.2
KINDS = {"dcp1": DCP1, "dcp2": DCP2, "dcp3": DCP3, "tight": partial(DCP3, eta="tight")}
PENCILS = {"dense": {"n": 6, "seed": 1, "b": "full"}, "sparse": {"n": 40, "sparse": True}}


@pytest.fixture(scope="module", params=[(k, p) for k in KINDS for p in PENCILS], ids="-".join)
def run(request):
    """Runs a method from a feasible start; gives f, the squared steps and the history."""
    kind, name = request.param
    p = KINDS[kind](*pencil(**PENCILS[name]))
    start = dcalib.minimize(p, random_start(p), "dca", max_iter=1).x

    def run(method):
        points, history = trace(p, method, 30, start)
        assert all(map(p.feasible_set.contains, points)) and p.fallbacks == 0
        return history["fun"], squared_steps(points), history

    return run


def holds(left, right):
    """Up to the accuracy of the subproblem's solution."""
    return np.all(left <= right + 1e-9)


def test_dca(run):
    f, D2, _ = run("dca")
    assert holds(f[1:], f[:-1] - R / 2 * D2[1:])


@pytest.mark.parametrize("search", ["exact", "armijo", "adaptive"])
def test_bdca(run, search):
    f, _, history = run(BDCA(line_search=search, sigma=0.01))
    alpha, d2 = history["alpha"][1:], history["step"][1:] ** 2
    assert holds(f[1:], f[:-1] - (R / 2 + (search != "exact") * 0.01 * alpha**2) * d2)
    assert alpha.any()


def test_adca(run):
    f, _, history = run(ADCA(q=0))
    assert holds(f[1:], f[:-1]) and history["beta"].any()


@pytest.mark.parametrize("kind", [InDCA, RInDCA])
def test_inertia(run, kind):
    f, D2, history = run(kind())
    gamma = history["gamma"][-1]
    energy = f + (R - gamma) / 2 * D2
    assert gamma > 0 and holds(energy[1:], energy[:-1] - (R - 2 * gamma) / 2 * D2[:-1])


def test_hdca_li(run):
    f, D2, history = run(HDCALI(max_step=1.0))
    gamma = history["gamma"][-1]
    energy = f + (R - gamma) / 8 * D2
    assert gamma > 0 and holds(energy[1:], energy[:-1] - (R - 5 * gamma) / 8 * D2[:-1])


def test_hdca_ni_inside_the_corrected_range(run):
    f, D2, history = run(HDCANI(beta_max=0.6, q=0))
    weight, delta = (R - history["gamma"][1:]) / 4, (1 - 2 * 0.6**2) * R / 4
    assert holds(f[1:] + weight * D2[1:], f[:-1] + (weight - delta) * D2[:-1])


@pytest.mark.parametrize("name", ["bfw62a", "lop163", "rw136"])
@pytest.mark.parametrize(("table", "formulation"), [(2, "dcp1"), (3, "dcp2"), (4, "dcp3")])
def test_dca_gives_the_published_f_and_c(data_dir, name, table, formulation):
    instance = datasets.load_asymmetric(name, directory=data_dir)
    p = FORMULATIONS[formulation](instance.A, instance.B)
    result = dcalib.minimize(p, instance.start(formulation), "dca", max_iter=200, tol=0)
    printed = published(table, "DCA")[name]
    assert result.fun == pytest.approx(printed["f"], rel=0.1)
    c = measure_c(instance.A, instance.B, p.eigenvector(result.x))
    assert c == pytest.approx(printed["c"], abs=0.05)
    assert p.fallbacks == 0
