"""The variables in which the method of multipliers works."""

from collections.abc import Sequence

import numpy as np
from pymanopt.manifolds import Euclidean, PSDFixedRank, PSDFixedRankComplex

from pymanopt_rram._support.algebra.arrays import Array

from ..manifolds.geometries.geometry import Geometry
from ..manifolds.geometries.layout import Layout
from ..manifolds.points import AnyPoint, AnyVector
from ..problems.derivatives import Remembered


def has_free_units(geometry: Geometry) -> bool:
    """Whether the manifold stays the same if a row of Y, or an entry of a vector, is scaled."""
    return type(geometry.users_manifold) in (Euclidean, PSDFixedRank, PSDFixedRankComplex)


class Variables:
    """The user's point is the working point times `units`, entry by entry.

    Args:
        layout: That of the problem.
        units: For each factor, an array that broadcasts to its points, or None to leave it alone.
    """

    def __init__(self, layout: Layout, units: Sequence[Array | None] = ()) -> None:
        self.layout = layout
        self.units = list(units) or [None] * len(layout.geometries)
        self.are_the_users = all(each is None for each in self.units)
        # The same working point must give the same object, whose values others remember.
        self._users_point = Remembered[AnyPoint, AnyPoint](
            lambda point: layout.join(self._scaled(point, 1))
        )

    def users_point(self, point: AnyPoint) -> AnyPoint:
        return point if self.are_the_users else self._users_point(point)

    def working_point(self, point: AnyPoint) -> AnyPoint:
        return point if self.are_the_users else self.layout.join(self._scaled(point, -1))

    def working_gradient(self, gradient: AnyVector) -> AnyVector:
        if self.are_the_users:
            return gradient
        return self.layout.join_vector(self._scaled(gradient, 1))

    def _scaled(self, whole: AnyPoint | AnyVector, power: int) -> list[Array]:
        parts = zip(self.layout.split(whole), self.units, strict=True)
        return [part if unit is None else part * np.power(unit, power) for part, unit in parts]
