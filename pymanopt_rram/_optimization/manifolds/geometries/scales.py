"""A problem's units and rounding near one point."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymanopt_rram._support.algebra.factorisations import EPSILON

from ..points import AnyPoint, AnyVector


class Line(NamedTuple):
    """A line through a point, along which the scales are measured.

    Attributes:
        direction: A tangent vector as long as the point is large.
        at: Gives the point moved by that multiple of `direction`.
        size: The length of `direction`.
        turning_curvature: As for `Scales`.
        least_steepness: A lower bound, for a cost that happens to be flat along the line.
    """

    direction: AnyVector
    at: Callable[[float], AnyPoint]
    size: float
    turning_curvature: float = 0.0
    least_steepness: float = 0.0


@dataclass(frozen=True)
class Scales:
    """What counts as small near one point. A problem with its own stopping test has zeros.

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

    def weight_of(self, factor: int) -> float:
        return self.weights[factor] if self.weights else 1.0

    @property
    def precision(self) -> float:
        """The share of the gradient that is rounding."""
        return self.gradient_noise / self.steepness if self.gradient_noise else EPSILON

    @property
    def step(self) -> float:
        """A typical multiple of the gradient to step by: one over the curvature."""
        return self.size / self.steepness if self.steepness else 0.0

    @property
    def is_nearly_linear(self) -> bool:
        """Whether the curvature is mostly the manifold's, as in max-cut or under a penalty."""
        return self.turning_curvature * self.step > 1 / 2

    def hides(self, gradient_norm: float, cost: float) -> bool:
        """Whether rounding can explain that no step lowers the cost."""
        # A step gains about g² over the curvature, which can be 1e4 times the typical one.
        is_small = gradient_norm**2 * self.step < 1e4 * self.noise_in(cost)
        return is_small and not self.has_kink

    def noise_in(self, cost: float) -> float:
        """The least change of `cost` that means something."""
        of_residual = self.residual_noise * math.sqrt(2 * abs(cost)) if self.residual_noise else 0.0
        return max(self.cost_noise, 16 * EPSILON * abs(cost), of_residual)
