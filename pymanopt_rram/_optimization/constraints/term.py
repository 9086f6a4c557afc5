"""A constraint's term of the augmented Lagrangian."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..manifolds.points import AnyPoint
from ..problems.derivatives import Remembered
from .function import BoundedFunction


@dataclass(frozen=True, eq=False)
class Term:
    """The term y·r + ρ·r²/2 of each entry, where r is its `residual`. All arrays are flat.

    Attributes:
        function: The constraint.
        multipliers: y. It is positive at an upper bound, and negative at a lower one.
        units: How much each entry varies, beside the others.
        norm: The norm of the entries' derivative, in those units, for a move as large as the point.
        scale: How much the cost changes over such a move.
        stiffness: The penalty for the residual that such a move leaves, in the cost's units.
        held: Which entries count as active, and at which bound, if that is not to change.
    """

    function: BoundedFunction
    multipliers: Array
    units: Array
    norm: float = 1.0
    scale: float = 1.0
    stiffness: float = 1.0
    held: tuple[Array, Array] | None = None

    @cached_property
    def penalties(self) -> Array:
        return self.stiffness / (self.norm * self.units) ** 2

    @cached_property
    def residual(self) -> Remembered[AnyPoint, Array]:
        """How far an active entry is from its bound. For another, it cancels the multiplier."""
        return Remembered(self._residual)

    def is_near_a_bound(self, point: AnyPoint, share: float) -> Array:
        function, values = self.function, self.function.values(point)
        return np.minimum(values - function.lower, function.upper - values) <= share * self.units

    def distance(self, point: AnyPoint) -> float:
        """About how far the point must move to remove the residual, as a share of its size.

        Where no finite multiplier exists, a slight residual lowers the cost much, and that counts.
        """
        residual = self.residual(point)
        gain = abs(float(residual @ self.multipliers)) / self.scale
        return max(float(np.linalg.norm(residual / self.units)) / self.norm, gain / 10)

    def cost(self, point: AnyPoint) -> float:
        residual = self.residual(point)
        return float(residual @ (self.multipliers + self.penalties / 2 * residual))

    def next_multipliers(self, point: AnyPoint) -> Array:
        """y + ρ·r, which is also the derivative of the term by the entries."""
        return self.penalties * (self._shifts + self.residual(point))

    def smooth_around(self, point: AnyPoint) -> Self:
        """The term in which the bounds that are active at `point` stay so."""
        return self if self.function.is_equality else replace(self, held=self._active_bounds(point))

    @cached_property
    def _shifts(self) -> Array:
        return self.multipliers / self.penalties

    def _residual(self, point: AnyPoint) -> Array:
        values = self.function.values(point)
        if self.function.is_equality:
            return values - self.function.lower
        is_active, bounds = self.held or self._active_bounds(point)
        return np.where(is_active, values - bounds, -self._shifts)

    def _active_bounds(self, point: AnyPoint) -> tuple[Array, Array]:
        lower, upper = self.function.lower, self.function.upper
        shifted = self.function.values(point) + self._shifts
        is_inside = (lower < shifted) & (shifted < upper)
        return ~is_inside, np.clip(shifted, lower, upper)
