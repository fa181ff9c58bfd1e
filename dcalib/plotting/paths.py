"""The paths of methods over a two-dimensional landscape."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike, NDArray

from dcalib.plotting._arguments import check_labelled, given_or_new_axes
from dcalib.plotting.style import COLORS, distinct_styles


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
    >>> import matplotlib.pyplot as plt
    >>> ax = plot_paths(lambda x: x @ x, {"DCA": [[1, 1], [0.5, 0.4], [0.2, 0.1]]})
    >>> plt.close(ax.figure)
    """
    points = {label: np.asarray(path, dtype=float) for label, path in paths.items()}
    for label, path in points.items():
        if path.ndim != 2 or path.shape[1] != 2 or not path.size or not np.isfinite(path).all():
            raise ValueError(f"path {label!r} must be finite and of shape (k, 2), not {path.shape}")
    if xlim is None or ylim is None:
        visited = np.vstack(list(check_labelled(points, "paths").values()))
        margin = 0.2 * (np.ptp(visited, axis=0).max() or 1.0)
        low, high = visited.min(axis=0) - margin, visited.max(axis=0) + margin
        xlim = (low[0], high[0]) if xlim is None else xlim
        ylim = (low[1], high[1]) if ylim is None else ylim

    xs, ys = np.linspace(*xlim, 121), np.linspace(*ylim, 121)
    ground = np.ma.masked_invalid([[float(fun(np.array([x, y]))) for x in xs] for y in ys])
    finite = ground.compressed()
    shares = np.linspace(0, 1, levels + 1) ** 2
    heights = np.unique(np.quantile(finite, shares)) if finite.size else finite

    ax = given_or_new_axes(ax)
    if len(heights) > 1:
        shades = [str(shade) for shade in np.linspace(0.8, 1.0, len(heights) - 1)]
        ax.contourf(xs, ys, ground, heights, colors=shades)
        ax.contour(xs, ys, ground, heights, colors="0.7", linewidths=0.4, linestyles="solid")
    for label, style in distinct_styles(points).items():
        path, color = points[label], style["color"]
        ax.plot(*path.T, marker="o", markersize=3, linewidth=1.3, label=label, **style)
        (x0, y0), (x1, y1) = path[0], path[-1]
        ax.scatter(x0, y0, s=45, facecolor="white", edgecolor=COLORS["black"], zorder=3)
        ax.scatter(x1, y1, s=120, marker="*", color=color, edgecolor="white", lw=0.5, zorder=4)
    ax.set(xlim=xlim, ylim=ylim, xlabel="$x_1$", ylabel="$x_2$")
    ax.grid(False)
    if legend and points:
        ax.legend()
    return ax
