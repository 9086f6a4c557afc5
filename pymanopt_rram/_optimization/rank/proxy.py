"""Following one of Pymanopt's optimizers, which run to their own end, through a proxy problem."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pymanopt.optimizers import TrustRegions
from pymanopt.optimizers.optimizer import Optimizer

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import EPSILON

from ..manifolds.points import AnyPoint, AnyVector
from ..optimizers.protocols import Cost, Quadratic
from ..optimizers.pymanopt_internals import obedient_copy, set_first_trial
from ..optimizers.stepping import Iterate
from ..verdict.stop import Stop
from .inner_run import Descent, InnerRun
from .state import State


def follow_by_proxy(
    optimizer: Optimizer, arguments: Mapping[str, float], inner: InnerRun, iterations: int
) -> Descent:
    """Run a copy of `optimizer`. `inner` should end it within about so many iterations."""
    optimizer, proxy = obedient_copy(optimizer, 2 * iterations + 30), _Proxy(inner)
    set_first_trial(optimizer, proxy.first_length)
    if isinstance(optimizer, TrustRegions):
        arguments = _without_units(optimizer, arguments, inner, proxy)
    try:
        # Pymanopt's optimizers divide by zero after a step that has failed, and can overflow.
        with np.errstate(all="ignore"):
            result = optimizer.run(proxy, initial_point=inner.start.point, **arguments)
    except _Ended as ended:
        return inner.outcome(*ended.args)
    if not proxy.has_given_gradient:
        raise needs_gradient(optimizer)
    met_nan = not math.isfinite(result.cost) or Stop.NAN_COST.value in result.stopping_criterion
    return inner.outcome(Stop.NAN_COST if met_nan else Stop.LINE_SEARCH)


def needs_gradient(optimizer: Optimizer) -> TypeError:
    return TypeError(
        f"{optimizer} takes no gradient, and the rank is chosen by gradients. The inner optimizer "
        "must use them, as BarzilaiBorweinNonmonotone, ConjugateGradient and TrustRegions do"
    )


class _Ended(Exception):
    """Unwinds the inner optimizer. Its argument is the reason."""


class _Proxy:
    """Stands in for the problem, and takes each new point whose gradient is asked for an iterate.

    So any gradient-based optimizer can be recorded and stopped, with no help from its own loop.
    """

    def __init__(self, inner: InnerRun) -> None:
        self._inner, self._problem = inner, inner.start.problem
        self._last_counted = inner.start.point
        self.has_given_gradient = False
        self.on_iterate: Callable[[State], None] = lambda state: None
        self.manifold, self.preconditioner = inner.manifold, self._problem.preconditioner
        self.cost: Cost = self._cost
        if isinstance(self._problem.cost, Quadratic):
            self.cost = _CountedQuadratic(self._cost, self._problem.cost.curvature)

    def _cost(self, point: AnyPoint) -> float:
        if point is self._last_counted:  # The problem remembers this one.
            return self._problem.cost(point)
        self._check_limits()
        self._last_counted = point
        return self._inner.evaluate(point)

    def riemannian_gradient(self, point: AnyPoint) -> AnyVector:
        self.has_given_gradient = True
        if point is self._inner.last.point:
            return self._problem.riemannian_gradient(point)
        cost, gradient = self._cost(point), self._problem.riemannian_gradient(point)
        if end := self._inner.accept(point, cost, float(self.manifold.norm(point, gradient))):
            raise _Ended(end)
        self.on_iterate(self._inner.last)
        return gradient

    def riemannian_hessian(self, point: AnyPoint, tangent_vector: AnyVector) -> AnyVector:
        self._check_limits()
        return self._problem.riemannian_hessian(point, tangent_vector)

    def _check_limits(self) -> None:
        if stop := self._inner.run.limit():
            raise _Ended(stop)

    @cached_property
    def first(self) -> Iterate:
        return self._inner.iterate_at(self._inner.start.point, self._inner.start.cost)

    def first_length(self) -> float:
        first = self.first
        return self._inner.first_step(first) * self.manifold.norm(first.point, first.ascent)


@dataclass(frozen=True)
class _CountedQuadratic:
    evaluate: Cost
    curvature: Callable[[Array, Array], float]

    def __call__(self, point: AnyPoint) -> float:
        return self.evaluate(point)


def _without_units(
    optimizer: TrustRegions, arguments: Mapping[str, float], inner: InnerRun, proxy: _Proxy
) -> dict[str, float]:
    """Take the units out of a copy of `TrustRegions`, and give the arguments to run it with."""
    first = proxy.first
    # Pymanopt's allowance for rounding assumes a cost of at least 1. We scale it to this cost.
    allowance = max(optimizer.rho_regularization * abs(first.cost), inner.cost_noise / EPSILON)
    optimizer.rho_regularization = allowance / max(abs(first.cost), 1)

    # Pymanopt solves the model to min(κ, ‖gradient‖^θ). We divide that norm by the first one.
    kappa, theta, optimizer.theta = optimizer.kappa, optimizer.theta, 0.0

    def aim(state: State) -> None:
        fall = min(state.gradient_norm / first.gradient_norm, 1.0)
        optimizer.kappa = min(kappa, fall**theta)

    proxy.on_iterate = aim

    # The radius is measured in the preconditioner's norm. It starts wide: an inner run is short.
    widest = arguments.get("Delta_bar", math.inf)
    steepest_move = inner.first_step(first) * first.rate**0.5
    return {"Delta0": min(16 * steepest_move, widest), "Delta_bar": widest, **arguments}
