"""Measuring a problem's units and rounding, from its own cost and gradient."""

import math
from functools import cache

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import EPSILON

from ..manifolds.geometries.layout import Layout
from ..manifolds.geometries.scales import Scales
from ..manifolds.points import AnyPoint, AnyVector
from ..manifolds.product import transport
from ..optimizers.protocols import Cost
from ..optimizers.subgradient import LAST_RADIUS
from .derivatives import UserFunctions
from .hessian import Hessian

# Nudges, as shares of the point's size. Neither rounding nor a kink can pass for curvature over
# the wide one. The narrow one is a few units in the last place of single precision.
_WIDE, _NARROW, _TINY = 2.0**-7, 2.0**-20, 2.0**-36
# One sample of rounding can fall short of the next by about this factor.
_MARGIN = 4
# Not even single precision loses more than this share of the steepness.
_MOST_ROUNDING = 1e-4
# The remembered size of a vector is given up if it is too large by this factor.
_OUTDATED = 10


def measure_factors(
    user: UserFunctions, point: AnyPoint, with_rounding: bool, finely: bool
) -> list[Scales]:
    """The scales of each factor.

    A vector remembers the largest size that it has had. After a distant start, that would loosen
    the tolerance for good. So its move may change the cost no more than that of a matrix does.
    """
    layout = user.layout
    indices = range(len(layout.geometries))
    factors = [_measure_factor(user, point, index, with_rounding, finely) for index in indices]
    changes = [each.size * each.steepness for each in factors]
    largest = max(changes[index] for index in layout.low_rank)
    for index, (geometry, part) in enumerate(layout.by_factor(point)):
        if index not in layout.low_rank and changes[index] > largest > 0:
            size = factors[index].size
            enough = max(geometry.size_of(part), size * math.sqrt(largest / changes[index]))
            if size > _OUTDATED * enough:
                geometry.remembered_size = enough
                factors[index] = _measure_factor(user, point, index, with_rounding, finely)
    return factors


def _measure_factor(
    user: UserFunctions, whole: AnyPoint, index: int, with_rounding: bool, finely: bool
) -> Scales:
    """Nudge one factor. First differences are curvature, and second ones rounding."""
    geometry, point = user.layout.geometries[index], user.layout.split(whole)[index]
    if geometry.is_zero(point):
        return Scales()
    manifold, cost = geometry.manifold_of(point), user.cost_by_factor(whole, index)

    def gradient_at(part: AnyPoint) -> AnyVector:
        moved = user.layout.with_part(whole, index, part)
        return user.layout.split(user.riemannian_gradient(moved))[index]

    def norm(vector: AnyVector) -> float:
        return float(manifold.norm(point, vector))

    def change_at(nudge: float) -> AnyVector:
        moved = line.at(nudge)
        return transport(manifold, moved, point, gradient_at(moved)) - gradient

    gradient = gradient_at(point)
    line = geometry.line(point, gradient, cost, user.gradient_by_factor(whole, index))
    least = max(norm(gradient), line.least_steepness)
    # We shrink the matrix, since a larger one may leave a domain such as that of probabilities.
    wide = max(least, norm(change_at(-_WIDE)) / _WIDE)
    if not math.isfinite(wide):
        return Scales(line.size, least)
    if not with_rounding:
        return Scales(line.size, wide, turning_curvature=line.turning_curvature)

    below, above = change_at(-_NARROW), change_at(_NARROW)
    steepness = max(least, min(wide, norm(above - below) / (2 * _NARROW)))
    # Beside rounding, the second difference holds the third derivative times the nudge squared.
    jitter = max(norm(above + below) - 100 * _NARROW**2 * steepness, EPSILON * steepness)
    has_kink = _MARGIN * jitter > _MOST_ROUNDING * wide
    if finely:  # Subtracting that term can hide slight rounding. A far smaller nudge shows it.
        jitter = max(jitter, norm(change_at(_TINY) + change_at(-_TINY)))

    # The cost's second difference must be taken so close that a kink does not show in it.
    nudge = LAST_RADIUS if has_kink else _NARROW
    costs = np.array([cost(point), cost(line.at(-nudge)), cost(line.at(nudge))])
    bend = nudge / 2 * manifold.inner_product(point, above - below, line.direction)
    cost_jitter = abs(costs[1] + costs[2] - 2 * costs[0] - (0 if has_kink else bend))
    if finely and not has_kink:  # More samples, which are too close for the cost to change.
        cost_jitter = max(
            cost_jitter, np.ptp([cost(line.at(t * LAST_RADIUS)) for t in range(-2, 3)])
        )
    if not math.isfinite(jitter + cost_jitter):  # At the edge of the cost's domain.
        return Scales(line.size, least)
    gradient_noise = 0.0 if has_kink else _MARGIN * jitter
    # The samples can round to the same number, so the noise is at least one unit of rounding.
    cost_noise = _MARGIN * float(max(cost_jitter, user.epsilon * abs(costs[0])))
    return Scales(
        line.size, steepness, gradient_noise, cost_noise, has_kink, line.turning_curvature
    )


def random_move(layout: Layout, point: AnyPoint, scales: Scales) -> AnyVector:
    """One that is as large as the point, once it is multiplied by `scales.size`."""
    return layout.join_vector(
        scales.weight_of(index) ** 0.5 * geometry.random_move(x)
        for index, (geometry, x) in enumerate(layout.by_factor(point))
    )


def finds_kink(layout: Layout, cost: Cost, point: AnyPoint, scales: Scales) -> bool:
    """Whether a short random line through `point` crosses a kink.

    We close in on the sharpest bend. Halving the interval quarters a second difference of a smooth
    cost, and only halves it at a kink.
    """
    manifold, move = layout.manifold_of(point), scales.size * random_move(layout, point, scales)
    cost_at = cache(lambda t: cost(manifold.retraction(point, t * move)))
    centre, width, bends = 0.0, _WIDE, []
    while width >= _NARROW:
        places = centre - width, centre, centre + width
        bend, centre = max(
            (abs(cost_at(t - width) - 2 * cost_at(t) + cost_at(t + width)), t) for t in places
        )
        bends.append(bend)
        width /= 2
    return math.inf > bends[-1] > max(bends[-5] / 64, 100 * scales.noise_in(cost_at(0.0)))


def largest_error(
    user: UserFunctions,
    point: AnyPoint,
    hessian: Hessian,
    scales: Scales,
    normal: dict[int, Array | float],
) -> float:
    """The largest error that the gradient shows in any one variable, for the size of the point.

    Each variable's gradient is compared with its own change under a random move of that size, so
    that its units and weights cancel. `normal` has some factors' normal gradient, by variable.
    """
    layout = user.layout
    change = scales.size * hessian(point, random_move(layout, point, scales), scales)
    parts = layout.by_factor(point, user.riemannian_gradient(point), change)
    errors = [0.0]
    for index, (geometry, x, gradient, own_change) in enumerate(parts):
        if not geometry.manifold_of(x).dim:  # As at rank 1 of the elliptope, where nothing moves.
            continue
        of_normal = np.asarray(normal.get(index, 0.0))
        of_normal = of_normal * (of_normal > scales.gradient_noise) / scales.weight_of(index) ** 0.5
        slopes = geometry.by_variable(x, gradient) + of_normal
        changes = np.maximum(geometry.by_variable(x, own_change), 1e-300)
        # A variable that the cost does not see has only the rounding of the others for a gradient.
        is_real = slopes > 100 * scales.precision * np.linalg.norm(slopes)
        errors.extend(np.minimum(slopes, changes)[is_real] / changes[is_real])
    return float(np.max(errors))
