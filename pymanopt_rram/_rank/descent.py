"""One inner run at a fixed rank, watched and ended from outside."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property

from pymanopt.optimizers import TrustRegions
from pymanopt.optimizers.optimizer import Optimizer

from .._algebra.arrays import Array
from .._algebra.factorisations import EPSILON
from .._manifold.points import Point, TangentVector
from .._optimizers.line_search import exact_step, minimise_along
from .._optimizers.protocols import Cost, Quadratic
from .._optimizers.pymanopt_internals import Run, obedient_copy, set_first_trial
from .._optimizers.stopping import Stop
from .gauge import Gauge
from .state import RankState


class Pause(Enum):
    """An end of an inner run that does not end the method."""

    PROGRESS = auto()  # The gradient has fallen enough to look at the rank again.
    BUDGET = auto()  # The run has had its iterations.
    GAP = auto()  # The reduction has a first cut to propose.
    CROSSING = auto()  # A singular value is on its way through zero.
    TRIAL_FITS = auto()
    TRIAL_HOPELESS = auto()


End = Stop | Pause
_ABOUT_THE_LAST_ITERATE = (
    Stop.RESIDUAL,
    Stop.GRADIENT,
    Stop.ROUNDING,
    Pause.GAP,
    Pause.CROSSING,
)
# Takes each iterate and the run's costs so far, and gives a reason to end the run or None.
Watcher = Callable[[RankState, list[float]], End | None]


@dataclass(frozen=True)
class Descent:
    """The outcome of an inner run: its best iterate, why it ended, and the cost of each iterate."""

    start: RankState
    state: RankState
    end: End
    costs: list[float]

    @property
    def recent_gain(self) -> float:
        """How far the cost has fallen in the later half of the run."""
        return min(self.costs[: len(self.costs) // 2 + 1]) - min(self.costs)

    def is_idle(self, cost_noise: float) -> bool:
        """Whether the run has lowered neither the cost nor, by half, the gradient."""
        start, state = self.start, self.state
        return (
            start.cost - state.cost <= cost_noise and state.gradient_norm > start.gradient_norm / 2
        )


def descend(
    optimizer: Optimizer, start: RankState, run: Run, gauge: Gauge, iterations: int, watch: Watcher
) -> Descent:
    """Run a copy of `optimizer` until `watch` gives a reason, or it finds no way down."""
    watched = _WatchedProblem(start, run, gauge, watch)
    inner = obedient_copy(optimizer, 2 * iterations + 30)
    set_first_trial(inner, watched.first_length)
    radii = _trust_radii(inner, watched) if isinstance(inner, TrustRegions) else {}
    try:
        result = inner.run(watched, initial_point=start.point, **radii)
    except _Ended as ended:
        (end,) = ended.args
        state = watched.last if end in _ABOUT_THE_LAST_ITERATE else watched.best
        return Descent(start, state, end, watched.costs)
    if not watched.has_given_gradient:
        raise needs_gradient(optimizer)
    met_nan = not math.isfinite(result.cost) or Stop.NAN_COST.value in result.stopping_criterion
    stop = Stop.NAN_COST if met_nan else Stop.LINE_SEARCH
    return Descent(start, watched.best, stop, watched.costs)


def needs_gradient(optimizer: Optimizer) -> TypeError:
    return TypeError(
        f"{optimizer} takes no gradient, and the rank is chosen by gradients. The inner optimizer "
        "must use them, as BarzilaiBorweinNonmonotone, ConjugateGradient and TrustRegions do"
    )


class _Ended(Exception):
    """Unwinds the inner optimizer. Its argument is the reason."""


class _WatchedProblem:
    """Stands in for the problem. An optimizer asks for the gradient once at each iterate.

    So any such optimizer can be recorded and stopped, with no help from its own loop.
    """

    def __init__(self, start: RankState, run: Run, gauge: Gauge, watch: Watcher) -> None:
        self._problem, self._run, self._gauge, self._watch = start.problem, run, gauge, watch
        self._priced = start.point, start.cost
        self.start = self.last = self.best = start
        self.costs = [start.cost]
        self.cost_noise = gauge.cost_noise
        self.has_given_gradient = False
        self.manifold = self._problem.manifold
        self.preconditioner = self._problem.preconditioner
        self.cost: Cost = self._cost
        if isinstance(self._problem.cost, Quadratic):
            self.cost = _WatchedQuadratic(self._cost, self._problem.cost.curvature)

    def _cost(self, point: Point) -> float:
        if point is not self._priced[0]:
            self._check_limits()
            self._run.cost_evaluations += 1
            self._priced = point, self._problem.cost(point)
        return self._priced[1]

    def riemannian_gradient(self, point: Point) -> TangentVector:
        self.has_given_gradient = True
        if point is self.last.point:
            return self._problem.riemannian_gradient(point)
        cost = self._cost(point)
        gradient = self._problem.riemannian_gradient(point)
        self._run.iterations += 1
        self.costs.append(cost)
        norm = float(self.manifold.norm(point, gradient))
        self.last = replace(
            self.last, point=point, cost=cost, gradient_norm=norm, iteration=self._run.iterations
        )
        if self._is_better(self.last, self.best):
            self.best = self.last
        if end := self._watch(self.last, self.costs):
            raise _Ended(end)
        return gradient

    def _is_better(self, state: RankState, other: RankState) -> bool:
        if abs(state.cost - other.cost) <= self.cost_noise:
            return state.gradient_norm <= other.gradient_norm
        return state.cost < other.cost and math.isfinite(state.gradient_norm)

    def riemannian_hessian(self, point: Point, tangent_vector: TangentVector) -> TangentVector:
        self._check_limits()
        return self._problem.riemannian_hessian(point, tangent_vector)

    def _check_limits(self) -> None:
        if stop := self._run.limit():
            raise _Ended(stop)

    def stopping_test(self, costs: Sequence[float], gradient_norm: float) -> None:
        """Never ends the run: its presence turns off an optimizer's default tolerances."""

    @cached_property
    def first_direction(self) -> tuple[TangentVector, float]:
        """The preconditioned gradient at the start, and how fast the cost rises along it."""
        point = self.start.point
        gradient = self._problem.riemannian_gradient(point)
        ascent = self.preconditioner(point, gradient)
        rate = float(self.manifold.inner_product(point, gradient, ascent))
        return (ascent, rate) if rate > 0 else (gradient, self.start.gradient_norm**2)

    def first_step(self) -> float:
        """The step that minimises the cost or, where rounding hides that, a typical one."""
        manifold, start = self.manifold, self.start
        ascent, rate = self.first_direction

        def cost_at(step: float) -> float:
            return self._cost(manifold.retraction(start.point, -step * ascent))

        if exact := exact_step(self.cost, manifold, start.point, ascent, -rate):
            return exact
        typical = (self._gauge.step or 1.0) * start.gradient_norm**2 / rate
        return minimise_along(cost_at, start.cost, -rate, typical, self.cost_noise) or typical

    def first_length(self) -> float:
        return self.first_step() * self.manifold.norm(self.start.point, self.first_direction[0])


@dataclass(frozen=True)
class _WatchedQuadratic:
    evaluate: Cost
    curvature: Callable[[Array, Array], float]

    def __call__(self, point: Point) -> float:
        return self.evaluate(point)


def _trust_radii(optimizer: TrustRegions, problem: _WatchedProblem) -> dict[str, float]:
    """Take the units out of a copy of `TrustRegions`, and give the radii to run it with."""
    cost = abs(problem.start.cost)
    # It allows for rounding as if no cost were below 1, and aims at the gradient's norm to the θ.
    allowance = max(optimizer.rho_regularization * cost, problem.cost_noise / EPSILON)
    optimizer.rho_regularization = allowance / max(cost, 1)
    optimizer.theta = 0.0
    # The radius is measured in the preconditioner's norm. It starts wide: an inner run is short.
    steepest_move = problem.first_step() * problem.first_direction[1] ** 0.5
    return {"Delta0": 16 * steepest_move, "Delta_bar": math.inf}
