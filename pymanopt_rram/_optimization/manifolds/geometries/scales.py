"""A problem's units and rounding, measured from its own cost and gradient."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymanopt_rram._support.algebra.factorisations import EPSILON

from ...optimizers.protocols import Problem
from ...optimizers.subgradient import LAST_RADIUS
from ..points import AnyPoint, AnyVector
from ..product import transport

# The gradient counts as zero when it puts the minimum within this share of the point's size.
_ACCURACY = 1e-9
# Neither rounding nor a kink can pass for curvature over so wide a nudge.
_WIDE = 2.0**-7
# A few units in the last place of single precision. Its square is far below `_ACCURACY`.
_NARROW = 2.0**-20
# One sample of rounding can fall short of the next by about this factor.
_MARGIN = 4
# Not even single precision loses more than this share of the steepness.
_MOST_ROUNDING = 1e-4


class Line(NamedTuple):
    """A line to measure along. `at(t)` is the point moved by `t * direction`."""

    direction: AnyVector
    at: Callable[[float], AnyPoint]
    size: float  # The length of the direction: that of a move as large as the point.
    turning_curvature: float = 0.0  # As for `Scales`.
    least_steepness: float = 0.0  # For a point from which the line cannot lead anywhere.


@dataclass(frozen=True)
class Scales:
    """What counts as small near one point. All zeros stand for a problem that judges for itself.

    Attributes:
        size: The norm of the point.
        steepness: The size of gradient that an error as large as the point would cause.
        gradient_noise: The rounding error of the gradient.
        cost_noise: The rounding error of the cost.
        has_kink: Whether the gradient jumps next to the point.
        turning_curvature: What the normal gradient adds to the curvature, where the smallest
            direction turns.
        weights: On a product, the typical step of each factor as a multiple of `step`.
        residual_noise: For a sum of squares, the rounding error of the residual's norm.
    """

    size: float = 0.0
    steepness: float = 0.0
    gradient_noise: float = 0.0
    cost_noise: float = 0.0
    has_kink: bool = False
    turning_curvature: float = 0.0
    weights: tuple[float, ...] = ()
    residual_noise: float = 0.0

    @classmethod
    def along(cls, line: Line, problem: Problem, point: AnyPoint, with_rounding: bool) -> "Scales":
        """Nudge the point. First differences are curvature, and second ones rounding."""
        manifold, cost, gradient = (
            problem.manifold,
            problem.cost,
            problem.riemannian_gradient(point),
        )

        def norm(vector: AnyVector) -> float:
            return float(manifold.norm(point, vector))

        def change_at(nudge: float) -> AnyVector:
            moved = line.at(nudge)
            return transport(manifold, moved, point, problem.riemannian_gradient(moved)) - gradient

        least = max(norm(gradient), line.least_steepness)
        # Inwards, since a domain such as that of probabilities holds the smaller matrix too.
        wide = max(least, norm(change_at(-_WIDE)) / _WIDE)
        if not math.isfinite(wide):
            return cls(line.size, least)
        if not with_rounding:
            return cls(line.size, wide, turning_curvature=line.turning_curvature)

        below, above = change_at(-_NARROW), change_at(_NARROW)
        steepness = max(least, min(wide, norm(above - below) / (2 * _NARROW)))
        # Beside rounding, the second difference holds the third derivative times the nudge squared.
        jitter = max(norm(above + below) - 100 * _NARROW**2 * steepness, EPSILON * steepness)
        has_kink = _MARGIN * jitter > _MOST_ROUNDING * wide

        # The cost's second difference must be taken so close that a kink does not show in it.
        nudge = LAST_RADIUS if has_kink else _NARROW
        costs = np.array([cost(point), cost(line.at(-nudge)), cost(line.at(nudge))])
        bend = nudge / 2 * manifold.inner_product(point, above - below, line.direction)
        cost_jitter = abs(costs[1] + costs[2] - 2 * costs[0] - (0 if has_kink else bend))
        if not math.isfinite(jitter + cost_jitter):  # At the edge of the cost's domain.
            return cls(line.size, least)
        # Three costs can also round to the same number.
        with np.errstate(over="ignore"):
            is_single = np.all(costs.astype(np.float32) == costs)
        last_place = abs(costs[0]) * (float(np.finfo(np.float32).eps) if is_single else EPSILON)
        gradient_noise = 0.0 if has_kink else _MARGIN * jitter
        cost_noise = _MARGIN * float(max(cost_jitter, last_place))
        return cls(
            line.size, steepness, gradient_noise, cost_noise, has_kink, line.turning_curvature
        )

    @classmethod
    def of_product(cls, factors: Sequence["Scales"]) -> "Scales":
        """Each factor has units of its own. Weighted by their steps, their gradients compare."""
        step = next((each.step for each in factors if each.step), 0.0)
        weights = tuple(each.step / step if each.step else 1.0 for each in factors)

        def total(sizes: list[float]) -> float:
            return math.hypot(*(np.sqrt(weights) * sizes))

        steepness = total([each.steepness for each in factors])
        return cls(
            size=step * steepness,
            steepness=steepness,
            gradient_noise=total([each.gradient_noise for each in factors]),
            cost_noise=max(each.cost_noise for each in factors),
            has_kink=any(each.has_kink for each in factors),
            weights=weights,
        )

    def gradient_norm(self, problem: Problem, point: AnyPoint, plain_norm: float) -> float:
        """The norm of the gradient, with the factors of a product weighted."""
        if not self.weights or not math.isfinite(plain_norm):
            return plain_norm
        parts = zip(
            problem.manifold.manifolds, point, problem.riemannian_gradient(point), strict=True
        )
        norms = [manifold.norm(part, gradient) for manifold, part, gradient in parts]
        return math.hypot(*(np.sqrt(self.weights) * norms))

    @property
    def tolerance(self) -> float:
        """The default for `min_gradient_norm`."""
        return _ACCURACY * self.steepness

    @property
    def step(self) -> float:
        """A typical multiple of the gradient to step by: one over the curvature."""
        return self.size / self.steepness if self.steepness else 0.0

    @property
    def is_nearly_linear(self) -> bool:
        """Whether that part outweighs the cost's own, as in max-cut or under a large penalty."""
        return self.turning_curvature * self.step > 1 / 2

    def hides(self, gradient_norm: float, cost: float) -> bool:
        """Whether rounding can explain that no step lowers the cost."""
        # The gradient may point where the curvature is far above the typical one.
        is_small = gradient_norm**2 * self.step < 1e4 * self.noise_in(cost)
        return is_small and not self.has_kink

    def noise_in(self, cost: float) -> float:
        """The least change of `cost` that means something."""
        of_residual = self.residual_noise * math.sqrt(2 * abs(cost)) if self.residual_noise else 0.0
        return max(self.cost_noise, 16 * EPSILON * abs(cost), of_residual)

    def slack_in(self, cost: float) -> float:
        """The noise, and what is left to gain once the gradient counts as zero."""
        return self.noise_in(cost) + 2 * max(self.tolerance, self.gradient_noise) ** 2 * self.step
