"""Stopping rules."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

from dcalib.core.state import State, norm

#: Takes the states before and after an iteration and the tolerance; says whether to stop.
StoppingRule: TypeAlias = Callable[[State, State, float], bool]


def _movement(before: State, after: State) -> float:
    """A length that is zero only at a critical point.

    A short step alone is not enough when momentum was used, as momentum can cancel the step.
    """
    if after.beta or after.gamma:
        return max(after.step, norm(before.x - before.previous))
    return after.step


def _relative_step(before: State, after: State, tol: float) -> bool:
    bound = tol * (1 + norm(after.dca_point))
    # With the boost left out, a run that races down an unbounded slope would soon pass this test.
    return (1 + after.alpha) * after.step <= bound and _movement(before, after) <= bound


def _absolute_step(before: State, after: State, tol: float) -> bool:
    return after.step <= tol and _movement(before, after) <= tol


def _objective_change(before: State, after: State, tol: float) -> bool:
    return abs(after.fun - before.fun) <= tol * (1 + abs(after.fun))


STOPPING_RULES: dict[str, StoppingRule] = {
    "step": _relative_step,
    "absolute_step": _absolute_step,
    "objective": _objective_change,
}
