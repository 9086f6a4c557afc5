"""Descent where the cost has kinks, at which a step along one gradient soon gains nothing."""

import math
from collections.abc import Callable

from pymanopt_rram._support.algebra.factorisations import EPSILON

from ..manifolds.points import AnyPoint, AnyVector
from ..manifolds.product import transport
from .protocols import Problem
from .stopping import Stop

# The radius, as a share of the point's size: at first, and where rounding takes over.
_FIRST_RADIUS, LAST_RADIUS = 0.1, 2.0**-44
# The radius shrinks once the gradients within it cancel down to this share of one of them.
_CANCELLED = 0.05
# They must cancel far better to prove a minimum. Within a wider radius, they do so quickly.
_PROOF_RADIUS, _PROOF_CANCELLED = 1e-9, 1e-6
# The most gradients to spend on halving their average.
_PATIENCE = 150


def conjugate_subgradients(
    problem: Problem, gradient_nearby: Callable[[AnyPoint], AnyVector], point: AnyPoint, fall: float
) -> Stop:
    """Wolfe's method: step against the shortest average of the gradients within a radius.

    A step that fails has crossed a kink, and the gradient beyond it joins the average. Once the
    average vanishes, no direction descends that far, and the radius shrinks.

    Args:
        problem: Its gradient is taken at the iterates only.
        gradient_nearby: The gradient at any other point.
        point: The start.
        fall: The norm of the gradient there times the size of the point.
    """
    here = _Neighbourhood(problem, gradient_nearby, point)
    size, radius = fall / here.steepest, _FIRST_RADIUS
    while radius > LAST_RADIUS / 8:
        if (lower := here.search(radius * size, _CANCELLED)) is None:
            radius /= 8
        else:
            here, radius = _Neighbourhood(problem, gradient_nearby, lower), 1.2 * radius
    lower = here.search(_PROOF_RADIUS * size, _PROOF_CANCELLED)
    is_proven = lower is None and here.slope <= _PROOF_CANCELLED * here.steepest
    return Stop.KINK if is_proven else Stop.LINE_SEARCH


class _Neighbourhood:
    """The gradients around an iterate, in the preconditioner's metric.

    Attributes:
        steepest: The norm of the gradient at the iterate.
        slope: The norm of the shortest average that the last search found.
    """

    def __init__(
        self, problem: Problem, gradient_nearby: Callable[[AnyPoint], AnyVector], point: AnyPoint
    ) -> None:
        self._problem, self._gradient_nearby, self._point = problem, gradient_nearby, point
        self._cost, self._gradient = problem.cost(point), problem.riemannian_gradient(point)
        self.steepest = self.slope = math.sqrt(self._product(self._gradient, self._gradient))

    def search(self, length: float, cancelled: float) -> AnyPoint:
        """A clearly lower point at that distance, or None once the gradients there cancel."""
        problem, manifold, point = self._problem, self._problem.manifold, self._point
        average, slopes = self._gradient, [self.steepest]
        while (slope := slopes[-1]) > cancelled * self.steepest:
            if len(slopes) > _PATIENCE and slope > slopes[-_PATIENCE] / 2:
                break
            step = -length / slope * problem.preconditioner(point, average)
            moved = manifold.retraction(point, step)
            gain = self._cost - problem.cost(moved)
            if gain > max(0.1 * length * slope, 4 * EPSILON * abs(self._cost)):
                return moved
            if not math.isfinite(gain):  # Outside the cost's domain.
                break
            beyond = transport(manifold, moved, point, self._gradient_nearby(moved))
            average = self._shortest_between(average, beyond)
            slopes.append(math.sqrt(max(self._product(average, average), 0.0)))
        self.slope = slope
        return None

    def _shortest_between(self, a: AnyVector, b: AnyVector) -> AnyVector:
        difference = a - b
        share = self._product(difference, a) / (self._product(difference, difference) or math.inf)
        return a - min(max(share, 0.0), 1.0) * difference

    def _product(self, a: AnyVector, b: AnyVector) -> float:
        problem, point = self._problem, self._point
        return float(problem.manifold.inner_product(point, a, problem.preconditioner(point, b)))
