"""Whether a higher rank would help: the slope of the cost along the best new direction."""

import math
from dataclasses import dataclass

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..manifolds.geometries.layout import as_tuple
from ..manifolds.geometries.normal_part import NoNormalGradientError
from ..optimizers.tolerances import MARGIN, Tolerances
from ..problems.any_rank import AnyRankProblem
from ..problems.factor import FactorView
from ..problems.rank_problem import Factor
from .state import State

# The relative accuracy of a slope.
_RESOLUTION = 1e-2


@dataclass(frozen=True)
class NormalSlope:
    """What the search of one low-rank factor's normal space has found.

    Attributes:
        size: The sum of the factor's singular values.
        measured: How fast the cost falls along the best new direction, or 0 if it does not.
        resolved: The same, or 0 if the tolerance can explain it.
        unpenalised: The slope without the penalty or the multipliers that cancel it.
        ceiling: As for `NormalPart`.
        has_room: Whether the rank is below its bound.
        by_variable: The measured slope in each row, and in each column unless those are the rows.
            It has the units of `weighted_gradient_norm`.
    """

    size: float
    measured: float = 0.0
    resolved: float = 0.0
    unpenalised: float = 0.0
    ceiling: float = 0.0
    has_room: bool = False
    by_variable: Array | float = 0.0

    @property
    def norm(self) -> float:
        return float(np.linalg.norm(self.by_variable))


def normal_slopes(
    state: State, tolerances: Tolerances, resolution: float = 0.0
) -> list[NormalSlope] | None:
    """One for each low-rank factor, or None where the gradient cannot tell.

    The search may end once it knows a slope to within `resolution`.
    """
    scales, slopes = state.problem.scales, []
    if scales.has_kink or not math.isfinite(state.gradient_norm):
        return None
    aim = tolerances.gradient * scales.steepness
    usual = max(aim, tolerances.relative / MARGIN * scales.steepness)
    finest = min(aim, state.min_gradient_norm)
    # The search is as fine as descent was. With room to grow, a slope counts only above the user's
    # tolerance, since it then denies convergence.
    negligible, needed = (
        max(state.min_gradient_norm, MARGIN * max(tolerance, scales.gradient_noise))
        for tolerance in (usual, finest)
    )
    factors = zip(state.problem.factors(state.point), as_tuple(state.max_rank), strict=True)
    for factor, bound in factors:
        rank, size = len(factor.point.s), float(factor.point.s.sum())
        if rank == min(factor.problem.manifold.shape):
            slopes.append(NormalSlope(size))
            continue
        try:
            size_that_matters = max(factor.gradient_unit * needed, resolution / _RESOLUTION)
            normal = factor.problem.normal_part(factor.point, 1, size_that_matters, _RESOLUTION)
        except NoNormalGradientError:
            return None
        measured = max(float(normal.d[0] - normal.penalty_slope), 0.0)
        if measured and not rank and _is_flat_at_zero(factor):
            measured = 0.0  # That was the slope at the probe, which is not quite zero.
        least = factor.gradient_unit * (negligible if rank < bound else needed)
        resolved = measured if measured > least else 0.0
        unpenalised = float(normal.d[0] + normal.trace_slope)
        sides = (
            [normal.w[:, 0]] if factor.problem.is_semidefinite else [normal.w[:, 0], normal.yt[0]]
        )
        by_variable = measured / (factor.gradient_unit or math.inf) * np.abs(np.concatenate(sides))
        slopes.append(
            NormalSlope(
                size, measured, resolved, unpenalised, normal.ceiling, rank < bound, by_variable
            )
        )
    return slopes


def _is_flat_at_zero(factor: Factor) -> bool:
    return isinstance(factor.problem, FactorView) and not factor.problem.has_slope_at_zero()


def duality_gap(state: State, slopes: list[NormalSlope] | None) -> float | None:
    """How far a convex cost can be above its minimum. None unless every trace is bounded.

    Without `slopes` it is only a guess, which takes no search.
    """
    if not isinstance(state.problem, AnyRankProblem):
        return None
    ceilings = [each.ceiling for each in slopes] if slopes else [None] * len(as_tuple(state.rank))
    return state.problem.duality_gap(state.point, ceilings)
