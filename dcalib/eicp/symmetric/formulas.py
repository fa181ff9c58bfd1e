"""The formulas of the symmetric formulations; they take numbers or SymPy expressions."""

from __future__ import annotations

from typing import Any


def log_gradient(eta: Any, x: Any, product: Any, form: Any) -> Any:
    """The gradient of ``eta x'x / 2 - ln x'Mx``, from the `product` Mx and the `form` x'Mx."""
    return eta * x - (2 / form) * product


def local_eta(norm: Any, form: Any) -> Any:
    """An eta for which the tangent at x of ``eta x'x / 2 - ln x'Mx`` stays below it everywhere.

    `norm` is the largest eigenvalue of M, and `form` is x'Mx.
    """
    return 2 * norm / form


def stationary_coefficients(top: Any, bottom: Any) -> tuple[Any, Any, Any]:
    """The numerator of the derivative of a ratio of two quadratics, highest power first."""
    (a1, b1, c1), (a2, b2, c2) = top, bottom
    return a1 * b2 - a2 * b1, 2 * (a1 * c2 - a2 * c1), b1 * c2 - b2 * c1
