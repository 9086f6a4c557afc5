"""Steps that minimise the cost along a line."""

from pymanopt.manifolds.manifold import Manifold

from pymanopt_rram._support.algebra.univariate import SUFFICIENT_DECREASE, minimise_along
from pymanopt_rram._support.runtime.naming import public

from ..manifolds.points import AnyPoint, AnyVector
from .protocols import Cost, Quadratic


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
