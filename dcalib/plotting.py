"""Figures in one colour-blind-safe style.

Each method keeps its colour and its dash in every figure, so that curves can be told apart in
grey too. The functions draw and return; showing or saving the figure is left to the caller.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import ArrayLike, NDArray

__all__ = [
    "COLORS",
    "method_style",
    "plot_convergence",
    "plot_eigenpair",
    "plot_paths",
    "plot_performance_profile",
    "use_style",
]

#: The palette of Okabe and Ito by name, with a grey in place of its pale yellow.
COLORS = {
    "blue": "#0072B2",
    "red": "#D55E00",
    "green": "#009E73",
    "orange": "#E69F00",
    "purple": "#CC79A7",
    "sky": "#56B4E9",
    "black": "#222222",
    "grey": "#888888",
}

_DASH_DOT_DOT = (0, (5, 1.2, 1, 1.2, 1, 1.2))
_DASHES = ("-", "--", "-.", ":", _DASH_DOT_DOT)

# Keys are labels in lower case without punctuation.
_METHOD_STYLES: dict[str, tuple[str, Any]] = {
    "dca": ("black", "-"),
    "bdca": ("blue", "--"),
    "bdcae": ("blue", "--"),
    "bdcaexact": ("blue", "--"),
    "bdcaa": ("sky", "-."),
    "bdcaarmijo": ("sky", "-."),
    "bdcaadaptive": ("blue", ":"),
    "adca": ("green", (0, (8, 1.5))),
    "indca": ("orange", ":"),
    "rindca": ("orange", "-."),
    "hdcali": ("purple", _DASH_DOT_DOT),
    "hdcani": ("red", "-"),
    "auto": ("blue", "-"),
    "defaultsolver": ("blue", "-"),
    "ipopt": ("grey", "--"),
}

_STYLE = {
    "figure.figsize": (6.4, 3.6),
    "figure.dpi": 90,
    "figure.facecolor": "white",
    "figure.constrained_layout.use": True,
    "savefig.dpi": "figure",
    "font.size": 10,
    "axes.titlesize": 10.5,
    "axes.prop_cycle": cycler(color=list(COLORS.values())),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#E6E6E6",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.7,
    "lines.markersize": 4,
    "legend.fontsize": 9,
    "legend.handlelength": 2.8,
    "legend.edgecolor": "none",
    "image.cmap": "cividis",
}

_MOST_STEMS = 80  # longer vectors are drawn as lines


def use_style() -> None:
    """Make the style of the book Matplotlib's default, for all later figures.

    Examples
    --------
    >>> import matplotlib
    >>> with matplotlib.rc_context():
    ...     use_style()
    ...     print(matplotlib.rcParams["image.cmap"])
    cividis
    """
    mpl.style.use(_STYLE)


def method_style(label: str) -> dict[str, Any]:
    """Return the colour and dash of a method, as keywords for ``Axes.plot``.

    Parameters
    ----------
    label : str
        A method's name. Case and punctuation are ignored, so ``"hdca-ni"`` is ``"HDCA-NI"`` and
        ``"BDCA (Armijo)"`` is ``"BDCAa"``. A label that names no method is judged by its first
        word, as in ``"ADCA, q = 10"``, and failing that gets an empty dict.

    Examples
    --------
    >>> method_style("HDCA-NI")
    {'color': '#D55E00', 'linestyle': '-'}
    """
    for words in (label, *label.split()[:1]):
        key = re.sub(r"[\W_]", "", words.lower())
        if key in _METHOD_STYLES:
            color, dash = _METHOD_STYLES[key]
            return {"color": COLORS[color], "linestyle": dash}
    return {}


def plot_convergence(
    results: Mapping[str, Any],
    *,
    f_min: float = 0.0,
    key: str = "fun",
    against: str | None = None,
    log: bool = True,
    legend: bool = True,
    ax: Axes | None = None,
) -> Axes:
    r"""Draw :math:`f(x^k) - f_{\min}` against the iteration, one curve for each run.

    Parameters
    ----------
    results : mapping
        Label to a result of ``minimize``, or to a plain sequence of values.
    f_min : float
        Subtracted from every value.
    key : str
        The entry of each result's ``history`` to draw.
    against : str, optional
        An entry of ``history`` for the horizontal axis, in place of the iteration.
    log : bool
        Use a logarithmic vertical axis. Values at or below ``f_min`` are then left out.
    legend : bool
        Draw a legend.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> ax = plot_convergence({"DCA": [1, 0.5, 0.25], "BDCA": [1, 0.1, 0.01]})
    >>> [line.get_label() for line in ax.lines]
    ['DCA', 'BDCA']
    >>> plt.close(ax.figure)
    """
    curves = {}
    for label, result in _nonempty(results, "results").items():
        values = _series(result, key, label) - f_min
        if against is not None and not hasattr(result, "history"):
            raise ValueError(f"against={against!r} needs a history, and {label!r} has none")
        steps = np.arange(values.size) if against is None else _series(result, against, label)
        curves[label] = (steps, np.where(values > 0, values, np.nan) if log else values)
    if log and all(np.isnan(values).all() for _, values in curves.values()):
        raise ValueError(f"no value lies above f_min={f_min}: lower f_min, or pass log=False")

    ax = _axes(ax)
    for label, style in _distinct_styles(curves).items():
        ax.plot(*curves[label], label=label, **style)
    quantity = "$f(x^k)$" if key == "fun" else key
    ax.set_ylabel(quantity + (r"$\,-\,f_{\min}$" if f_min else ""))
    ax.set_xlabel(against or "iteration $k$")
    if against is None:
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if log:
        ax.set_yscale("log")
    if legend:
        ax.legend()
    return ax


def plot_performance_profile(
    costs: Mapping[str, ArrayLike], *, legend: bool = True, ax: Axes | None = None
) -> Axes:
    r"""Draw the share of problems on which each solver is within a factor of the best.

    With :math:`t_{ps}` the cost of solver :math:`s` on problem :math:`p`, the curve of :math:`s`
    at :math:`\tau` is the share of problems with :math:`t_{ps} \le \tau \min_r t_{pr}`.
    Higher is better.

    Parameters
    ----------
    costs : mapping
        Label to one positive cost for each problem; ``inf`` or ``nan`` marks a failure.
    legend : bool
        Draw a legend.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> ax = plot_performance_profile({"DCA": [4, 9], "BDCA": [1, float("inf")]})
    >>> [float(line.get_ydata()[-1]) for line in ax.lines]
    [1.0, 0.5]
    >>> plt.close(ax.figure)
    """
    rows = [np.asarray(row, dtype=float) for row in _nonempty(costs, "costs").values()]
    if any(row.ndim != 1 or row.size == 0 or row.shape != rows[0].shape for row in rows):
        raise ValueError("every solver needs one cost for each problem")
    table = np.where(np.isnan(rows), np.inf, rows)
    if (table <= 0).any():
        raise ValueError("costs must be positive; mark a failure with inf or nan")
    solved = np.isfinite(table)
    ratios = np.divide(table, table.min(axis=0), out=np.full(table.shape, np.inf), where=solved)
    edge = max(2.0, ratios[solved].max(initial=1.0) ** 1.08)

    ax = _axes(ax)
    for ratio, (label, style) in zip(ratios, _distinct_styles(costs).items(), strict=True):
        factors = np.unique([1.0, *ratio[np.isfinite(ratio)], edge])
        shares = np.searchsorted(np.sort(ratio), factors, side="right") / ratio.size
        ax.step(factors, shares, where="post", label=label, **style)
    ax.set_xscale("log", base=2 if edge <= 128 else 10)
    if edge <= 1e5:
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.set(xlim=(1, edge), ylim=(-0.02, 1.02))
    ax.set(xlabel=r"within a factor $\tau$ of the best", ylabel="share of problems")
    if legend:
        ax.legend(loc="lower right")
    return ax


def plot_paths(
    fun: Callable[[NDArray[np.float64]], float],
    paths: Mapping[str, ArrayLike],
    *,
    xlim: tuple[float, float] | None = None,
    ylim: tuple[float, float] | None = None,
    levels: int = 14,
    legend: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw the iterates of several methods over the contours of a function of two variables.

    An open circle marks where a path starts and a star where it ends. Dark ground is low, and
    contours are spaced by quantiles, so that flat valleys show beside steep walls.

    Parameters
    ----------
    fun : callable
        The objective, called with one point of shape ``(2,)`` at a time. The ground stays
        blank where it is not finite.
    paths : mapping
        Label to iterates of shape ``(k, 2)``. It may be empty if both limits are given.
    xlim, ylim : pair of float, optional
        The window. The default holds every path, with a margin.
    levels : int
        The number of contour bands.
    legend : bool
        Draw a legend.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> ax = plot_paths(lambda x: x @ x, {"DCA": [[1, 1], [0.5, 0.4], [0.2, 0.1]]})
    >>> plt.close(ax.figure)
    """
    points = {label: np.asarray(path, dtype=float) for label, path in paths.items()}
    for label, path in points.items():
        if path.ndim != 2 or path.shape[1] != 2 or not path.size or not np.isfinite(path).all():
            raise ValueError(f"path {label!r} must be finite and of shape (k, 2), not {path.shape}")
    if xlim is None or ylim is None:
        visited = np.vstack(list(_nonempty(points, "paths").values()))
        margin = 0.2 * (np.ptp(visited, axis=0).max() or 1.0)
        low, high = visited.min(axis=0) - margin, visited.max(axis=0) + margin
        xlim = (low[0], high[0]) if xlim is None else xlim
        ylim = (low[1], high[1]) if ylim is None else ylim

    xs, ys = np.linspace(*xlim, 121), np.linspace(*ylim, 121)
    ground = np.ma.masked_invalid([[float(fun(np.array([x, y]))) for x in xs] for y in ys])
    finite = ground.compressed()
    heights = (
        np.unique(np.quantile(finite, np.linspace(0, 1, levels + 1) ** 2)) if finite.size else []
    )

    ax = _axes(ax)
    if len(heights) > 1:
        shades = [str(shade) for shade in np.linspace(0.8, 1.0, len(heights) - 1)]
        ax.contourf(xs, ys, ground, heights, colors=shades)
        ax.contour(xs, ys, ground, heights, colors="0.7", linewidths=0.4, linestyles="solid")
    for label, style in _distinct_styles(points).items():
        path, color = points[label], style["color"]
        ax.plot(*path.T, marker="o", markersize=3, linewidth=1.3, label=label, **style)
        ax.scatter(*path[0], s=45, facecolor="white", edgecolor=COLORS["black"], zorder=3)
        ax.scatter(*path[-1], s=120, marker="*", color=color, edgecolor="white", lw=0.5, zorder=4)
    ax.set(xlim=xlim, ylim=ylim, xlabel="$x_1$", ylabel="$x_2$")
    ax.grid(False)
    if legend and points:
        ax.legend()
    return ax


