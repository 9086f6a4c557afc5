"""A problem's units and rounding, measured from its own cost and gradient."""

import math
from dataclasses import dataclass

import numpy as np

from .._algebra.factorisations import EPSILON
from .._manifold.points import scaled
from .state import RankState

# The gradient counts as zero when it puts the minimum within this share of the matrix's norm.
_ACCURACY = 1e-9
# A few units in the last place of single precision. Its square is far below `_ACCURACY`.
_NUDGE = 2.0**-20
# One sample of rounding can fall short of the next by about this factor.
_MARGIN = 4


@dataclass(frozen=True)
class Gauge:
    """What counts as small near one point. All zeros stand for a problem that judges for itself.

    Attributes:
        size: The norm of the matrix.
        steepness: The size of gradient that an error as large as the matrix would cause.
        gradient_noise: The rounding error of the gradient.
        cost_noise: The rounding error of the cost.
    """

    size: float = 0.0
    steepness: float = 0.0
    gradient_noise: float = 0.0
    cost_noise: float = 0.0

    @classmethod
    def at(cls, state: RankState) -> "Gauge":
        """Nudge the matrix both ways. First differences are curvature, second ones rounding."""
        problem, point = state.problem, state.point
        size, gradient = float(np.linalg.norm(point.s)), problem.riemannian_gradient(point)
        less, more = scaled(point, 1 - _NUDGE), scaled(point, 1 + _NUDGE)
        costs = np.array([problem.cost(less), state.cost, problem.cost(more)], dtype=float)
        below, above = problem.riemannian_gradient(less), problem.riemannian_gradient(more)

        change = above - below
        steepness = problem.manifold.norm(point, change) / (2 * _NUDGE)
        steepness = max(steepness, state.gradient_norm)
        jitter = problem.manifold.norm(point, (above - gradient) + (below - gradient))
        # Beside rounding, the second difference holds the third derivative times the nudge squared.
        jitter = max(jitter - 100 * _NUDGE**2 * steepness, EPSILON * steepness)

        bend = _NUDGE / 2 * change.M.diagonal() @ point.s
        cost_jitter = abs(costs[0] - 2 * costs[1] + costs[2] - bend)
        if not math.isfinite(jitter + cost_jitter):  # At the edge of the cost's domain.
            return cls(size, state.gradient_norm)
        # Three costs can also round to the same number.
        with np.errstate(over="ignore"):
            is_single = np.all(costs.astype(np.float32) == costs)
        last_place = abs(state.cost) * (float(np.finfo(np.float32).eps) if is_single else EPSILON)
        return cls(size, steepness, _MARGIN * jitter, _MARGIN * max(cost_jitter, last_place))

    @property
    def tolerance(self) -> float:
        """The default for `min_gradient_norm`."""
        return _ACCURACY * self.steepness

    @property
    def step(self) -> float:
        """A typical multiple of the gradient to step by: one over the curvature."""
        return self.size / self.steepness if self.steepness else 0.0

    def hides(self, state: RankState) -> bool:
        """Whether rounding can explain that no step from `state` lowers the cost."""
        # The gradient may point where the curvature is far above the typical one.
        return state.gradient_norm**2 * self.step < 1e4 * self.noise_in(state.cost)

    def noise_in(self, cost: float) -> float:
        """The least change of `cost` that means something."""
        return max(self.cost_noise, 16 * EPSILON * abs(cost))
