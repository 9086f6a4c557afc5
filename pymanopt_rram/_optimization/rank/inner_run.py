"""One run of the inner optimizer at a fixed rank, watched and ended from outside."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property

import numpy as np
from pymanopt.optimizers import TrustRegions
from pymanopt.optimizers.optimizer import Optimizer

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import EPSILON

from ..manifolds.points import AnyPoint, AnyVector
from ..manifolds.product import distance
from ..optimizers.line_search import exact_step, minimise_along
from ..optimizers.protocols import Cost, Quadratic
from ..optimizers.pymanopt_internals import Run, obedient_copy, set_first_trial
from ..optimizers.stopping import Stop
from ..optimizers.subgradient import conjugate_subgradients
from .state import State, weighted_gradient_norm


class Pause(Enum):
    """An end of an inner run that does not end the method."""

    PROGRESS = auto()  # The gradient has fallen enough to look at the rank again.
    BUDGET = auto()  # The run has had its iterations.
    GAP = auto()  # The reduction has a first cut to propose.
    CROSSING = auto()  # A singular value is on its way through zero.
    TRIAL_FITS = auto()
    TRIAL_HOPELESS = auto()


End = Stop | Pause
_ABOUT_THE_LAST_ITERATE = Stop.RESIDUAL, Stop.GRADIENT, Stop.ROUNDING, Pause.GAP, Pause.CROSSING
# Takes each iterate and the run's costs so far, and gives a reason to end the run or None.
Watcher = Callable[[State, list[float]], End | None]


@dataclass(frozen=True)
class InnerRun:
    """The outcome: the best iterate, why the run ended, and the cost of each iterate."""

    state: State
    end: End
    costs: list[float]

    @property
    def recent_gain(self) -> float:
        """How far the cost has fallen in the later half of the run."""
        return min(self.costs[: len(self.costs) // 2 + 1]) - min(self.costs)


def run_inner(
    optimizer: Optimizer,
    arguments: Mapping[str, float],
    start: State,
    run: Run,
    iterations: int,
    watch: Watcher,
) -> InnerRun:
    """Run a copy of `optimizer` until `watch` gives a reason, or it finds no way down.

    At a kink no optimizer for smooth costs is reliable, so a subgradient method takes its place.
    """
    watched, scales = _WatchedProblem(start, run, watch), start.problem.scales
    try:
        if scales.has_kink:
            fall = scales.size * weighted_gradient_norm(start)
            gradient = start.problem.riemannian_gradient
            end = conjugate_subgradients(watched, gradient, start.point, fall)
            return InnerRun(watched.last, end, watched.costs)
        end = _run_to_its_end(obedient_copy(optimizer, 2 * iterations + 30), arguments, watched)
    except _Ended as ended:
        (end,) = ended.args
    state = watched.last if end in _ABOUT_THE_LAST_ITERATE else watched.best
    return InnerRun(state, end, watched.costs)


def _run_to_its_end(
    optimizer: Optimizer, arguments: Mapping[str, float], watched: "_WatchedProblem"
) -> Stop:
    set_first_trial(optimizer, watched.first_length)
    if isinstance(optimizer, TrustRegions):
        arguments = _without_units(optimizer, arguments, watched)
    # Pymanopt's optimizers divide by zero after a step that has failed.
    with np.errstate(divide="ignore", invalid="ignore"):
        result = optimizer.run(watched, initial_point=watched.start.point, **arguments)
    if not watched.has_given_gradient:
        raise needs_gradient(optimizer)
    met_nan = not math.isfinite(result.cost) or Stop.NAN_COST.value in result.stopping_criterion
    return Stop.NAN_COST if met_nan else Stop.LINE_SEARCH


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

    def __init__(self, start: State, run: Run, watch: Watcher) -> None:
        self._problem, self._run, self._watch = start.problem, run, watch
        self._priced = start.point, start.cost
        self.start = self.last = self.best = start
        self.costs = [start.cost]
        self.cost_noise = start.problem.scales.cost_noise
        self.has_given_gradient = False
        self.on_iterate: Callable[[State], None] = lambda state: None
        self.manifold = self._problem.manifold
        self.preconditioner = self._problem.preconditioner
        self.cost: Cost = self._cost
        if isinstance(self._problem.cost, Quadratic):
            self.cost = _WatchedQuadratic(self._cost, self._problem.cost.curvature)

    def _cost(self, point: AnyPoint) -> float:
        if point is not self._priced[0]:
            self._check_limits()
            self._run.cost_evaluations += 1
            self._priced = point, self._problem.cost(point)
        return self._priced[1]

    def riemannian_gradient(self, point: AnyPoint) -> AnyVector:
        self.has_given_gradient = True
        before = self.last
        if point is before.point:
            return self._problem.riemannian_gradient(point)
        cost = self._cost(point)
        gradient = self._problem.riemannian_gradient(point)
        self._run.iterations += 1
        self.costs.append(cost)
        norm = float(self.manifold.norm(point, gradient))
        self.last = replace(
            before, point=point, cost=cost, gradient_norm=norm, iteration=self._run.iterations
        )
        if self._is_better(self.last, self.best):
            self.best = self.last
        if end := self._watch(self.last, self.costs) or self._short_step(before.point, point):
            raise _Ended(end)
        self.on_iterate(self.last)
        return gradient

    def _short_step(self, before: AnyPoint, after: AnyPoint) -> Stop | None:
        run = self._run
        if run.step_size_is_given and distance(self.manifold, before, after) < run.min_step_size:
            return Stop.STEP
        return None

    def _is_better(self, state: State, other: State) -> bool:
        if abs(state.cost - other.cost) <= self.cost_noise:
            return state.gradient_norm <= other.gradient_norm
        return state.cost < other.cost and math.isfinite(state.gradient_norm)

    def riemannian_hessian(self, point: AnyPoint, tangent_vector: AnyVector) -> AnyVector:
        self._check_limits()
        return self._problem.riemannian_hessian(point, tangent_vector)

    def _check_limits(self) -> None:
        if stop := self._run.limit():
            raise _Ended(stop)

    def stopping_test(self, costs: Sequence[float], gradient_norm: float) -> None:
        """Never ends the run: its presence turns off an optimizer's default tolerances."""

    @cached_property
    def first_direction(self) -> tuple[AnyVector, float]:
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
        typical = (self._problem.scales.step or 1.0) * weighted_gradient_norm(start) ** 2 / rate
        return minimise_along(cost_at, start.cost, -rate, typical, self.cost_noise) or typical

    def first_length(self) -> float:
        return self.first_step() * self.manifold.norm(self.start.point, self.first_direction[0])


