"""Whether a higher rank would help: the slope of the cost along the best new direction."""

import math
from dataclasses import dataclass

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..manifolds.geometries.layout import as_tuple
from ..manifolds.geometries.normal_part import NoNormalGradientError
from .state import State

# The share of itself to which a slope is resolved.
_ACCURACY = 1e-2
# An error that leaves a tangent gradient can leave a normal one that is larger, by up to the root
# of the condition number.
LEFT_BY_TOLERANCE = 100


@dataclass(frozen=True)
class NormalSlope:
    """What the search of one low-rank factor's normal space has found.

    Attributes:
        size: The sum of the factor's singular values.
        measured: How fast the cost falls along the best new direction, or 0 if it does not.
        resolved: The same, or 0 if the tolerance can explain it.
        pull: The size of the normal gradient before a penalty or a constraint holds it back.
        ceiling: As for `NormalPart`.
        has_room: Whether the rank is below its bound.
        by_variable: The measured slope in each row, and in each column unless those are the rows.
            It has the units of the Riemannian gradient.
    """

    size: float
    measured: float = 0.0
    resolved: float = 0.0
    pull: float = 0.0
    ceiling: float = 0.0
    has_room: bool = False
    by_variable: Array | float = 0.0

    @property
    def norm(self) -> float:
        return float(np.linalg.norm(self.by_variable))


def normal_slopes(state: State) -> list[NormalSlope] | None:
    """One for each low-rank factor, or None where the gradient cannot tell."""
    scales, slopes = state.problem.scales, []
    if scales.has_kink or state.problem.jumps or not math.isfinite(state.gradient_norm):
        return None
    unresolved = LEFT_BY_TOLERANCE * max(scales.tolerance, scales.gradient_noise)
    factors = zip(state.problem.factors(state.point), as_tuple(state.max_rank), strict=True)
    for factor, bound in factors:
        rank, size = len(factor.point.s), float(factor.point.s.sum())
        if rank == min(factor.problem.manifold.shape):
            slopes.append(NormalSlope(size))
            continue
        negligible = factor.gradient_unit * max(state.min_gradient_norm, unresolved)
        try:
            normal = factor.problem.normal_part(factor.point, 1, negligible, _ACCURACY)
        except NoNormalGradientError:
            return None
        measured = max(float(normal.d[0] - normal.penalty_slope), 0.0)
        resolved = measured if measured > negligible else 0.0
        pull = float(normal.d[0] + normal.trace_slope)
        sides = (
            [normal.w[:, 0]] if factor.problem.is_semidefinite else [normal.w[:, 0], normal.yt[0]]
        )
        by_variable = measured / (factor.gradient_unit or math.inf) * np.abs(np.concatenate(sides))
        slopes.append(
            NormalSlope(size, measured, resolved, pull, normal.ceiling, rank < bound, by_variable)
        )
    return slopes


def duality_gap(state: State, slopes: list[NormalSlope]) -> float | None:
    """How far a convex cost can be above its minimum. None unless every trace is fixed."""
    total = 0.0
    for factor, slope in zip(state.problem.factors(state.point), slopes, strict=True):
        if (gap := factor.problem.duality_gap(factor.point, slope.ceiling)) is None:
            return None
        total += gap
    return total + state.problem.scales.noise_in(state.cost)
