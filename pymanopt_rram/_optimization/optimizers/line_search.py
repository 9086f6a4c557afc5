"""Steps that minimise the cost along a line."""

import math
from collections.abc import Callable

from pymanopt.manifolds.manifold import Manifold

from pymanopt_rram._support.runtime.naming import public

from ..manifolds.points import AnyPoint, AnyVector
from .protocols import Cost, Quadratic

SUFFICIENT_DECREASE = 1e-4
_MAX_TRIALS = 100


def minimise_along(
    cost_at: Callable[[float], float], cost: float, slope: float, step: float, noise: float = 0.0
) -> float:
    """A step near the minimiser of `cost_at`, or 0 if none lowers `cost` by more than `noise`.

    Each trial is the vertex of the parabola through the last, so a quadratic takes two. The
    first trial, `step`, may be wrong by many orders of magnitude.
    """
    noise = max(noise, 1e-13 * abs(cost))
    best_step, best_cost, too_long = 0.0, cost, math.inf
    for _ in range(_MAX_TRIALS):
        if -slope * step < noise:  # Too short to show above rounding.
            if too_long < math.inf:
                break
            step *= 10
            continue
        value = float(cost_at(step))
        if value < best_cost and value <= cost + SUFFICIENT_DECREASE * step * slope:
            best_step, best_cost = step, value
        elif step < best_step:
            break
        else:
            too_long = step
        vertex = _vertex(step, slope, value - cost - slope * step, noise)
        if step == best_step and abs(vertex - step) < 0.1 * step:
            break
        step = min(max(vertex, step / 10), step * 10, too_long / 2)
        if best_step and too_long < math.inf and step < 1.1 * best_step and vertex >= step:
            break
    return best_step


def _vertex(step: float, slope: float, excess: float, noise: float) -> float:
    """The lowest point of the parabola that lies `excess` above its tangent at `step`."""
    if math.isnan(excess):
        return 0.0
    return -slope * step / (2 * excess) * step if excess > noise else math.inf


def exact_step(
    objective: Cost, manifold: Manifold, point: AnyPoint, direction: AnyVector, slope: float
) -> float:
    """The minimiser along a tangent line if the cost is `Quadratic`, else 0."""
    if not isinstance(objective, Quadratic):
        return 0.0
    left, _, right = manifold.embedding(point, direction)
    curvature = objective.curvature(left, right)
    return -slope / curvature if curvature > 0 else 0.0


@public
class ExactLineSearcher:
    """A line search for Pymanopt's `line_searcher=` that starts at the minimiser on the line.

    On a `CompletionProblem` that step has a closed form, and `ConjugateGradient` with
    `beta_rule="PolakRibiere"` becomes Vandereycken's LRGeomCG. Other costs are minimised by
    parabolic interpolation. The step is halved until the retracted point is low enough.
    """

    initial_step_size = 1.0  # The length of the first trial, as in Pymanopt's line searches.

    def search(
        self, objective: Cost, manifold: Manifold, x: AnyPoint, d: AnyVector, f0: float, df0: float
    ) -> tuple[float, AnyPoint]:
        """Return the length of the step from `x` along `d`, and the new point."""
        if not df0 < 0:
            return 0.0, x

        def cost_at(step: float) -> float:
            return objective(manifold.retraction(x, step * d))

        length = manifold.norm(x, d)
        step = exact_step(objective, manifold, x, d, df0)
        step = step or minimise_along(cost_at, f0, df0, self.initial_step_size / length)
        for _ in range(20 if step else 0):
            point = manifold.retraction(x, step * d)
            if objective(point) <= f0 + SUFFICIENT_DECREASE * step * df0:
                return step * length, point
            step /= 2
        return 0.0, x
