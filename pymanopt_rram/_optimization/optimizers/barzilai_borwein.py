"""Algorithm 1: gradient descent with Barzilai-Borwein steps and a non-monotone line search."""

import math
from dataclasses import dataclass
from typing import Any

from pymanopt.manifolds.manifold import Manifold

from pymanopt_rram._support.algebra.factorisations import EPSILON
from pymanopt_rram._support.runtime.checks import check_range, positive_integer
from pymanopt_rram._support.runtime.naming import public

from ..manifolds.fixed_rank import AdaptiveFixedRankEmbedded
from ..manifolds.points import AnyPoint, AnyVector
from ..manifolds.product import transport
from ..manifolds.retraction import Products
from .line_search import exact_step
from .protocols import Calibrated, HasStart, Problem, blas_limit_for
from .pymanopt_internals import BaseOptimizer, ConvergenceResult, Run
from .stopping import Stop

_PAPER_STEP_BOUNDS = 1e-15, 1e15


@dataclass(frozen=True)
class _Iterate:
    point: AnyPoint
    cost: float
    gradient: AnyVector
    ascent: AnyVector  # The preconditioned gradient. Steps go against it.
    gradient_norm: float
    rate: float  # The inner product of the two: how fast the cost falls.
    products: Products | None = None  # Of the last iterate's ascent, transported here.

    @classmethod
    def at(
        cls, problem: Problem, point: AnyPoint, cost: float, products: Products | None = None
    ) -> "_Iterate":
        if not math.isfinite(cost):
            return cls(point, cost, None, None, math.nan, math.nan)
        gradient = _scalable(problem.manifold, point, problem.riemannian_gradient(point))
        norm = float(problem.manifold.norm(point, gradient))
        ascent = _scalable(problem.manifold, point, problem.preconditioner(point, gradient))
        if ascent is not gradient:
            rate = float(problem.manifold.inner_product(point, gradient, ascent))
            if rate > 0:  # Else the preconditioner is not positive definite here.
                return cls(point, cost, gradient, ascent, norm, rate, products)
        return cls(point, cost, gradient, gradient, norm, norm * norm, products)


@public
class BarzilaiBorweinNonmonotone(BaseOptimizer):
    """Riemannian gradient descent with Barzilai-Borwein steps, on any Pymanopt manifold.

    This is Algorithm 1 of Gao and Absil. The cost may rise from one iterate to the next, so a run
    that ends without converging returns the best point seen. The result is an `OptimizerResult`
    with the further attribute `converged`.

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
        check_range("the lower of step_bounds", step_bounds[0], 0, step_bounds[1])
        self._step_bounds = step_bounds
        self._max_backtracks = positive_integer("max_backtracks", max_backtracks)

    def run(self, problem: Problem, *, initial_point: AnyPoint = None) -> ConvergenceResult:
        """Minimise from `initial_point`, else the problem's own start, else a random point."""
        if initial_point is None and isinstance(problem, HasStart):
            initial_point = problem.initial_point()
        elif initial_point is None:
            initial_point = problem.manifold.random_point()
        run = Run(self, problem, {"memory": self._memory, "step_bounds": self._step_bounds})
        run.cost_evaluations = 1
        with blas_limit_for(problem):
            start = _Iterate.at(problem, initial_point, float(problem.cost(initial_point)))
            last, step_size, stop = self._descend(problem, start, run)
        return ConvergenceResult(
            point=last.point,
            cost=last.cost,
            gradient_norm=last.gradient_norm,
            step_size=step_size,
            **run.finish(stop),
        )

    def _descend(self, problem: Problem, now: _Iterate, run: Run) -> tuple[_Iterate, float, Stop]:
        """Algorithm 1."""
        best, before, costs = now, None, [now.cost]
        reference, weight = now.cost, 1.0  # The paper's c and q.
        step = step_size = math.nan
        noise = problem.cost_noise if isinstance(problem, Calibrated) else 0.0
        while True:
            run.report(now.point, now.cost, now.gradient_norm)
            stop = run.converged(costs, now.gradient_norm) or run.limit()
            if stop is None and step_size < run.min_step_size:
                stop = Stop.STEP
            if stop:
                return now if stop.converged else best, step_size, stop

            if before is None:
                step = _first_step(problem, now)
                shortest, longest = self._bounds(problem, step)
            else:
                step = _barzilai_borwein_step(problem.manifold, before, now, step, run.iterations)
            step = min(max(step, shortest), longest)
            found = self._backtrack(problem, now, step, reference + noise, run)
            if isinstance(found, Stop):
                return best, 0.0, found
            before, (now, step) = now, found
            step_size = step * before.rate / before.gradient_norm

            weight = self._memory * weight + 1
            reference += (now.cost - reference) / weight
            costs.append(now.cost)
            run.iterations += 1
            if now.cost <= best.cost and math.isfinite(now.gradient_norm):
                best = now

    def _bounds(self, problem: Problem, first_step: float) -> tuple[float, float]:
        """The limits on γ. The default ones go by the problem's units, where those are known."""
        shortest, longest = self._step_bounds
        if isinstance(problem, Calibrated) and self._step_bounds == _PAPER_STEP_BOUNDS:
            return shortest * first_step, longest * first_step
        return shortest, longest

    def _backtrack(
        self, problem: Problem, now: _Iterate, step: float, reference: float, run: Run
    ) -> tuple[_Iterate, float] | Stop:
        """Shrink `step` until the cost falls far enough below the reference value."""
        # The step rule needs only gradients, so it can go on where rounding hides the decrease.
        only_nan, reference = True, reference + 8 * EPSILON * abs(reference)
        for _ in range(self._max_backtracks + 1):
            point, products = _move(problem.manifold, now, step)
            cost = float(problem.cost(point))
            run.cost_evaluations += 1
            if cost <= reference - self._sufficient_decrease * step * now.rate:
                return _Iterate.at(problem, point, cost, products), step
            only_nan &= not math.isfinite(cost)
            step *= self._contraction_factor
            too_short = step * now.rate / now.gradient_norm < run.min_step_size
            if too_short and only_nan:
                break
            if stop := run.limit():
                return stop
        return Stop.NAN_COST if only_nan else Stop.LINE_SEARCH


