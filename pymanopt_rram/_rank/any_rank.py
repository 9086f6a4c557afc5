"""An ordinary Pymanopt problem, made to work at every rank."""

import copy
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pymanopt

from .._algebra.arrays import Array
from .._algebra.factorisations import EPSILON
from .._manifold.fixed_rank import (
    Ambient,
    at_rank,
    dimensions,
    is_by_factor,
    weingarten_from_products,
)
from .._manifold.points import Point, TangentVector
from .._optimizers.pymanopt_internals import supplied_euclidean_hessian, was_supplied
from .gauge import Gauge
from .normal_space import NormalSpace
from .protocols import NormalPart
from .state import RankState
from .user_code import AnyRankMap, UserGradient

# Enough for the gradient at an iterate to outlast those at the points nudged from it.
_GRADIENTS_KEPT = 3


@dataclass
class _Memory:
    """What the problems at all ranks of one run share."""

    gauge: Gauge = field(default_factory=Gauge)
    gradients: dict[int, tuple[Point, TangentVector]] = field(default_factory=dict)


class AnyRankProblem:
    """The `RankProblem` of a cost of `(u, s, vt)`, for one run of the wrapper."""

    def __init__(self, problem: pymanopt.Problem) -> None:
        self.manifold = at_rank(problem.manifold, dimensions(problem.manifold)[2])
        self.user_gradient = UserGradient(problem)
        self.normal_space = NormalSpace(self.user_gradient, problem.manifold)
        self._problem, self._memory = problem, _Memory()
        self._preconditioner = AnyRankMap(problem.preconditioner, "preconditioner", problem)
        self._hessian = None
        if was_supplied(problem, "riemannian_hessian"):
            self._hessian = AnyRankMap(problem.riemannian_hessian, "Hessian", problem)

    def with_rank(self, rank: int) -> Self:
        sibling = copy.copy(self)
        sibling.manifold = at_rank(self._problem.manifold, rank)
        return sibling

    def measure(self, state: RankState) -> Gauge:
        """Gauge the problem at `state`. The preconditioner and the Hessian then go by that."""
        self._memory.gauge = Gauge.at(state)
        return self._memory.gauge

    def cost(self, point: Point) -> float:
        # A search may try steps so long that the cost overflows. It then backs off.
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            return float(self._problem.cost(point))

    def riemannian_gradient(self, point: Point) -> TangentVector:
        known = self._memory.gradients
        # An entry holds on to its point, so that no other can have that id.
        entry = known.pop(id(point), None)
        if entry is None:
            entry = point, self._convert(point, self.user_gradient(point))
        known[id(point)] = entry
        if len(known) > _GRADIENTS_KEPT:
            del known[next(iter(known))]
        return entry[1]

    def _convert(self, point: Point, gradient: Ambient) -> TangentVector:
        if self.user_gradient.is_riemannian:
            return self.manifold.to_tangent_space(point, TangentVector(*gradient))
        return TangentVector(*self.manifold.euclidean_to_riemannian_gradient(point, gradient))

    def preconditioner(self, point: Point, vector: TangentVector) -> TangentVector:
        """The user's if there is one, else one that evens out the stiffness of small values."""
        result = self._preconditioner(point, vector)
        pull, gauge = self.normal_space.pull, self._memory.gauge
        if result is not vector or pull <= gauge.gradient_noise:
            return result
        return _softened(point[1], vector, stiff_below=pull * gauge.step)

    def riemannian_hessian(self, point: Point, tangent_vector: TangentVector) -> TangentVector:
        """The user's in either form, else a finite difference: Pymanopt derives none here."""
        if self._hessian is not None:
            return self._hessian(point, tangent_vector)
        if was_supplied(self._problem, "euclidean_hessian"):
            return self._converted_hessian(point, tangent_vector)
        return self._difference_of_gradients(point, tangent_vector)

    def _converted_hessian(self, point: Point, vector: TangentVector) -> TangentVector:
        manifold = self.manifold
        ambient_vector = manifold.embedding(point, vector)
        product = supplied_euclidean_hessian(self._problem)(*point, *ambient_vector)
        if is_by_factor(product):  # It lacks the curvature of the factors' own constraints.
            return self._difference_of_gradients(point, vector)
        if not self.user_gradient.is_riemannian:
            gradient = self.user_gradient(point)
            if not is_by_factor(gradient):
                return manifold.euclidean_to_riemannian_hessian(point, gradient, product, vector)
        normal_products = self.normal_space.products(point, vector.Vp, vector.Up)
        curvature = weingarten_from_products(point, *normal_products)
        return manifold.projection(point, product) + curvature

    def _difference_of_gradients(self, point: Point, vector: TangentVector) -> TangentVector:
        manifold, gauge = self.manifold, self._memory.gauge
        length = manifold.norm(point, vector)
        if length == 0:
            return manifold.zero_vector(point)
        precision = gauge.gradient_noise / gauge.steepness if gauge.gradient_noise else EPSILON
        step = precision**0.5 * np.linalg.norm(point[1]) / length
        here = self.riemannian_gradient(point)
        moved = manifold.retraction(point, step * vector)
        return (manifold.transport(moved, point, self.riemannian_gradient(moved)) - here) / step

    def normal_part(self, point: Point, count: int, needed: float = 0.0) -> NormalPart:
        return self.normal_space.leading(point, count, needed)

    def normal_slope(self, point: Point, w: Array, d: Array, yt: Array) -> float:
        return float(self.normal_space.probe(point, w, yt.T).slopes @ d)


def _softened(s: Array, vector: TangentVector, stiff_below: float) -> TangentVector:
    """Shorten the moves that turn the directions of small singular values.

    Against a pull ν from a term in `s`, turning direction i adds ν/σᵢ to the curvature. That
    outweighs the cost's own for σᵢ below `stiff_below`.
    """
    up, middle, vp = vector
    alone = s / (s + stiff_below)
    pairs = (s + s[:, None]) / 2
    skew = (middle - middle.T) / 2
    held_back = skew * (stiff_below / (pairs + stiff_below))
    return TangentVector(up * alone, middle - held_back, vp * alone)
