"""How large the factors of a point are, and how far they have grown."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..manifolds.geometries.gram import GramGeometry
from ..manifolds.geometries.layout import Layout
from ..manifolds.points import AnyPoint

# The constraints are calibrated again if a factor's size has changed by this factor.
_RESIZED = 3.0
# A factor that vanishes beside the others, as a slack may, keeps this share of its first weight.
_LEAST_SHARE = 0.03


def sizes_of(layout: Layout, point: AnyPoint) -> Array:
    """The length of a move as large as each factor. It is 0 for a factor at zero."""
    return np.array(
        [0.0 if each.is_zero(x) else each.size_of(x) for each, x in layout.by_factor(point)]
    )


@dataclass(frozen=True)
class Sizes:
    """The positive sizes of the factors: at first, and as the constraints are calibrated now."""

    layout: Layout
    first: Array
    present: Array

    @classmethod
    def at(cls, layout: Layout, point: AnyPoint) -> Self:
        sizes = sizes_of(layout, point)
        sizes[sizes == 0] = 1
        return cls(layout, sizes, sizes)

    def growth_at(self, point: AnyPoint) -> float:
        """The most that a matrix or a vector has grown since the first sizes."""
        return float(np.max((sizes_of(self.layout, point) / self.first) ** self._powers))

    def moved_to(self, point: AnyPoint) -> Self:
        if not (growth := self.growth_at(point)):
            return self
        least = self.first * (_LEAST_SHARE * growth) ** (1 / self._powers)
        return replace(self, present=np.maximum(sizes_of(self.layout, point), least))

    def counted_from(self, point: AnyPoint) -> Self:
        """The same, with growth that counts from `point`."""
        return replace(self, first=self.moved_to(point).present)

    def are_outdated(self, point: AnyPoint) -> bool:
        changes = np.log(self.moved_to(point).present / self.present)
        return bool(np.abs(changes).max() > math.log(_RESIZED))

    @property
    def _powers(self) -> Array:
        """X grows with the square of Y."""
        return np.array([1 + isinstance(each, GramGeometry) for each in self.layout.geometries])
