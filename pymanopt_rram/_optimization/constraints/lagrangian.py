"""The augmented Lagrangian: the cost plus the terms of the constraints, at any rank."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pymanopt

from ..manifolds.points import AnyPoint, AnyVector
from ..optimizers.protocols import Cost
from ..problems.any_rank import AnyRankProblem
from ..problems.derivatives import UserFunctions
from .term import Term


class Lagrangian(AnyRankProblem):
    """As `AnyRankProblem`, for the user's cost and these terms."""

    negligible_share = 1e-5

    def __init__(
        self,
        objective: UserFunctions,
        terms: Sequence[Term],
        may_grow: bool,
        may_shrink: bool,
    ) -> None:
        self._objective, self._terms = objective, terms
        super().__init__(_Sum(objective, terms), objective.layout.bound, may_grow, may_shrink)

    def forget_values(self) -> None:
        """To be called when a multiplier or a penalty has changed."""
        self.user.cost.forget()
        self.user.riemannian_gradient.forget()

    def shown_cost(self, point: AnyPoint, cost: float) -> float:
        return self._objective.cost(point)

    def size_of_cost(self, point: AnyPoint, cost: float) -> float:
        terms = (np.abs(term.multipliers) @ np.abs(term.values(point)) for term in self._terms)
        return abs(cost) + float(sum(terms))

    def measure(self, point: AnyPoint, with_rounding: bool) -> None:
        with self._smooth_around(point):
            super().measure(point, with_rounding)

    def riemannian_hessian(self, point: AnyPoint, tangent_vector: AnyVector) -> AnyVector:
        with self._smooth_around(point):
            return super().riemannian_hessian(point, tangent_vector)

    @contextmanager
    def _smooth_around(self, point: AnyPoint) -> Iterator[None]:
        """A bound that turns active would pass for rounding in a difference of gradients."""
        for term in self._terms:
            term.hold_active_set(point)
        try:
            yield
        finally:
            for term in self._terms:
                term.hold_active_set(None)


class _Sum(pymanopt.Problem):
    """Each part may have its own form of gradient, so the sum has the Riemannian one."""

    def __init__(self, objective: UserFunctions, terms: Sequence[Term]) -> None:
        self._objective, self._terms, problem = objective, terms, objective.problem
        unused = pymanopt.function.numpy(problem.manifold)(lambda *point: 0.0)
        super().__init__(problem.manifold, unused, preconditioner=problem.preconditioner)

    @property
    def cost(self) -> Cost:
        return lambda x: self._objective.cost(x) + sum(term.cost(x) for term in self._terms)

    def riemannian_gradient(self, point: AnyPoint) -> AnyVector:
        total = self._objective.tangent_gradient(point)
        for term in self._terms:
            if np.any(weights := term.next_multipliers(point)):
                total = total + term.gradient(point, weights)
        return total
