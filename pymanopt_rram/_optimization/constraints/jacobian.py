"""The Jacobian of the constraints in Y, from their gradients in X = YYᴴ.

Taken directly, it would cost a gradient for each entry at every step. But the gradient of an entry
in X is constant if the entry is linear, and often sparse. So those are kept, and taken again only
once they have changed.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import EPSILON

from ..manifolds.geometries.geometry import Geometry
from ..manifolds.geometries.gram import GramGeometry
from ..manifolds.geometries.layout import Layout
from ..manifolds.points import AnyPoint
from .function import BoundedFunction

# Gradients that are off by this share are taken again.
_OUTDATED = 1e-2


def as_columns(geometry: Geometry, part: Array) -> Array:
    """Y, or a vector as one column."""
    if isinstance(geometry, GramGeometry):
        return geometry.to_factor(part)
    return np.reshape(part, (-1, 1))


class WidePoint:
    """A point with a tiny identity beside each Y. The gradient there holds that in the matrix.

    Attributes:
        centre: The point as it is.
        point: The wide one.
        columns: Each factor of `centre`, as from `as_columns`.
    """

    def __init__(self, layout: Layout, centre: AnyPoint) -> None:
        self.layout, self.centre = layout, centre
        parts = layout.split(centre)
        self.columns = list(map(as_columns, layout.geometries, parts))
        self._sizes = [EPSILON**0.5 * (np.linalg.norm(y) or 1.0) for y in self.columns]
        for index, geometry in enumerate(layout.geometries):
            if isinstance(geometry, GramGeometry):
                y, size = self.columns[index], self._sizes[index]
                parts[index] = geometry.from_factor(np.hstack([y, size * np.eye(len(y))]))
        self.point = layout.join(parts)

    def in_matrices(self, gradient: Sequence[Array]) -> list[Array]:
        """From the gradient at the wide point: twice that in each X, and that in each vector."""
        found = list(map(as_columns, self.layout.geometries, gradient))
        for index in self.layout.low_rank:
            found[index] = found[index][:, -len(found[index]) :] / self._sizes[index]
        return found


class Jacobians:
    """Those of the constraints of one run."""

    def __init__(self) -> None:
        # For each function and factor, the entries' gradients in the matrix, one above another.
        self._stacks: dict[BoundedFunction, list[scipy.sparse.csr_array]] = {}

    def of(self, function: BoundedFunction, wide: WidePoint) -> list[Array]:
        """For each factor, the gradient of each entry, shaped as (entry, row, column)."""
        if function in self._stacks:
            known = self._from_stacks(function, wide)
            if _still_holds(known, function, wide):
                return known
        by_entry = []
        for index in range(function.size):
            weights = np.zeros(function.size)
            weights[index] = 1
            by_entry.append(wide.in_matrices(function.euclidean_gradient(wide.point, weights)))
        by_factor = zip(*by_entry, strict=True)
        self._stacks[function] = [scipy.sparse.csr_array(np.vstack(each)) for each in by_factor]
        return self._from_stacks(function, wide)

    def _from_stacks(self, function: BoundedFunction, wide: WidePoint) -> list[Array]:
        jacobians = []
        for index, (stack, y) in enumerate(zip(self._stacks[function], wide.columns, strict=True)):
            rows = stack @ y if index in wide.layout.low_rank else stack.toarray()
            jacobians.append(rows.reshape(function.size, *y.shape))
        return jacobians


def _still_holds(jacobians: Sequence[Array], function: BoundedFunction, wide: WidePoint) -> bool:
    """Compares the gradient of a random sum, in which the entries count alike."""
    lengths = np.sqrt(sum(np.sum(np.abs(each) ** 2, axis=(1, 2)) for each in jacobians))
    weights = np.random.default_rng(0).standard_normal(function.size)
    weights /= np.where(lengths > EPSILON**0.75 * lengths.max(), lengths, lengths.max() or 1.0)
    gradient = function.euclidean_gradient(wide.centre, weights)
    found = list(map(as_columns, wide.layout.geometries, gradient))
    errors = [np.tensordot(weights, a, 1) - b for a, b in zip(jacobians, found, strict=True)]
    error, size = (sum(np.linalg.norm(part) ** 2 for part in each) for each in (errors, found))
    return bool(error <= _OUTDATED**2 * size)
