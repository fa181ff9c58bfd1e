"""Where h is linearised (extrapolation) and what is added to its subgradient (inertia)."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from dcalib._validation import Array
from dcalib.core.problem import Problem
from dcalib.core.state import State, norm


def nesterov_step(theta: float) -> tuple[float, float]:
    """Return the extrapolation weight that goes with `theta`, and the next theta."""
    following = (1 + (1 + 4 * theta**2) ** 0.5) / 2
    return (theta - 1) / following, following


@dataclass
class Inertia:
    """The heavy-ball force of one run."""

    #: The weight gamma as a function of the extrapolation weight beta on offer.
    weight: Callable[[float], float]
    #: Whether to wait for two iterates that the method made itself.
    conservative: bool = False
    #: Whether the force follows the last step before, not after, its line search.
    before_search: bool = False

    def gamma(self, state: State, beta: float) -> float:
        """The weight of the force in this iteration."""
        return 0.0 if self.conservative and state.nit < 2 else self.weight(beta)

    def direction(self, state: State) -> Array:
        """The last step."""
        return (state.dca_point if self.before_search else state.x) - state.previous


@dataclass
class Extrapolation:
    """Nesterov's extrapolation for one run, safeguarded by a window of past energies."""

    problem: Problem
    q: int
    feasible_only: bool
    #: Whether the next iteration is a plain one, which the sequence and the window do not count.
    waiting: bool = False
    beta_max: float = 1.0
    #: Whether the window shrinks to q = 0 once beta has reached its cap.
    switch: bool = False
    #: The modulus R in the energy f + (R - gamma) |step|^2 / 4; None compares f alone.
    modulus: float | None = None
    _theta: float = 1.0
    _energies: deque[float] = field(init=False)

    def __post_init__(self) -> None:
        self._energies = deque(maxlen=self.q + 1)

    def next_beta(self) -> float:
        """Advance Nesterov's sequence and return the weight on offer."""
        if self.waiting:
            return 0.0
        beta, self._theta = nesterov_step(self._theta)
        if beta > self.beta_max and self.switch:
            self._energies = deque(maxlen=1)
        return min(beta, self.beta_max)

    def point(self, state: State, beta: float, gamma: float) -> Array | None:
        """The extrapolated point, or None where the safeguard rejects it."""
        if self.waiting:
            self.waiting = False
            return None
        kinetic = 0.0
        if self.modulus is not None:
            kinetic = (self.modulus - gamma) / 4 * norm(state.x - state.previous) ** 2
        if math.isfinite(state.fun):
            self._energies.append(state.fun + kinetic)
        if beta == 0 or not self._energies:
            return None
        ray = self.problem.ray(state.previous, state.x)
        v = ray.point(beta)
        region = self.problem.feasible_set
        if self.feasible_only and region is not None and not region.contains(v):
            return None
        return v if -math.inf < ray.value(beta) + kinetic <= max(self._energies) else None
