"""Whether a higher rank would help: the slope of the cost along the best new direction."""

import math

from ..manifolds.geometries.normal_part import NoNormalGradientError
from .state import State

# The share of itself to which a slope is resolved.
_ACCURACY = 1e-2
# The error that the tolerance leaves shows in the normal gradient too, and larger by up to the
# root of the condition number.
_LEFT_BY_TOLERANCE = 100


def normal_slopes(state: State) -> list[float] | None:
    """The slope for each low-rank factor, or None where the gradient cannot tell."""
    if state.problem.scales.has_kink or not math.isfinite(state.gradient_norm):
        return None
    scales, slopes = state.problem.scales, []
    unresolved = max(scales.tolerance, scales.gradient_noise)
    for problem, point, _, gradient_unit, _ in state.problem.factors(state.point):
        if len(point.s) == min(problem.manifold.shape):
            slopes.append(0.0)
            continue
        negligible = gradient_unit * max(state.min_gradient_norm, _LEFT_BY_TOLERANCE * unresolved)
        try:
            normal = problem.normal_part(point, 1, negligible, _ACCURACY)
        except NoNormalGradientError:
            return None
        slope = float(normal.d[0] - normal.penalty_slope)
        slopes.append(slope if slope > negligible else 0.0)
    return slopes
