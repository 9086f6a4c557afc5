"""An ordinary Pymanopt problem, made to work at every rank."""

import copy
import math
from dataclasses import dataclass
from typing import Self

import pymanopt

from pymanopt_rram._support.algebra.factorisations import EPSILON

from ..manifolds.geometries.layout import Layout
from ..manifolds.geometries.scales import Scales
from ..manifolds.points import AnyPoint, AnyVector
from ..optimizers.pymanopt_internals import supplied_euclidean_hessian, was_supplied
from .checks import check_problem
from .derivatives import AnyRankMap, Remembered, UserFunctions, held_at_zero
from .factor import FactorMatrixProblem, FactorProblem
from .rank_problem import Factor, Rank
from .start import Starts


@dataclass
class _Measured:
    """The scales last measured, which the problems at all ranks of one run share."""

    factors: list[Scales]
    whole: Scales = Scales()  # noqa: RUF009 (it is frozen)


class AnyRankProblem:
    """The `RankProblem` of a user's cost, for one run of the wrapper.

    Args:
        problem: The user's problem. It is left as it is.
        max_rank: The rank bound. By default it is the manifold's.
        may_grow: Whether the rank can rise.
        may_shrink: Whether it can fall.
    """

    def __init__(
        self,
        problem: pymanopt.Problem,
        max_rank: Rank | None = None,
        may_grow: bool = True,
        may_shrink: bool = True,
    ) -> None:
        self._problem, self.manifold = problem, problem.manifold
        self._layout = layout = Layout(problem.manifold)
        self._user = user = UserFunctions(problem, layout)
        check_problem(user, layout, rank_changes=may_grow or may_shrink)
        self.cost, self.riemannian_gradient = user.cost, user.riemannian_gradient
        self._given_gradient = Remembered(user.given_gradient)
        self._starts = Starts(user, layout, layout.bound(max_rank), may_grow, may_shrink)
        self._measured = _Measured([Scales()] * len(layout.geometries))
        self._preconditioner = AnyRankMap(problem.preconditioner, "preconditioner", layout)
        self._hessian = None
        if was_supplied(problem, "riemannian_hessian"):
            self._hessian = AnyRankMap(problem.riemannian_hessian, "Hessian", layout)

    def rank_of(self, point: AnyPoint) -> Rank:
        return self._layout.rank_of(point)

    def at_rank_of(self, point: AnyPoint) -> Self:
        sibling = copy.copy(self)
        sibling.manifold = self._layout.manifold_of(point)
        return sibling

    def factors(self, point: AnyPoint) -> list[Factor]:
        user, layout, scales = self._user, self._layout, self._measured.factors
        return [
            FactorMatrixProblem(user, layout, point, i, scales[i]).as_factor(self._weights[i])
            for i in layout.low_rank
        ]

    def start(self, given: AnyPoint, bound: Rank) -> tuple[AnyPoint, bool]:
        return (self._starts.own(), True) if given is None else self._starts.checked(given)

    def can_regrow(self, point: AnyPoint) -> bool:
        return self._starts.can_regrow(point)

    def across_zero(self, point: AnyPoint) -> AnyPoint:
        return self._starts.across_zero(point, self.scales)

    def without_crossings(self, point: AnyPoint, cost: float) -> AnyPoint:
        layout = self._layout
        parts, gradients = layout.split(point), layout.split(self.riemannian_gradient(point))
        for i, geometry in layout.low_rank.items():
            part = geometry.without_crossings(parts[i], gradients[i], self._measured.factors[i])
            if part is not None:
                cut = layout.with_part(point, i, part)
                if self.cost(cut) <= cost + self.scales.cost_noise:
                    return cut
        return None

    @property
    def scales(self) -> Scales:
        return self._measured.whole

    @property
    def _weights(self) -> tuple[float, ...]:
        return self.scales.weights or (1.0,) * len(self._layout.geometries)

    def measure(self, point: AnyPoint, with_rounding: bool) -> None:
        factors = []
        for index, (geometry, part) in enumerate(self._layout.by_factor(point)):
            problem = FactorProblem(self._user, self._layout, point, index)
            line = None if geometry.is_zero(part) else geometry.line(problem, part)
            factors.append(Scales.along(line, problem, part, with_rounding) if line else Scales())
        self._measured.factors = factors
        self._measured.whole = Scales.of_product(factors) if self._layout.is_product else factors[0]

    def preconditioner(self, point: AnyPoint, vector: AnyVector) -> AnyVector:
        """The user's if there is one, else each geometry's, with a step length for each factor."""
        result = self._preconditioner(point, vector)
        if result is not vector:
            return result
        parts = []
        for i, (geometry, x, part) in enumerate(self._layout.by_factor(point, vector)):
            part = geometry.precondition(x, part, self._measured.factors[i])
            parts.append(self._weights[i] * part if self._layout.is_product else part)
        return self._layout.join_vector(parts)

    def riemannian_hessian(self, point: AnyPoint, tangent_vector: AnyVector) -> AnyVector:
        """The user's in either form, else a finite difference of gradients."""
        if self._hessian is not None:
            return self._hessian(point, tangent_vector)
        converted = None
        if was_supplied(self._problem, "euclidean_hessian"):
            converted = self._converted_hessian(point, tangent_vector)
        if converted is None:
            return self._difference_of_gradients(point, tangent_vector)
        return held_at_zero(self._layout, point, converted)

    def _converted_hessian(self, point: AnyPoint, vector: AnyVector) -> AnyVector:
        layout = self._layout
        ambient = layout.join(
            geometry.manifold_of(x).embedding(x, part)
            for geometry, x, part in layout.by_factor(point, vector)
        )
        products = supplied_euclidean_hessian(self._problem)(point, ambient)
        by_factor = layout.by_factor(
            point, vector, layout.join(self._given_gradient(point)), products
        )
        parts = [
            geometry.to_riemannian_hessian(FactorProblem(self._user, layout, point, i), *arguments)
            for i, (geometry, *arguments) in enumerate(by_factor)
        ]
        return None if any(part is None for part in parts) else layout.join_vector(parts)

    def _difference_of_gradients(self, point: AnyPoint, vector: AnyVector) -> AnyVector:
        manifold, scales = self.manifold, self.scales
        parts = zip(self._layout.by_factor(point, vector), self._weights, strict=True)
        lengths = [each.manifold_of(x).norm(x, part) / w**0.5 for (each, x, part), w in parts]
        if not any(lengths):
            return manifold.zero_vector(point)
        precision = scales.gradient_noise / scales.steepness if scales.gradient_noise else EPSILON
        step = precision**0.5 * (scales.size or 1.0) / math.hypot(*lengths)
        here = self.riemannian_gradient(point)
        moved = manifold.retraction(point, step * vector)
        return (manifold.transport(moved, point, self.riemannian_gradient(moved)) - here) / step
