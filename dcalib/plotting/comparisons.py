"""Figures that compare methods: along one run, and over many problems."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import ArrayLike, NDArray

from dcalib.plotting._arguments import check_labelled, given_or_new_axes
from dcalib.plotting.style import distinct_styles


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
    >>> import matplotlib.pyplot as plt
    >>> ax = plot_convergence({"DCA": [1, 0.5, 0.25], "BDCA": [1, 0.1, 0.01]})
    >>> [line.get_label() for line in ax.lines]
    ['DCA', 'BDCA']
    >>> plt.close(ax.figure)
    """
    curves = {}
    for label, result in check_labelled(results, "results").items():
        values = _series(result, key, label) - f_min
        if against is not None and not hasattr(result, "history"):
            raise ValueError(f"against={against!r} needs a history, and {label!r} has none")
        steps = np.arange(values.size) if against is None else _series(result, against, label)
        curves[label] = (steps, np.where(values > 0, values, np.nan) if log else values)
    if log and all(np.isnan(values).all() for _, values in curves.values()):
        raise ValueError(f"no value lies above f_min={f_min}: lower f_min, or pass log=False")

    ax = given_or_new_axes(ax)
    for label, style in distinct_styles(curves).items():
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
    >>> import matplotlib.pyplot as plt
    >>> ax = plot_performance_profile({"DCA": [4, 9], "BDCA": [1, float("inf")]})
    >>> [float(line.get_ydata()[-1]) for line in ax.lines]
    [1.0, 0.5]
    >>> plt.close(ax.figure)
    """
    rows = [np.asarray(row, dtype=float) for row in check_labelled(costs, "costs").values()]
    if any(row.ndim != 1 or row.size == 0 or row.shape != rows[0].shape for row in rows):
        raise ValueError("every solver needs one cost for each problem")
    table = np.where(np.isnan(rows), np.inf, rows)
    if (table <= 0).any():
        raise ValueError("costs must be positive; mark a failure with inf or nan")
    solved = np.isfinite(table)
    ratios = np.divide(table, table.min(axis=0), out=np.full(table.shape, np.inf), where=solved)
    edge = max(2.0, ratios[solved].max(initial=1.0) ** 1.08)

    ax = given_or_new_axes(ax)
    for ratio, (label, style) in zip(ratios, distinct_styles(costs).items(), strict=True):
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
