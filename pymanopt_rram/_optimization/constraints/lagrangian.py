"""The augmented Lagrangian: the cost plus the terms of the constraints, at any rank."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import pymanopt

from ..manifolds.points import AnyPoint, AnyVector
from ..optimizers.protocols import Cost
from ..problems.any_rank import AnyRankProblem
from ..problems.derivatives import Remembered, UserFunctions
from .term import Term


class Lagrangian(AnyRankProblem):
    """As `AnyRankProblem`, for the user's cost and these terms. Each round has its own."""

    def __init__(
        self,
        objective: UserFunctions,
        terms: Sequence[Term],
        may_grow: bool,
        may_shrink: bool,
        deadline: float,
    ) -> None:
        self.objective, self.terms, self._has_cost = objective, terms, True
        self._smooth_around = Remembered(self._smoothed)
        total = _Sum(objective, terms, has_cost=True)
        super().__init__(total, objective.layout.bound, may_grow, may_shrink, deadline)

    def with_terms(self, terms: Sequence[Term], has_cost: bool = True) -> Self:
        """The Lagrangian of other multipliers or penalties; or those terms without the cost."""
        other = self.with_cost(_Sum(self.objective, terms, has_cost))
        other.terms, other._has_cost = terms, has_cost
        other._smooth_around = Remembered(other._smoothed)
        return other

    def shown_cost(self, point: AnyPoint, cost: float) -> float:
        return self.objective.cost(point)

    def measure(self, point: AnyPoint, with_rounding: bool, finely: bool) -> None:
        AnyRankProblem.measure(self._smooth_around(point), point, with_rounding, finely)

    def riemannian_hessian(self, point: AnyPoint, tangent_vector: AnyVector) -> AnyVector:
        return AnyRankProblem.riemannian_hessian(self._smooth_around(point), point, tangent_vector)

    def _smoothed(self, point: AnyPoint) -> Self:
        """A bound that turns active would pass for rounding in a difference of gradients."""
        smooth = self.with_terms([term.smooth_around(point) for term in self.terms], self._has_cost)
        smooth.user.cost.keep(point, self.cost(point))
        smooth.user.riemannian_gradient.keep(point, self.riemannian_gradient(point))
        return smooth


class _Sum(pymanopt.Problem):
    """Each part may have its own form of gradient, so the sum has the Riemannian one."""

    def __init__(self, objective: UserFunctions, terms: Sequence[Term], has_cost: bool) -> None:
        self._objective, self._terms, self._has_cost = objective, terms, has_cost
        problem = objective.problem
        unused = pymanopt.function.numpy(problem.manifold)(lambda *point: 0.0)
        super().__init__(problem.manifold, unused, preconditioner=problem.preconditioner)

    @property
    def cost(self) -> Cost:
        return self._total

    def _total(self, point: AnyPoint) -> float:
        own = self._objective.cost(point) if self._has_cost else 0.0
        return own + sum(term.cost(point) for term in self._terms)

    def riemannian_gradient(self, point: AnyPoint) -> AnyVector:
        if self._has_cost:
            total = self._objective.tangent_gradient(point)
        else:
            total = self._objective.layout.zero_vector(point)
        for term in self._terms:
            if np.any(weights := term.next_multipliers(point)):
                total = total + term.function.gradient(point, weights)
        return total
