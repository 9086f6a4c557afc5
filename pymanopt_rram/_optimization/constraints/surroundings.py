"""Moves from a point in which each factor counts for its size, whatever its units."""

import math
from functools import partial

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..manifolds.geometries.geometry import seeded
from ..manifolds.geometries.layout import Layout
from ..manifolds.points import AnyPoint, AnyVector

# How far to move from a point to reach a typical one of its size.
_TYPICAL_MOVE = 0.5


class Surroundings:
    """The points around `point`, whose factors have these `sizes`."""

    def __init__(self, layout: Layout, point: AnyPoint, sizes: Array) -> None:
        self._layout, self.point, self._sizes = layout, point, sizes.tolist()

    def typical(self, seed: int, further: float = 0.0) -> AnyPoint:
        """A random point nearby, at which no gradient vanishes by accident.

        `further` lengthens the move to it by that share.
        """
        parts = []
        for index, (geometry, x) in enumerate(self._layout.by_factor(self.point)):
            manifold = geometry.manifold_of(x)
            if manifold.dim:
                draw = partial(manifold.random_tangent_vector, x)
                length = (1 + further) * _TYPICAL_MOVE * self._sizes[index]
                x = manifold.retraction(x, length * seeded(draw, seed + 1000 * index))
            parts.append(x)
        return self._layout.join(parts)

    def slope(self, gradient: AnyVector) -> float:
        """How much a function with that gradient can change over a move as large as the point."""
        parts = self._layout.by_factor(self.point, gradient)
        norms = [each.manifold_of(x).norm(x, part) for each, x, part in parts]
        return math.hypot(*np.multiply(norms, self._sizes))

    def uphill(self, gradient: AnyVector, share: float) -> AnyPoint:
        layout, step = self._layout, share / self.slope(gradient)
        parts = zip(layout.split(gradient), self._sizes, strict=True)
        move = layout.join_vector(step * size**2 * part for part, size in parts)
        return layout.manifold_of(self.point).retraction(self.point, move)
