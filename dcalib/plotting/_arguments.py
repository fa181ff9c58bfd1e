"""The arguments that the drawing functions have in common."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes


def given_or_new_axes(ax: Axes | None) -> Axes:
    """Return `ax`, or the axes of a new figure if it is None."""
    return plt.subplots()[1] if ax is None else ax


def check_labelled(items: Mapping[str, Any], name: str) -> Mapping[str, Any]:
    """Return `items` if it is a mapping with at least one label."""
    if not isinstance(items, Mapping):
        raise TypeError(f"{name} must be a dict keyed by label, not {type(items).__name__}")
    if not items:
        raise ValueError(f"{name} is empty: there is nothing to draw")
    return items
