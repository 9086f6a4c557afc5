"""A problem as a function of one of its factors, with the others held."""

import copy
from typing import Self

from pymanopt_rram._support.algebra.arrays import Array

from ..manifolds.fixed_rank import AdaptiveFixedRankEmbedded, Ambient, at_rank
from ..manifolds.geometries.layout import Layout
from ..manifolds.geometries.scales import Scales
from ..manifolds.points import AnyPoint, AnyVector, Point, TangentVector, rank_zero
from ..optimizers.protocols import Cost
from .derivatives import UserFunctions
from .rank_problem import ROUGH, Factor, MatrixProblem, NormalPart


class FactorProblem:
    """The `Restriction` of a problem to the factor at `index` of `point`."""

    def __init__(self, user: UserFunctions, layout: Layout, point: AnyPoint, index: int) -> None:
        self._user, self._layout, self._point, self._index = user, layout, point, index
        self.part = layout.split(point)[index]
        self.manifold = layout.geometries[index].manifold_of(self.part)
        self.is_riemannian, self.products = user.is_riemannian, user.products

    def whole(self, part: AnyPoint) -> AnyPoint:
        return self._layout.with_part(self._point, self._index, part)

    def cost(self, point: AnyPoint) -> float:
        return self._user.cost(self.whole(point))

    def given_gradient(self, point: AnyPoint) -> Ambient:
        return self._user.given_gradient(self.whole(point))[self._index]

    def riemannian_gradient(self, point: AnyPoint) -> AnyVector:
        return self._layout.split(self._user.riemannian_gradient(self.whole(point)))[self._index]

    def preconditioner(self, point: AnyPoint, vector: AnyVector) -> AnyVector:
        return vector


class FactorMatrixProblem(MatrixProblem):
    """The same for a low-rank factor in the form `(u, s, vt)`, whatever its manifold."""

    def __init__(
        self, user: UserFunctions, layout: Layout, point: AnyPoint, index: int, scales: Scales
    ) -> None:
        self._user = user
        self._problem = problem = FactorProblem(user, layout, point, index)
        self._geometry = geometry = layout.low_rank[index]
        self.preconditioner = problem.preconditioner
        self.scales, self.is_semidefinite = scales, geometry.is_semidefinite
        is_zero = geometry.is_zero(problem.part)
        self.svd = rank_zero(geometry.shape) if is_zero else geometry.to_svd(problem.part)
        self.manifold = problem.manifold
        if self.is_semidefinite:
            self.manifold = AdaptiveFixedRankEmbedded(
                *geometry.shape, geometry.rank_of(problem.part)
            )

    def as_factor(self, weight: float) -> Factor:
        """`weight` is the factor's, as in `Scales.weights`."""
        unit = self._geometry.gradient_unit(self.svd) / weight**0.5
        return Factor(self, self.svd, self.whole, unit)

    def whole(self, svd: Point) -> AnyPoint:
        part = self._problem.part if svd is self.svd else self._geometry.from_svd(svd)
        return self._problem.whole(part)

    def with_rank(self, rank: int) -> Self:
        sibling = copy.copy(self)
        sibling.manifold = at_rank(self.manifold, rank)
        return sibling

    @property
    def cost(self) -> Cost:
        return lambda point: self._user.cost(self.whole(point))

    def riemannian_gradient(self, point: Point) -> TangentVector:
        return self._geometry.matrix_gradient(self._problem, point)

    def normal_part(
        self, point: Point, count: int, needed: float = 0.0, accuracy: float = ROUGH
    ) -> NormalPart:
        return self._geometry.normal_part(self._problem, point, count, needed, accuracy)

    def normal_slope(self, point: Point, w: Array, d: Array, yt: Array) -> float:
        return float(self._geometry.slopes(self._problem, point, w, yt) @ d)

    def has_slope_at_zero(self) -> bool:
        return self._geometry.has_slope_at_zero(self._problem)
