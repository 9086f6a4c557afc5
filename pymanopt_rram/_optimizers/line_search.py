"""Steps that minimise the cost along a line."""

import math
from collections.abc import Callable
from typing import Any

SUFFICIENT_DECREASE = 1e-4
_MAX_TRIALS = 60


def minimise_along(
    cost_at: Callable[[float], float], cost: float, slope: float, step: float
) -> float:
    """A step near the minimiser of `cost_at`, or 0 if none lowers `cost`.

    Each trial is the vertex of the parabola through the last, so a quadratic takes two. The
    first trial, `step`, may be wrong by many orders of magnitude.
    """
    best_step, best_cost, too_long = 0.0, cost, math.inf
    for _ in range(_MAX_TRIALS):
        value = cost_at(step)
        if value < best_cost and value <= cost + SUFFICIENT_DECREASE * step * slope:
            best_step, best_cost = step, value
        elif best_step and step < best_step:
            break
        elif best_step or not -slope * step < 1e-13 * abs(cost) or too_long < math.inf:
            too_long = step  # Unless the step is still too short to show above rounding.
        excess = value - cost - slope * step
        if math.isnan(excess):
            vertex = 0.0
        else:
            resolved = excess > 1e-13 * abs(cost)
            vertex = -slope * step * step / (2 * excess) if resolved else math.inf
        if step == best_step and abs(vertex - step) < 0.1 * step:
            break
        step = min(max(vertex, step / 10), step * 10, too_long / 2)
        if best_step and too_long < math.inf and step < 1.1 * best_step and vertex >= step:
            break
    return best_step


def exact_step(objective: Any, manifold: Any, point: Any, direction: Any, slope: float) -> float:
    """The minimiser along a tangent line if the cost is quadratic and says so, else 0.

    Such a cost has a method `curvature(left, right)`: its second derivative along the matrix
    `left @ right.T`.
    """
    if getattr(objective, "curvature", None) is None:
        return 0.0
    left, _, right = manifold.embedding(point, direction)
    curvature = objective.curvature(left, right)
    return -slope / curvature if curvature > 0 else 0.0


def best_step(
    objective: Any, manifold: Any, point: Any, direction: Any, cost: float, slope: float
) -> float:
    """The exact step if the cost offers one, else the result of a search."""
    if not slope < 0:
        return 0.0
    return exact_step(objective, manifold, point, direction, slope) or minimise_along(
        lambda step: objective(manifold.retraction(point, step * direction)),
        cost,
        slope,
        1 / manifold.norm(point, direction),
    )


class ExactLineSearcher:
    """A line search for Pymanopt's `line_searcher=` that starts at the minimiser on the line.

    On a `CompletionProblem` that step has a closed form, and `ConjugateGradient` with
    `beta_rule="PolakRibiere"` becomes Vandereycken's LRGeomCG. Other costs are minimised by
    parabolic interpolation. The step is halved until the retracted point is low enough.
    """

    def search(
        self, objective: Any, manifold: Any, x: Any, d: Any, f0: float, df0: float
    ) -> tuple[float, Any]:
        """Return the length of the step from `x` along `d`, and the new point."""
        step = best_step(objective, manifold, x, d, f0, df0)
        for _ in range(20 if step else 0):
            point = manifold.retraction(x, step * d)
            if objective(point) <= f0 + SUFFICIENT_DECREASE * step * df0:
                return step * manifold.norm(x, d), point
            step /= 2
        return 0.0, x
