"""Descent where the cost has kinks, at which a step along one gradient soon gains nothing."""

import math

from pymanopt_rram._support.algebra.factorisations import EPSILON

from ..manifolds.points import AnyVector
from ..manifolds.product import transport
from ..verdict.stop import Stop
from .stepping import CountedProblem, Iterate, Steps

# The radius, as a share of the point's size: at first, and where rounding takes over.
_FIRST_RADIUS, LAST_RADIUS = 0.1, 2.0**-44
# The radius shrinks once the gradients within it cancel down to this share of one of them.
_CANCELLED = 0.05
# They must cancel far better to prove a minimum. Within a wider radius, they do so quickly.
_PROOF_RADIUS, _PROOF_CANCELLED = 1e-9, 1e-6
# The most gradients to spend on halving their average.
_PATIENCE = 150


def conjugate_subgradients(problem: CountedProblem, now: Iterate, fall: float) -> Steps:
    """Wolfe's method: step against the shortest average of the gradients within a radius.

    A step that fails has crossed a kink, and the gradient beyond it joins the average. Once the
    average vanishes, no direction descends that far, and the radius shrinks.

    Args:
        problem: The problem.
        now: The start.
        fall: The norm of the gradient there times the size of the point.
    """
    here = _Neighbourhood(problem, now)
    size, radius = fall / here.steepest, _FIRST_RADIUS
    while radius > LAST_RADIUS / 8 and not problem.run.limit():
        if (lower := here.search(radius * size, _CANCELLED)) is None:
            radius /= 8
        else:
            yield lower
            here, radius = _Neighbourhood(problem, lower), 1.2 * radius
    is_proven = here.gradients_cancel(size)
    yield problem.run.limit() or (Stop.KINK if is_proven else Stop.LINE_SEARCH)


def gradients_cancel(problem: CountedProblem, at: Iterate, size: float) -> bool:
    """Whether some average of the gradients next to a point of that size is zero."""
    return _Neighbourhood(problem, at).gradients_cancel(size)


class _Neighbourhood:
    """The gradients around an iterate, in the preconditioner's metric.

    Attributes:
        steepest: The norm of the gradient at the iterate.
        slope: The norm of the shortest average that the last search found.
    """

    def __init__(self, counted: CountedProblem, centre: Iterate) -> None:
        self._counted, self._problem = counted, counted.problem
        self._point, self._cost, self._gradient = centre.point, centre.cost, centre.gradient
        self.steepest = self.slope = math.sqrt(centre.rate)

    def gradients_cancel(self, size: float) -> bool:
        lower = self.search(_PROOF_RADIUS * size, _PROOF_CANCELLED)
        return lower is None and self.slope <= _PROOF_CANCELLED * self.steepest

    def search(self, length: float, cancelled: float) -> Iterate | None:
        """A clearly lower point at that distance, or None once the gradients there cancel."""
        problem, manifold, point = self._problem, self._problem.manifold, self._point
        average, slopes = self._gradient, [self.steepest]
        while (slope := slopes[-1]) > cancelled * self.steepest and not self._counted.run.limit():
            if len(slopes) > _PATIENCE and slope > slopes[-_PATIENCE] / 2:
                break
            step = -length / slope * problem.preconditioner(point, average)
            moved = manifold.retraction(point, step)
            cost = self._counted.evaluate(moved)
            if self._cost - cost > max(0.1 * length * slope, 4 * EPSILON * abs(self._cost)):
                return self._counted.iterate_at(moved, cost)
            if not math.isfinite(cost):  # Outside the cost's domain.
                break
            beyond = transport(manifold, moved, point, problem.riemannian_gradient(moved))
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
