"""One inner run at a fixed rank, watched and ended from outside."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pymanopt.optimizers.optimizer import Optimizer

from .._manifold.points import Point
from .._optimizers.line_search import best_step
from .._optimizers.pymanopt_internals import Run, obedient_copy
from .._optimizers.stopping import Stop
from .state import RankState

# Takes each iterate and the run's costs so far, and gives a reason to end the run or None.
Watcher = Callable[[RankState, list[float]], Any]


class _Ended(Exception):
    """Unwinds the inner optimizer. Its argument is the reason."""


class _WatchedProblem:
    """Stands in for the problem. An optimizer asks for the gradient once at each iterate.

    So any Pymanopt optimizer can be recorded and stopped, with no help from its own loop.
    """

    def __init__(self, start: RankState, run: Run, watch: Watcher) -> None:
        self._problem, self._run, self._watch = start.problem, run, watch
        self._priced = start.point, start.cost
        self._costs = [start.cost]
        self.last = self.best = start
        self.manifold = self._problem.manifold
        self.preconditioner = self._problem.preconditioner
        self.cost = _WatchedCost(self._cost, self._problem.cost)

    def _cost(self, point: Any) -> float:
        if point is not self._priced[0]:
            if stop := self._run.limit():
                raise _Ended(stop)
            self._run.cost_evaluations += 1
            self._priced = point, self._problem.cost(point)
        return self._priced[1]

    def riemannian_gradient(self, point: Any) -> Any:
        if point is self.last.point:
            return self._problem.riemannian_gradient(point)
        cost = float(self._cost(point))
        gradient = self._problem.riemannian_gradient(point)
        self._run.iterations += 1
        self._costs.append(cost)
        norm = float(self.manifold.norm(point, gradient))
        self.last = replace(
            self.last, point=point, cost=cost, gradient_norm=norm, iteration=self._run.iterations
        )
        if cost <= self.best.cost and math.isfinite(norm):
            self.best = self.last
        if reason := self._watch(self.last, self._costs):
            raise _Ended(reason)
        return gradient

    def riemannian_hessian(self, point: Any, tangent_vector: Any) -> Any:
        if stop := self._run.limit():
            raise _Ended(stop)
        return self._problem.riemannian_hessian(point, tangent_vector)

    def stopping_test(self, costs: Any, gradient_norm: float) -> None:
        """Never ends the run: its presence turns off an optimizer's default tolerances."""


class _WatchedCost:
    def __init__(self, evaluate: Callable[[Point], float], original: Any) -> None:
        self._evaluate = evaluate
        self.curvature = getattr(original, "curvature", None)

    def __call__(self, point: Point) -> float:
        return self._evaluate(point)


def descend(
    optimizer: Optimizer, start: RankState, run: Run, iterations: int, watch: Watcher
) -> tuple[RankState, Any]:
    """Run a copy of `optimizer` until `watch` gives a reason, and return the best iterate and it.

    If the optimizer ends by itself, it has found no way down.
    """
    watched = _WatchedProblem(start, run, watch)
    inner = obedient_copy(optimizer, 2 * iterations + 30, lambda: _first_step_length(start))
    try:
        result = inner.run(watched, initial_point=start.point)
    except _Ended as ended:
        (reason,) = ended.args
        return watched.last if reason in (Stop.RESIDUAL, Stop.GRADIENT) else watched.best, reason
    met_nan = not math.isfinite(result.cost) or Stop.NAN_COST.value in result.stopping_criterion
    return watched.best, Stop.NAN_COST if met_nan else Stop.LINE_SEARCH


def _first_step_length(state: RankState) -> float:
    problem, norm = state.problem, state.gradient_norm
    direction = -problem.riemannian_gradient(state.point)
    return norm * best_step(
        problem.cost, problem.manifold, state.point, direction, state.cost, -norm * norm
    )
