"""Algorithm 1: gradient descent with Barzilai-Borwein steps and a non-monotone line search."""

import math
from itertools import count
from typing import Any, cast

from pymanopt.manifolds.manifold import Manifold

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import EPSILON
from pymanopt_rram._support.runtime.checks import check_range, positive_integer
from pymanopt_rram._support.runtime.naming import public

from ..manifolds.fixed_rank import AdaptiveFixedRankEmbedded
from ..manifolds.points import AnyPoint, AnyVector, Point, TangentVector
from ..manifolds.product import transport
from ..manifolds.retraction import Products
from ..manifolds.semidefinite import StableElliptope
from ..verdict.evidence import Doubt, Evidence
from ..verdict.stop import Stop
from .protocols import Problem, SelfContained, blas_limit_for
from .pymanopt_internals import BaseOptimizer, ConvergenceResult, Run
from .slowdown import has_only_slowed_down
from .stepping import CountedProblem, Iterate, Steps

_PAPER_STEP_BOUNDS = 1e-15, 1e15


@public
class BarzilaiBorweinNonmonotone(BaseOptimizer):
    """Riemannian gradient descent with Barzilai-Borwein steps, on any Pymanopt manifold.

    This is Algorithm 1 of Gao and Absil. The cost may rise from one iterate to the next, so a run
    that ends without converging returns the best point seen. The result is an `OptimizerResult`
    with the further attributes `converged` and `status`, as the wrapper's has.

    Args:
        sufficient_decrease: β, the share of the predicted decrease that a step must deliver.
        contraction_factor: δ, by which a refused step shrinks.
        memory: θ, the weight of past costs in the reference value. 0 is Armijo's monotone rule.
        step_bounds: The limits on γ, the trial step.
        max_backtracks: How often a step may shrink before the run ends.
        **optimizer_settings: Those of Pymanopt's `Optimizer`, such as `max_iterations` and
            `verbosity`. On a `CompletionProblem`, which has its own stopping tests,
            `min_gradient_norm` and `min_step_size` apply only if they are given.
    """

    def __init__(
        self,
        *,
        sufficient_decrease: float = 1e-4,
        contraction_factor: float = 0.1,
        memory: float = 0.85,
        step_bounds: tuple[float, float] = _PAPER_STEP_BOUNDS,
        max_backtracks: int = 30,
        **optimizer_settings: Any,
    ) -> None:
        super().__init__(**optimizer_settings)
        self._sufficient_decrease = check_range("sufficient_decrease", sufficient_decrease, 0, 1)
        self._contraction_factor = check_range("contraction_factor", contraction_factor, 0, 1)
        self._memory = check_range("memory", memory, 0, 1, closed=True)
        self._step_bounds = _checked_step_bounds(step_bounds)
        self._max_backtracks = positive_integer("max_backtracks", max_backtracks)

    def run(self, problem: Problem, *, initial_point: AnyPoint | None = None) -> ConvergenceResult:
        """Minimise from `initial_point`, else the problem's own start, else a random point."""
        if initial_point is None and isinstance(problem, SelfContained):
            initial_point = problem.initial_point()
        elif initial_point is None:
            initial_point = problem.manifold.random_point()
        run = Run(self, problem, {"memory": self._memory, "step_bounds": self._step_bounds})
        counted = CountedProblem(problem, run)
        with blas_limit_for(problem):
            start = counted.iterate_at(initial_point, counted.evaluate(initial_point))
            last, step_size, stop = _follow(start, self._steps(counted, start), run)
            evidence = _evidence_at(counted, last, stop)
        return ConvergenceResult(point=last.point, step_size=step_size, **run.finish(evidence))

    def _steps(self, problem: CountedProblem, now: Iterate) -> Steps:
        """Algorithm 1. The numbers are those of its steps."""
        step = problem.first_step(now)
        shortest, longest = self._bounds(problem, step)
        reference, weight = now.cost, 1.0  # c and q.
        for j in count(1):
            # 1, 3 and 4: step against the gradient, far enough below the reference value.
            found = self._backtrack(problem, now, min(max(step, shortest), longest), reference)
            if isinstance(found, Stop):
                yield found
                return
            before, (now, step, products) = now, found
            yield now
            # 5: the reference value is an average of the costs so far.
            weight = self._memory * weight + 1
            reference += (now.cost - reference) / weight
            # 2, for the next iteration.
            step = _barzilai_borwein_step(problem.manifold, before, now, step, products, j)

    def _bounds(self, problem: CountedProblem, first_step: float) -> tuple[float, float]:
        """The limits on γ. The default ones go by the problem's units, where those are known."""
        shortest, longest = self._step_bounds
        if problem.knows_units and self._step_bounds == _PAPER_STEP_BOUNDS:
            return shortest * first_step, longest * first_step
        return shortest, longest

    def _backtrack(
        self, problem: CountedProblem, now: Iterate, step: float, reference: float
    ) -> tuple[Iterate, float, Products | None] | Stop:
        """Shrink `step` until the cost falls far enough below the reference value."""
        # The step rule needs only gradients, so it can go on where rounding hides the decrease.
        reference += problem.cost_noise
        reference += 8 * EPSILON * abs(reference)
        only_nan, speed = True, now.rate / now.gradient_norm
        for _ in range(self._max_backtracks + 1):
            point, products = _move(problem.manifold, now, step)
            cost = problem.evaluate(point)
            if cost <= reference - self._sufficient_decrease * step * now.rate:
                return problem.iterate_at(point, cost, step * speed), step, products
            only_nan &= not math.isfinite(cost)
            step *= self._contraction_factor
            if only_nan and step * speed < problem.min_step_size:
                break
            if stop := problem.run.limit():
                return stop
        return Stop.NAN_COST if only_nan else Stop.LINE_SEARCH


