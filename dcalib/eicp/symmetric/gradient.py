"""Cheap steps up the Rayleigh quotient, for one vector or several at once."""

from __future__ import annotations

import numpy as np

from dcalib._validation import Array
from dcalib.eicp.symmetric.quotient import Point, Quotient, dot

_TINY = 1e-200


class GradientAscent:
    """Projected gradient steps ``x <- max(x - t w, 0)`` with Barzilai-Borwein lengths.

    `x` is a vector, or a stack of them in rows. As ``x'w = 0``, a step never gives the zero
    vector. The quotient does not rise in every step.
    """

    def __init__(self, quotient: Quotient, x: Array) -> None:
        self._quotient = quotient
        self._state = x, _, _, w = quotient.evaluate(x)
        self._length = np.sqrt(dot(x, x) / (4 * dot(w, w) + _TINY))

    def advance(self, steps: int) -> Point:
        """Take `steps` steps. Of a stack, only the row that is then the highest goes on."""
        state, length, evaluate = self._state, self._length, self._quotient.evaluate
        for _ in range(steps):
            x, _, _, w = state
            state = evaluate(np.maximum(x - length * w, 0.0))
            moved = state[0] - x
            change = state[3] - w
            change *= moved != 0
            length = (abs(dot(moved, change)) + _TINY) / (dot(change, change) + _TINY)
        if state[0].ndim == 2:
            x, bx, value, w = state
            i = np.where(np.isfinite(value), value, -np.inf).argmax()
            state, length = (x[i], bx[i], value[i, 0], w[i]), length[i, 0]
        self._state, self._length = state, length
        return self._quotient.judge(*state)