def _scalable(manifold: Manifold, point: AnyPoint, vector: AnyVector) -> AnyVector:
    """`vector` as the manifold's own type, if the user has given it as a plain sequence."""
    return manifold.zero_vector(point) + vector if type(vector) in (list, tuple) else vector


def _move(manifold: Manifold, now: _Iterate, step: float) -> tuple[AnyPoint, Products | None]:
    if isinstance(manifold, AdaptiveFixedRankEmbedded):
        return manifold._step(now.point, now.ascent, -step)
    return manifold.retraction(now.point, -step * now.ascent), None


def _first_step(problem: Problem, now: _Iterate) -> float:
    """The problem's own first step or the exact one, else the step of length 1."""
    if isinstance(problem, Calibrated):
        return problem.first_step()
    exact = exact_step(problem.cost, problem.manifold, now.point, now.ascent, -now.rate)
    return exact or now.gradient_norm / now.rate


def _barzilai_borwein_step(
    manifold: Manifold, before: _Iterate, now: _Iterate, step: float, iteration: int
) -> float:
    """The long step on odd iterations and the short one on even, in the preconditioner's metric.

    S, the last move, and K, the change of gradient, are never formed. Their inner products
    follow from those of the transported gradient, here without the factor `step`.
    """

    def inner(a: AnyVector, b: AnyVector) -> float:
        return float(manifold.inner_product(now.point, a, b))

    def carry(vector: AnyVector) -> AnyVector:
        return transport(manifold, before.point, now.point, vector)

    plain = before.ascent is before.gradient and now.ascent is now.gradient
    if now.products:
        # The transports cost more than all else. Without them, we take the preconditioner and the
        # norm in its metric to be unchanged by the step.
        transported, overlap = now.products(now.gradient)
        s_s, mirrored = transported if plain else before.rate, overlap
    else:
        gradient = carry(before.gradient)
        ascent = gradient if plain else carry(before.ascent)
        s_s, overlap = inner(gradient, ascent), inner(ascent, now.gradient)
        mirrored = overlap if plain else inner(gradient, now.ascent)
    s_k, k_k = abs(s_s - overlap), s_s - overlap - mirrored + now.rate
    numerator, denominator = (s_s, s_k) if iteration % 2 else (s_k, k_k)
    if numerator > 0 and denominator > 0:
        return step * numerator / denominator
    return 10 * step  # The gradient has not changed above rounding, so look further.