def _checked_step_bounds(step_bounds: tuple[float, float]) -> tuple[float, float]:
    try:
        shortest, longest = map(float, step_bounds)
    except (TypeError, ValueError):
        raise TypeError(f"step_bounds must be two numbers, got {step_bounds!r}") from None
    return check_range("the lower of step_bounds", shortest, 0, longest), longest


def _evidence_at(problem: CountedProblem, last: Iterate, stop: Stop) -> Evidence:
    is_slow = stop is Stop.CHANGE and has_only_slowed_down(problem, last)
    if stop is Stop.CHANGE:  # A limit may have ended that check.
        stop = problem.run.limit() or stop
    doubt = Doubt.SLOWED_DOWN if is_slow else None
    return Evidence(stop, last.cost, last.gradient_norm, stop.is_tolerance, doubt)


def _follow(now: Iterate, steps: Steps, run: Run) -> tuple[Iterate, float, Stop]:
    """Take steps until a test ends the run. Gives the result, the last step's size, and why."""
    best, costs = now, [now.cost]
    while True:
        run.report(now.point, now.cost, now.gradient_norm)
        stop = run.tolerances.reached(costs, now.gradient_norm) or run.limit()
        if stop is None and now.step_size < run.min_step_size:
            stop = Stop.STEP
        if stop:
            return now if stop.is_tolerance else best, now.step_size, stop
        if isinstance(found := next(steps), Stop):
            return best, 0.0, found
        now = found
        costs.append(now.cost)
        run.iterations += 1
        if now.cost <= best.cost and math.isfinite(now.gradient_norm):
            best = now


def _move(manifold: Manifold, now: Iterate, step: float) -> tuple[AnyPoint, Products | None]:
    if isinstance(manifold, AdaptiveFixedRankEmbedded):
        return manifold._step(cast(Point, now.point), cast(TangentVector, now.ascent), -step)
    point = manifold.retraction(now.point, -step * now.ascent)
    if not isinstance(manifold, StableElliptope):
        return point, None
    # A transport only projects there, which changes a short step's products to second order.
    ascent = cast(Array, now.ascent)
    return point, lambda other: (now.rate, float(manifold.inner_product(point, ascent, other)))


def _barzilai_borwein_step(
    manifold: Manifold,
    before: Iterate,
    now: Iterate,
    step: float,
    products: Products | None,
    j: int,
) -> float:
    """The trial step after `step`: the long one if `j` is odd, else the short one.

    S, the last move, and K, the change of gradient, are never formed. Their inner products follow
    from the transported gradient: in the preconditioner's metric, and without the factor `step`.
    """

    def inner(a: AnyVector, b: AnyVector) -> float:
        return float(manifold.inner_product(now.point, a, b))

    def carry(vector: AnyVector) -> AnyVector:
        return transport(manifold, before.point, now.point, vector)

    plain = before.ascent is before.gradient and now.ascent is now.gradient
    if products:
        # The retraction gives these without a transport, which would cost more than the rest of
        # the step. That assumes that the step has changed neither the preconditioner nor `rate`.
        transported, overlap = products(now.gradient)
        s_s, mirrored = transported if plain else before.rate, overlap
    else:
        gradient = carry(before.gradient)
        ascent = gradient if plain else carry(before.ascent)
        s_s, overlap = inner(gradient, ascent), inner(ascent, now.gradient)
        mirrored = overlap if plain else inner(gradient, now.ascent)
    s_k, k_k = abs(s_s - overlap), s_s - overlap - mirrored + now.rate
    numerator, denominator = (s_s, s_k) if j % 2 else (s_k, k_k)
    if numerator > 0 and denominator > 0:
        return step * numerator / denominator
    return 10 * step  # The gradient has not changed above rounding, so look further.
