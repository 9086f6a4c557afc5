"""What our optimizers share: each yields its accepted steps, and the caller says when to stop."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from pymanopt.manifolds.manifold import Manifold

from ..manifolds.points import AnyPoint, AnyVector
from ..verdict.stop import Stop
from .line_search import exact_step
from .protocols import Problem
from .pymanopt_internals import Run


@dataclass(frozen=True)
class Iterate:
    """An accepted point.

    Attributes:
        ascent: The preconditioned gradient. Steps go against it.
        rate: Its inner product with the gradient, which is how fast the cost falls.
        step_size: The length of the step that led here.
    """

    point: AnyPoint
    cost: float
    gradient: AnyVector
    ascent: AnyVector
    gradient_norm: float = math.nan
    rate: float = math.nan
    step_size: float = math.nan


# If the steps come to an end, the last item says why.
Steps = Iterator[Iterate | Stop]


class CountedProblem:
    """A problem whose evaluations count towards the limits of a run. Its units are unknown."""

    cost_noise = 0.0  # A rise this small is rounding.
    knows_units = False

    def __init__(self, problem: Problem, run: Run) -> None:
        self.problem, self.run, self.manifold = problem, run, problem.manifold
        self.min_step_size = run.min_step_size

    def evaluate(self, point: AnyPoint) -> float:
        self.run.cost_evaluations += 1
        return float(self.problem.cost(point))

    def iterate_at(self, point: AnyPoint, cost: float, step_size: float = math.nan) -> Iterate:
        problem, manifold = self.problem, self.manifold
        if not math.isfinite(cost):
            zero = manifold.zero_vector(point)
            return Iterate(point, cost, zero, zero)
        gradient = _scalable(manifold, point, problem.riemannian_gradient(point))
        norm = float(manifold.norm(point, gradient))
        ascent = _scalable(manifold, point, problem.preconditioner(point, gradient))
        if ascent is not gradient:
            rate = float(manifold.inner_product(point, gradient, ascent))
            if rate > 0:  # Else the preconditioner is not positive definite here.
                return Iterate(point, cost, gradient, ascent, norm, rate, step_size)
        return Iterate(point, cost, gradient, gradient, norm, norm * norm, step_size)

    def first_step(self, start: Iterate) -> float:
        """The multiple of the ascent to try first: the exact step, or else the one of length 1."""
        return self._exact_step(start) or start.gradient_norm / start.rate

    def _exact_step(self, start: Iterate) -> float:
        return exact_step(self.problem.cost, self.manifold, start.point, start.ascent, -start.rate)


# A method that takes steps from a start.
Stepper = Callable[[CountedProblem, Iterate], Steps]


def _scalable(manifold: Manifold, point: AnyPoint, vector: AnyVector) -> AnyVector:
    """`vector` as the manifold's own type, if the user has given it as a plain sequence."""
    return manifold.zero_vector(point) + vector if type(vector) in (list, tuple) else vector
