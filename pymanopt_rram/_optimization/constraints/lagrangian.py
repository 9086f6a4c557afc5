"""The augmented Lagrangian: the cost plus the terms of the constraints, at any rank."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Self

import numpy as np
import pymanopt

from ..manifolds.points import AnyPoint, AnyVector
from ..optimizers.protocols import Cost
from ..optimizers.stepping import Stepper
from ..problems.any_rank import AnyRankProblem
from ..problems.measuring import finds_kink
from .gauss_newton import GaussNewton, Operator
from .newton import damped_newton_steps, searched_step
from .program import Program
from .term import Term


class Lagrangian(AnyRankProblem):
    """As `AnyRankProblem`, for a program with these terms. Each round has its own.

    Attributes:
        has_cost: False if it is only the terms, whose minimum is the least violation.
    """

    def __init__(
        self,
        program: Program,
        terms: Sequence[Term],
        traces: list[float] | None,
        may_grow: bool,
        may_shrink: bool,
        deadline: float,
    ) -> None:
        self.program, self.terms, self.has_cost = program, terms, True
        self._smooth: tuple[AnyPoint, Self] | None = None
        total = _Sum(program, terms, has_cost=True)
        super().__init__(total, program.layout.bound, may_grow, may_shrink, deadline)
        if traces is not None:
            self._bound_traces(traces)
        self.gauss_newton = GaussNewton(self.layout, program.functions)

    def with_terms(self, terms: Sequence[Term], has_cost: bool = True) -> Self:
        """The Lagrangian of other multipliers or penalties; or those terms without the cost."""
        other = self.with_cost(_Sum(self.program, terms, has_cost))
        other.terms, other.has_cost, other._smooth = terms, has_cost, None
        return other

    @property
    def in_users_variables(self) -> Self:
        program = self.program.as_given or self.program
        if program is self.program:
            return self
        pairs = zip(self.terms, program.functions, strict=True)
        other = copy.copy(self)
        other.program = program
        return other.with_terms([replace(t, function=each) for t, each in pairs], self.has_cost)

    def duality_gap(self, point: AnyPoint, ceilings: Sequence[float | None]) -> float | None:
        """The plain Lagrangian lies below the cost at feasible points, and above its tangent."""
        if not self.has_cost or (gap := super().duality_gap(point, ceilings)) is None:
            return None
        parts = self.layout.by_factor(point, self.riemannian_gradient(point))
        along_the_point = sum(float(np.vdot(y, gradient).real) / 2 for _, y, gradient in parts)
        return max(gap + along_the_point - sum(t.plain_cost(point) for t in self.terms), 0.0)

    def has_kink_near(self, point: AnyPoint) -> bool:
        """The penalties are left out. Their curvature can hide a kink, or pass for one."""
        return finds_kink(self.layout, self._plain_around(point), point, self.scales)

    @property
    def steepness_of_cost(self) -> float:
        scales = self.scales
        return min(scales.steepness, self.terms[0].scale / scales.size) if scales.size else 0.0

    def shown_cost(self, point: AnyPoint, cost: float) -> float:
        return self.program.cost(point)

    def measure(self, point: AnyPoint, with_rounding: bool, finely: bool) -> None:
        AnyRankProblem.measure(self.smooth_around(point), point, with_rounding, finely)

    def riemannian_hessian(self, point: AnyPoint, tangent_vector: AnyVector) -> AnyVector:
        return AnyRankProblem.riemannian_hessian(self.smooth_around(point), point, tangent_vector)

    def second_order_steps(self, steepness: float, goal: float) -> Stepper:
        step = partial(searched_step, inverse_at=self._inverse_at, bending_at=self._bending_at)
        size = steepness * self.scales.step or 1.0
        return partial(damped_newton_steps, size=size, take_step=step)

    def smooth_around(self, point: AnyPoint) -> Self:
        """A bound that turns active would pass for rounding in a difference of gradients."""
        if self._smooth is None or self._smooth[0] is not point:
            terms = [term.smooth_around(point) for term in self.terms]
            smooth = self.with_terms(terms, self.has_cost)
            smooth.user.cost.keep(point, self.cost(point))
            smooth.user.riemannian_gradient.keep(point, self.riemannian_gradient(point))
            self._smooth = point, smooth
        return self._smooth[1]

    def _plain_around(self, point: AnyPoint) -> Cost:
        """The Lagrangian without penalties that has the same gradient at `point`."""
        weights = cache(lambda: [term.next_multipliers(point) for term in self.terms])

        def plain(other: AnyPoint) -> float:
            values = (function.evaluate(other) for function in self.program.functions)
            own = self.program.cost(other) if self.has_cost else 0.0
            return own + float(sum(map(np.dot, weights(), values)))

        return plain

    def _inverse_at(self, point: AnyPoint, shift: float) -> Operator:
        gradient = self.smooth_around(point).user.tangent_gradient
        inverse = self.gauss_newton.inverse(
            point, self.terms, gradient, self._plain_around(point), shift
        )
        return inverse or partial(self.preconditioner, point)

    def _bending_at(self, point: AnyPoint, move: AnyVector) -> AnyVector:
        """Jᵀρ times the part of the entries' change that is of second order in `move`."""
        total = self.layout.zero_vector(point)
        if not self.gauss_newton.is_possible:
            return total
        manifold = self.layout.manifold_of(point)
        ahead, behind = (manifold.retraction(point, sign * move) for sign in (1.0, -1.0))
        for term in self.terms:
            function = term.function
            mean = (function.evaluate(ahead) + function.evaluate(behind)) / 2
            bend = mean - function.values(point)
            if np.any(weights := term.penalties * bend * term.is_active(point)):
                total = total + function.gradient(point, weights)
        return total


class _Sum(pymanopt.Problem):
    """Each part may have its own form of gradient, so the sum has the Riemannian one."""

    def __init__(self, program: Program, terms: Sequence[Term], has_cost: bool) -> None:
        self._program, self._terms, self._has_cost = program, terms, has_cost
        problem = program.objective.problem
        unused = pymanopt.function.numpy(problem.manifold)(lambda *point: 0.0)
        super().__init__(problem.manifold, unused, preconditioner=problem.preconditioner)

    @property
    def cost(self) -> Cost:
        return self._total

    def _total(self, point: AnyPoint) -> float:
        self._program.check_time()
        own = self._program.cost(point) if self._has_cost else 0.0
        return own + sum(term.cost(point) for term in self._terms)

    def riemannian_gradient(self, point: AnyPoint) -> AnyVector:
        program = self._program
        program.check_time()
        total = (
            program.cost_gradient(point) if self._has_cost else program.layout.zero_vector(point)
        )
        for term in self._terms:
            if np.any(weights := term.next_multipliers(point)):
                total = total + term.function.gradient(point, weights)
        return total
