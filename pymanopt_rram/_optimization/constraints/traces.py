"""Bounds on the traces of the matrices, which a duality gap needs.

A manifold may fix a trace. Or some entries of the constraints may add up to a weighted trace, as
the trace itself and the diagonal do.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..manifolds.geometries.gram import GramGeometry
from ..manifolds.points import AnyPoint, Point
from .function import BoundedFunction
from .program import Program

# Two values agree if they differ by less than this share.
_AGREEMENT = 1e-9


@np.errstate(invalid="ignore")  # A constraint may be infinite at zero.
def trace_bounds(program: Program, point: AnyPoint) -> list[float] | None:
    """For each factor, a trace that no feasible matrix exceeds. `point` gives the size to try."""
    geometries = [each for each in program.layout.geometries if isinstance(each, GramGeometry)]
    if len(geometries) < len(program.layout.geometries):
        return None
    bounds = np.array([each.shape[0] if each.has_fixed_trace else np.inf for each in geometries])
    if not program.layout.has_fixed_trace:
        samples = _Samples(program, geometries, point)
        found = [each for each in map(samples.weighted_trace, program.functions_in_time()) if each]
        for each in *found, *([_sum_of(found)] if len(found) > 1 else []):
            bounds = np.minimum(bounds, each.bounds())
    return bounds.tolist() if np.isfinite(bounds).all() else None


class _WeightedTrace(NamedTuple):
    """At a feasible point, the sum of all `weights` times the diagonals is at most `limit`."""

    weights: list[Array]
    limit: float

    def bounds(self) -> Array:
        if any(each.min() < 0 for each in self.weights):
            return np.full(len(self.weights), np.inf)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = max(self.limit, 0.0) / np.array([each.min() for each in self.weights])
        return np.nan_to_num(ratios, nan=np.inf, posinf=np.inf)


def _sum_of(traces: Sequence[_WeightedTrace]) -> _WeightedTrace:
    by_factor = zip(*(each.weights for each in traces), strict=True)
    return _WeightedTrace(
        [np.sum(each, axis=0) for each in by_factor], sum(t.limit for t in traces)
    )


class _Samples:
    """Random points with given diagonals."""

    def __init__(
        self, program: Program, geometries: Sequence[GramGeometry], point: AnyPoint
    ) -> None:
        self._layout, self._geometries = program.layout, geometries
        self._rng = np.random.default_rng(0)
        self._rows = [
            float(np.linalg.norm(part)) / each.shape[0] ** 0.5
            for each, part in zip(geometries, program.layout.split(point), strict=True)
        ]
        self._zero, self._first, self._second = self._point(0), self._point(1), self._point(1)
        self._uneven = [self._point(size, is_even=False) for size in (1e-1, 1, 1e3)]

    def weighted_trace(self, function: BoundedFunction) -> _WeightedTrace | None:
        """The sum of the entries that depend on the diagonals alone, and limit them from above."""
        at_zero = function.evaluate(self._zero)
        rise = function.evaluate(self._first) - at_zero
        room = np.where(rise > 0, function.upper, function.lower) - at_zero
        difference = function.evaluate(self._second) - at_zero - rise
        is_diagonal = np.isfinite(room) & (np.abs(difference) < _AGREEMENT * np.abs(rise))
        if not is_diagonal.any():
            return None
        shares = np.divide(1, rise, out=np.zeros(function.size), where=is_diagonal)
        # The gradient of a weighted trace is twice each row of Y times its weight.
        gradient = self._layout.join(function.euclidean_gradient(self._first, shares))
        along, squares = (self._row_products(each, self._first) for each in (gradient, self._first))
        weights = [a / (2 * b) for a, b in zip(along, squares, strict=True)]
        for point in self._uneven:
            expected = float(sum(map(np.dot, weights, self._row_products(point, point))))
            found = shares[is_diagonal] @ (function.evaluate(point) - at_zero)[is_diagonal]
            if not abs(found - expected) <= 1e3 * _AGREEMENT * abs(expected):
                return None
        return _WeightedTrace(weights, float(shares[is_diagonal] @ room[is_diagonal]))

    def _row_products(self, a: AnyPoint, b: AnyPoint) -> list[Array]:
        parts = zip(self._geometries, self._layout.split(a), self._layout.split(b), strict=True)
        return [each.to_factor(x * y.conj()).real.sum(axis=1) for each, x, y in parts]

    def _point(self, size: float, is_even: bool = True) -> AnyPoint:
        parts = []
        for geometry, row in zip(self._geometries, self._rows, strict=True):
            rank = max(3, geometry.least_rank)
            real, imaginary = self._rng.standard_normal((2, geometry.shape[0], rank))
            y = real + 1j * imaginary if geometry.dtype is complex else real
            if geometry.has_fixed_trace:
                parts.append(geometry.from_svd(Point(y, np.ones(rank), y.T)))
            else:
                lengths = np.linalg.norm(y, axis=1, keepdims=True) if is_even else 1.0
                parts.append(size * row * y / lengths)
        return self._layout.join(parts)
