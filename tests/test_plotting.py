import dataclasses

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dcalib
from dcalib import plotting
from dcalib.core.methods import METHODS


@pytest.fixture(autouse=True)
def style():
    with plt.rc_context():
        plotting.use_style()
        yield
    plt.close("all")


@pytest.fixture
def run():
    problem = dcalib.DCProblem(
        f=lambda x: np.sum(x**4 / 4 - x**2 / 2), subgradient_h=lambda x: x, solve_subproblem=np.cbrt
    )
    return dcalib.minimize(problem, [0.2], "dca", max_iter=5, tol=0)


def looks(ax):
    return [(line.get_color(), line.get_linestyle()) for line in ax.lines]


def test_every_method_has_a_style_of_its_own():
    styles = {tuple(plotting.method_style(name).values()) for name in METHODS}
    assert len(styles) == len(METHODS) and () not in styles
    assert plotting.method_style("BDCA (Armijo)") == plotting.method_style("bdcaa")
    assert plotting.method_style("ADCA, q = 3") == plotting.method_style("adca")
    assert plotting.method_style("") == {}


def test_styles_survive_order_and_never_repeat():
    first = plotting.plot_convergence(dict.fromkeys(["DCA", "HDCA-NI"], (2, 1)))
    labels = ["mine", "HDCA-NI", "HDCA-NI, q = 0", "DCA"]
    second = plotting.plot_convergence(dict.fromkeys(labels, (2, 1)))
    assert looks(first) == [looks(second)[3], looks(second)[1]]
    assert len({color for color, _ in looks(second)}) == 4


def test_convergence_draws_the_history(run):
    line = plotting.plot_convergence({"DCA": run}, f_min=-0.25).lines[0]
    assert_array_equal(line.get_xydata(), np.c_[range(6), run.history["fun"] + 0.25])
    line = plotting.plot_convergence({"DCA": run}, against="time", log=False).lines[0]
    assert_array_equal(line.get_xydata(), np.c_[run.history["time"], run.history["fun"]])


def test_values_that_a_log_axis_cannot_show_are_gaps():
    line = plotting.plot_convergence({"DCA": [-3, 1, 0]}).lines[0]
    assert_array_equal(line.get_ydata(), [np.nan, 1, np.nan])


def test_profile_matches_a_count_by_hand():
    costs = {"a": [1, 4, np.nan, np.inf], "b": [2, 1, 5, np.nan]}
    a, b = plotting.plot_performance_profile(costs).lines
    assert_array_equal(a.get_xydata()[:-1], [[1, 0.25], [4, 0.5]])
    assert_array_equal(b.get_xydata()[:-1], [[1, 0.5], [2, 0.75]])
    assert (a.get_ydata()[-1], b.get_ydata()[-1]) == (0.5, 0.75)


@pytest.mark.parametrize("fun", [lambda x: x @ x, lambda x: 1.0, lambda x: np.inf])
def test_paths_lie_inside_the_window(fun):
    path = [[1, 2], [0, -1]]
    ax = plotting.plot_paths(fun, {"DCA": path})
    ax.figure.canvas.draw()
    assert_array_equal(ax.lines[0].get_xydata(), path)
    assert_allclose([ax.get_xlim(), ax.get_ylim()], [[-0.6, 1.6], [-1.6, 2.6]])


@pytest.mark.parametrize("n", [1, 3, 200])
def test_eigenpair_panels(n):
    x, history = np.full(n, 1 / n), {"residual": np.array([np.inf, 1e-3, 0.0])}
    result = dcalib.EigenResult(2.0, x, 0 * x, 0.0, 16, True, dcalib.Status.SOLVED, "", 2, history)
    figure = plotting.plot_eigenpair(result)
    figure.canvas.draw()
    panels = {ax.get_ylabel(): ax.lines[0].get_ydata() for ax in figure.axes}
    assert_array_equal(panels["$x_i$"], x)
    assert_array_equal(panels["$w_i$"], 0 * x)
    assert 0 < panels["residual"][-1] < 1e-16
    figure = plotting.plot_eigenpair(dataclasses.replace(result, history={}, success=False))
    assert len(figure.axes) == 2 and "not solved" in figure.get_suptitle()


def test_mistakes_are_named_before_a_figure_opens(run):
    for draw, message in [
        (lambda: plotting.plot_convergence({}), "empty"),
        (lambda: plotting.plot_convergence({"DCA": run}), "lower f_min"),
        (lambda: plotting.plot_convergence({"DCA": run}, key="gap"), "not 'gap'"),
        (lambda: plotting.plot_convergence({"DCA": [1]}, against="time"), "needs a history"),
        (lambda: plotting.plot_performance_profile({"a": [1], "b": [1, 2]}), "each problem"),
        (lambda: plotting.plot_performance_profile({"a": [0]}), "positive"),
        (lambda: plotting.plot_paths(sum, {"a": [1, 2, 3]}), "shape"),
    ]:
        with pytest.raises(ValueError, match=message):
            draw()
    with pytest.raises(TypeError, match="dict"):
        plotting.plot_convergence([run])
    assert not plt.get_fignums()
