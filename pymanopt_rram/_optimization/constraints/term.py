"""A constraint's term of the augmented Lagrangian."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol, Self

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..manifolds.points import Part
from .function import BoundedFunction


class Bounded(Protocol):
    """What a term needs of its constraint."""

    size: int
    lower: Array
    upper: Array
    is_equality: bool

    @property
    def values(self) -> Callable[[Part], Array]: ...

    def project(self, values: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class PenaltyTerm:
    """The term y·r + ρ·r²/2 of each entry, where r is its `residual`.

    Attributes:
        function: The constraint.
        multipliers: y. It is positive at an upper bound, and negative at a lower one.
        units: How much each entry varies, or one number if all vary alike.
        norm: The norm of the entries' derivative, in those units, for a move as large as the point.
        scale: How much the cost changes over such a move.
        strictness: By how much a residual counts more than the point's size suggests.
        stiffness: The penalty for the residual that such a move leaves, as a multiple of `scale`.
        held_sides: If the active bounds are not to change: 1 for an upper one, -1 for a lower one.
    """

    function: Bounded
    multipliers: Array
    units: Array = field(default_factory=lambda: np.ones(1))
    norm: float = 1.0
    scale: float = 1.0
    strictness: float = 1.0
    stiffness: float = 1.0
    held_sides: Array | None = None

    @property
    def penalties(self) -> Array:
        return self.stiffness * self.scale / self.norm**2 / self.units**2

    def residual(self, point: Part) -> Array:
        """How far an active entry is from its bound. For another, it cancels the multiplier."""
        values = self.function.values(point)
        if self.function.is_equality:
            return values - self.function.lower
        nearest = self._nearest(self._shifted(values))
        return np.subtract(values, nearest, out=nearest)

    def cost(self, point: Part) -> float:
        residual = self.residual(point)
        return float(residual @ self.multipliers + residual @ (self.penalties * residual) / 2)

    def plain_cost(self, point: Part) -> float:
        """The term of the plain Lagrangian with the next multipliers, which has no penalty."""
        return float(self.next_multipliers(point) @ self.residual(point))

    def next_multipliers(self, point: Part) -> Array:
        """y + ρ·r, which is also the derivative of the term by the entries."""
        if self.function.is_equality:
            return self.multipliers + self.penalties * self.residual(point)
        shifted = self._shifted(self.function.values(point))
        shifted -= self._nearest(shifted)
        shifted *= self.penalties
        return shifted

    def is_active(self, point: Part) -> Array:
        """The entries whose penalty adds curvature."""
        if self.function.is_equality:
            return np.ones(self.function.size, bool)
        return self._sides(point) != 0

    def relative_residual(self, point: Part) -> float:
        """About how far the point must move to remove the residual, as a share of its size."""
        residual = self.residual(point)
        residual /= self.units
        return float(np.linalg.norm(residual)) / self.norm

    def distance(self, point: Part) -> float:
        """What the tolerance bounds: the residual, and what it takes off the cost.

        Where no finite multiplier exists, a slight residual lowers the cost much.
        """
        gain = abs(float(self.residual(point) @ self.multipliers)) / self.scale
        return max(self.strictness * self.relative_residual(point), gain / 10)

    def smooth_around(self, point: Part) -> Self:
        """The term in which the bounds that are active at `point` stay so."""
        return self if self.function.is_equality else replace(self, held_sides=self._sides(point))

    def _shifted(self, values: Array) -> Array:
        shifted = self.multipliers / self.penalties
        shifted += values
        return shifted

    def _sides(self, point: Part) -> Array:
        shifted = self._shifted(self.function.values(point))
        is_above, is_below = shifted >= self.function.upper, shifted <= self.function.lower
        return np.where(is_above, np.int8(1), -is_below.view(np.int8))

    def _nearest(self, shifted: Array) -> Array:
        if self.held_sides is None:
            return self.function.project(shifted)
        nearest = shifted.copy()
        np.copyto(nearest, self.function.upper, where=self.held_sides > 0)
        np.copyto(nearest, self.function.lower, where=self.held_sides < 0)
        return nearest


@dataclass(frozen=True, eq=False)
class Term(PenaltyTerm):
    """That of a user's `Constraint`."""

    function: BoundedFunction