@dataclass(frozen=True)
class _WatchedQuadratic:
    evaluate: Cost
    curvature: Callable[[Array, Array], float]

    def __call__(self, point: AnyPoint) -> float:
        return self.evaluate(point)


def _without_units(
    optimizer: TrustRegions, arguments: Mapping[str, float], problem: _WatchedProblem
) -> dict[str, float]:
    """Take the units out of a copy of `TrustRegions`, and give the arguments to run it with."""
    # It allows for rounding as if no cost were below 1.
    cost = abs(problem.start.cost)
    allowance = max(optimizer.rho_regularization * cost, problem.cost_noise / EPSILON)
    optimizer.rho_regularization = allowance / max(cost, 1)

    # It solves its model to min(κ, ‖gradient‖^θ). We take that norm relative to the first.
    kappa, theta, optimizer.theta = optimizer.kappa, optimizer.theta, 0.0

    def aim(state: State) -> None:
        fall = min(state.gradient_norm / problem.start.gradient_norm, 1.0)
        optimizer.kappa = min(kappa, fall**theta)

    problem.on_iterate = aim

    # The radius is measured in the preconditioner's norm. It starts wide: an inner run is short.
    widest = arguments.get("Delta_bar", math.inf)
    steepest_move = problem.first_step() * problem.first_direction[1] ** 0.5
    return {"Delta0": min(16 * steepest_move, widest), "Delta_bar": widest, **arguments}