def plot_eigenpair(result: Any) -> Figure:
    """Draw the vectors ``x`` and ``w`` of an eigenpair, and the residual along the run.

    At a solution both vectors are nonnegative, and wherever one is positive the other is zero.

    Parameters
    ----------
    result
        A result of ``solve_eicp`` or ``solve_qeicp``. The residual's panel is left out if its
        history holds fewer than two residuals.

    Returns
    -------
    Figure
    """
    residuals = np.asarray(result.history.get("residual", ()), dtype=float)
    has_run = np.isfinite(residuals).sum() > 1
    layout: Any = [["x", "run"], ["w", "run"]] if has_run else [["x"], ["w"]]
    figure, panels = plt.subplot_mosaic(layout, figsize=(7.5, 3.6), layout="constrained")
    verdict = "solved" if result.success else "not solved"
    figure.suptitle(
        rf"$\lambda$ = {result.eigenvalue:.10g}, residual {result.residual:.1e} ({verdict})"
    )

    for name, vector, color in (("x", result.x, "blue"), ("w", result.w, "red")):
        ax, index = panels[name], np.arange(len(vector))
        if len(vector) <= _MOST_STEMS:
            ax.vlines(index, 0, vector, color=COLORS[color], linewidth=1)
            ax.plot(index, vector, "o", color=COLORS[color], markersize=3)
        else:
            ax.plot(index, vector, color=COLORS[color], linewidth=0.9)
        ax.set_ylabel(f"${name}_i$")
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    panels["x"].tick_params(labelbottom=False)
    panels["w"].set_xlabel("index $i$")

    if has_run:
        # An exact zero has no place on a logarithmic axis: draw it below rounding level.
        visible = np.maximum(residuals, np.finfo(float).eps / 10)
        plot_convergence({"auto": visible}, key="residual", legend=False, ax=panels["run"])
    return figure


