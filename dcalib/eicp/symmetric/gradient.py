"""Cheap steps up the Rayleigh quotient, for one vector or several at once."""

from __future__ import annotations

import numpy as np

from dcalib._validation import Array
from dcalib.eicp.symmetric.quotient import Point, Quotient, dot

_TINY = 1e-200
#: After this many batches in a row that end below the best point, the ascent goes back to it.
_PATIENCE = 3


class GradientAscent:
    """Projected gradient steps ``x <- max(x - t w, 0)`` with Barzilai-Borwein lengths.

    `x` is a vector, or a stack of them in rows. As ``x'w = 0``, a step never gives the zero
    vector. The quotient does not rise in every step, so the best point is kept.
    """

    def __init__(self, quotient: Quotient, x: Array) -> None:
        self._quotient = quotient
        self._state = x, _, _, w = quotient.evaluate(x)
        self._length = np.sqrt(dot(x, x) / (4 * dot(w, w) + _TINY))
        self._best = quotient.judge(*self._state) if x.ndim == 1 else None
        self._setbacks = 0
        #: The number of steps so far.
        self.steps = 0

    def advance(self, steps: int) -> Point:
        """Take a batch of steps, and return the best point so far.

        Of a stack, only the row that is then the highest goes on.
        """
        if not steps and self._best is not None:
            return self._best
        state, length, evaluate = self._state, self._length, self._quotient.evaluate
        for _ in range(steps):
            x, _, _, w = state
            state = evaluate(np.maximum(x - length * w, 0.0))
            moved = state[0] - x
            change = state[3] - w
            change *= moved != 0
            length = (abs(dot(moved, change)) + _TINY) / (dot(change, change) + _TINY)
        self.steps += steps
        if state[0].ndim == 2:
            x, bx, value, w = state
            i = np.where(np.isfinite(value), value, -np.inf).argmax()
            state, length = (x[i], bx[i], value[i, 0], w[i]), length[i, 0]
        best = self._best
        if best is None or state[2] >= best.value - 4 * best.noise:
            best, self._setbacks = self._quotient.judge(*state), 0
        else:
            self._setbacks += 1
            if self._setbacks % _PATIENCE == 0:
                state, length = best[:4], self._quotient.safe_length(best.value)
        self._state, self._length, self._best = state, length, best
        return best
