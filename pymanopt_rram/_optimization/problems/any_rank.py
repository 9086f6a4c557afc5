"""An ordinary Pymanopt problem, made to work at every rank."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Self

import numpy as np
import pymanopt

from pymanopt_rram._support.algebra.arrays import Array

from ..manifolds.geometries.gram import GramGeometry
from ..manifolds.geometries.layout import Rank
from ..manifolds.geometries.scales import Scales
from ..manifolds.points import AnyPoint, AnyVector
from ..manifolds.product import distance
from ..optimizers.newton import newton_steps
from ..optimizers.protocols import Cost
from ..optimizers.stepping import Stepper
from .checks import check_problem, error_at_other_ranks
from .derivatives import UserFunctions
from .factor import FactorView
from .hessian import AnyRankMap, Hessian
from .measuring import finds_kink, largest_error, measure_factors
from .rank_problem import Factor, WholeProblem
from .start import Starts
from .traits import fit_ranks_to_the_domain


@dataclass
class _Measured:
    """The scales last measured, which the problems at all ranks of one run share."""

    factors: list[Scales]
    whole: Scales = Scales()  # noqa: RUF009 (it is frozen)
    first_size: float = 0.0


class AnyRankProblem(WholeProblem[AnyPoint]):
    """A user's problem, for one run of the wrapper.

    Args:
        problem: The user's problem. It is left as it is.
        max_rank: The rank bound. By default it is the manifold's.
        may_grow: Whether the rank can rise.
        may_shrink: Whether it can fall.
        deadline: The `time.time()` by which a search for new directions must end.

    Attributes:
        jumps: Whether the cost jumps when the rank changes.
        traces: For each factor, a trace that no feasible matrix exceeds. None if one has no bound.
    """

    def __init__(
        self,
        problem: pymanopt.Problem,
        max_rank: Rank | None = None,
        may_grow: bool = True,
        may_shrink: bool = True,
        deadline: float = math.inf,
    ) -> None:
        self.user = user = UserFunctions(problem, max_rank, deadline)
        self.layout, self.manifold = user.layout, problem.manifold
        self.is_semidefinite = any(each.is_semidefinite for each in user.layout.low_rank.values())
        if rank_changes := may_grow or may_shrink:
            fit_ranks_to_the_domain(user)
        sample = check_problem(user, rank_changes)
        user.epsilon = sample.epsilon()
        can_probe = cache(lambda: rank_changes or not error_at_other_ranks(user))
        for index, geometry in user.layout.low_rank.items():
            geometry.can_probe = can_probe
            geometry.has_zero = geometry.has_zero and not sample.ignores_the_size_of(index)
        self.jumps = rank_changes and any(map(sample.jumps_with_the_rank_of, user.layout.low_rank))
        self._starts = Starts(user, may_grow, may_shrink)
        self._measured = _Measured([Scales()] * len(user.layout.geometries))
        self._preconditioner = AnyRankMap(problem.preconditioner, "preconditioner", user.layout)
        self._hessian = Hessian(user)
        self.traces: list[float] | None = None
        if user.layout.has_fixed_trace:
            self._bound_traces([each.shape[0] for each in user.layout.low_rank.values()])

    def _bound_traces(self, traces: list[float]) -> None:
        self.traces = traces
        for geometry in self.layout.geometries:
            assert isinstance(geometry, GramGeometry)
            geometry.bound_searches()

    def with_cost(self, problem: pymanopt.Problem) -> Self:
        """A cost that differs little from this one. It shares the scales, and is not checked."""
        other = copy.copy(self)
        other.user = self.user.with_problem(problem)
        other._starts, other._hessian = self._starts.with_user(other.user), Hessian(other.user)
        return other

    @property
    def cost(self) -> Cost:
        return self.user.cost

    def riemannian_gradient(self, point: AnyPoint) -> AnyVector:
        return self.user.riemannian_gradient(point)

    def riemannian_hessian(self, point: AnyPoint, tangent_vector: AnyVector) -> AnyVector:
        return self._hessian(point, tangent_vector, self.scales)

    def second_order_steps(self, steepness: float, goal: float) -> Stepper:
        """Newton's method for this problem. The arguments are those of `newton_steps`."""
        return partial(newton_steps, steepness=steepness, goal=goal)

    def preconditioner(self, point: AnyPoint, vector: AnyVector) -> AnyVector:
        """The user's if there is one, else each geometry's, with a step length for each factor."""
        result = self._preconditioner(point, vector)
        if result is not vector:
            return result
        parts = []
        for i, (geometry, x, part) in enumerate(self.layout.by_factor(point, vector)):
            part = geometry.precondition(x, part, self._measured.factors[i])
            parts.append(self.scales.weight_of(i) * part if self.layout.is_product else part)
        return self.layout.join_vector(parts)

    def rank_of(self, point: AnyPoint) -> Rank:
        return self.layout.rank_of(point)

    def at_rank_of(self, point: AnyPoint) -> Self:
        sibling = copy.copy(self)
        sibling.manifold = self.layout.manifold_of(point)
        return sibling

    def factors(self, point: AnyPoint) -> list[Factor]:
        scales, weight_of = self._measured.factors, self.scales.weight_of
        return [
            FactorView(self.user, point, i, scales[i]).as_factor(weight_of(i))
            for i in self.layout.low_rank
        ]

    def start(self, given: AnyPoint | None, bound: Rank) -> tuple[AnyPoint, bool]:
        return (
            (self._starts.own(bound), True) if given is None else self._starts.checked(given, bound)
        )

    @property
    def scales(self) -> Scales:
        return self._measured.whole

    @property
    def steepness_of_cost(self) -> float:
        """The steepness without any terms of ours."""
        return self.scales.steepness

    def measure(self, point: AnyPoint, with_rounding: bool, finely: bool) -> None:
        """Find out what counts as small near `point`. `finely` shows slight rounding too."""
        self._measured.factors = factors = measure_factors(self.user, point, with_rounding, finely)
        self._measured.whole = Scales.of_product(factors) if self.layout.is_product else factors[0]
        self._measured.first_size = self.first_size or self.scales.size

    @property
    def first_size(self) -> float:
        """The size of the first point of the run that was not zero."""
        return self._measured.first_size

    def largest_error(self, point: AnyPoint, normal: Sequence[Array | float]) -> float:
        """The largest error that the gradient, with its `normal` parts, shows in one variable."""
        by_position = dict(zip(self.layout.low_rank, normal, strict=False))
        return largest_error(self.user, point, self._hessian, self.scales, by_position)

    def relative_distance(self, a: AnyPoint, b: AnyPoint) -> float:
        """The most that any factor differs between two points of one rank, for its size."""
        parts = zip(self.layout.by_factor(a, b), self._measured.factors, strict=True)
        return max(
            distance(geometry.manifold_of(x), x, y) / scales.size if scales.size else 0.0
            for (geometry, x, y), scales in parts
        )

    def weighted_norm(self, point: AnyPoint, gradient_norm: float) -> float:
        if not self.scales.weights or not math.isfinite(gradient_norm):
            return gradient_norm
        parts = self.layout.by_factor(point, self.riemannian_gradient(point))
        norms = [each.manifold_of(x).norm(x, gradient) for each, x, gradient in parts]
        return math.hypot(*(np.sqrt(self.scales.weights) * norms))

    def duality_gap(self, point: AnyPoint, ceilings: Sequence[float | None]) -> float | None:
        """How far a convex cost can be above its minimum. `ceilings` are the normal parts'."""
        if self.traces is None:
            return None
        views = (
            FactorView(self.user, point, i, each) for i, each in enumerate(self._measured.factors)
        )
        slopes = map(FactorView.steepest_slope, views, ceilings)
        total = sum(trace * slope for trace, slope in zip(self.traces, slopes, strict=True))
        return total + self.scales.noise_in(self.cost(point))

    def has_kink_near(self, point: AnyPoint) -> bool:
        return self.scales.has_kink or finds_kink(self.layout, self.cost, point, self.scales)

    def can_regrow(self, point: AnyPoint) -> bool:
        """Whether the gradient would show a direction that has been cut by mistake."""
        return self._starts.can_regrow(point)

    def across_zero(self, point: AnyPoint) -> AnyPoint | None:
        """A better point with a factor moved to the zero matrix or away from it, if any."""
        return self._starts.across_zero(point, self.scales)

    def without_crossings(self, point: AnyPoint, cost: float) -> AnyPoint | None:
        """`point` less the values on their way through zero, if that costs at most `cost`."""
        layout = self.layout
        parts, gradients = layout.split(point), layout.split(self.riemannian_gradient(point))
        for i, geometry in layout.low_rank.items():
            part = geometry.without_crossings(parts[i], gradients[i], self._measured.factors[i])
            if part is not None:
                cut = layout.with_part(point, i, part)
                if self.cost(cut) <= cost + self.scales.cost_noise:
                    return cut
        return None