def _axes(ax: Axes | None) -> Axes:
    return plt.subplots()[1] if ax is None else ax


def _nonempty(items: Mapping[str, Any], name: str) -> Mapping[str, Any]:
    if not isinstance(items, Mapping):
        raise TypeError(f"{name} must be a dict keyed by label, not {type(items).__name__}")
    if not items:
        raise ValueError(f"{name} is empty: there is nothing to draw")
    return items


def _series(result: Any, key: str, label: str) -> NDArray[np.float64]:
    """Return one entry of a result's history, or the result itself if it is a plain sequence."""
    if hasattr(result, "history"):
        if key not in result.history:
            raise ValueError(f"the history of {label!r} has {list(result.history)}, not {key!r}")
        result = result.history[key]
    values = np.asarray(result, dtype=float)
    if values.ndim != 1:
        raise ValueError(f"{label!r} must give one value per iteration, not shape {values.shape}")
    return values


def _distinct_styles(labels: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Give each method its own style, and other labels and repeats one that is still free."""
    styles: dict[str, dict[str, Any]] = {}
    for label in labels:
        style = method_style(str(label))
        styles[label] = {} if style in styles.values() else style
    taken = {style["color"] for style in styles.values() if style}
    colors = sorted(COLORS.values(), key=taken.__contains__)
    for turn, style in enumerate([style for style in styles.values() if not style]):
        style.update(color=colors[turn % len(colors)], linestyle=_DASHES[turn % len(_DASHES)])
    return styles
