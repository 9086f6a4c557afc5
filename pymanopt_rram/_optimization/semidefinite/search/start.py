"""The rank bounds, the first point, and the multipliers of a warm start."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from pymanopt_rram._support.algebra.arrays import LANES, Array

from ...constraints.term import PenaltyTerm
from ...manifolds.geometries.layout import Rank
from ...manifolds.points import AnyPoint
from ..model.manifold import BlockManifold, Factors
from ..model.program import Program
from ..model.users_form import working_point

_FIRST_RANK = 2 * LANES
# A constraint counts as active within this share of the program's size from a bound.
_NEAR = 1e-4


def users_bound(program: Program, max_rank: Rank | None) -> Rank:
    """One number for each of the user's blocks. A diagonal is never held."""
    sizes = np.array(program.data.blocks)
    if isinstance(max_rank, tuple) and len(max_rank) != len(sizes):
        raise ValueError(
            f"max_rank must have one number for each of the {len(sizes)} blocks, got {max_rank}"
        )
    bounds = np.where(sizes < 0, -sizes, np.minimum(sizes, max_rank or sizes)).tolist()
    return tuple(bounds) if len(bounds) > 1 else bounds[0]


def bounds_by_batch(program: Program, bound: Rank) -> list[Array]:
    bounds = [np.minimum(np.ravel(bound)[each.owners], each.full_rank) for each in program.batches]
    for highest, least in zip(bounds, program.least_ranks, strict=True):
        if np.any(highest < least):
            raise ValueError(
                f"max_rank must be at least {least[highest < least].max()}, since the constraints "
                "make so many rows of a block orthogonal"
            )
    return bounds


def own_start(program: Program, bounds: Sequence[Array], may_grow: bool) -> Factors:
    """A random point whose constraints have about the right size.

    If the rank cannot grow, it is one at which some solution exists (Barvinok and Pataki).
    """
    rank = _FIRST_RANK if may_grow else math.isqrt(2 * len(program.lower)) + 1
    pairs = zip(bounds, program.least_ranks, strict=True)
    manifold = BlockManifold(
        program, [np.minimum(most, least + rank - (least > 0)) for most, least in pairs]
    )
    point = manifold.random_point()
    wanted = float(np.linalg.norm(program.penalised.project(np.zeros(program.penalised.size))))
    if not (wanted or program.fixed.constraints.size):
        wanted = program.size
    present = np.linalg.norm(point.penalised_values)
    if not (wanted and present):
        return point
    return manifold.point_at(point.flat * math.sqrt(wanted / present))


def given_start(program: Program, given: AnyPoint, bounds: Sequence[Array]) -> Factors:
    point = working_point(program, given, bounds)
    is_too_low = any(
        np.any(a < b) for a, b in zip(point.manifold.ranks, program.least_ranks, strict=True)
    )
    if is_too_low or not np.isfinite(point.flat).all():
        raise ValueError(
            "initial_point has rows that are zero or dependent, where the constraints fix them"
        )
    return point


def with_estimated_multipliers(term: PenaltyTerm, point: Factors) -> PenaltyTerm:
    """Unless some are known, those that cancel most of the cost's gradient, by least squares."""
    manifold, program = point.manifold, point.program
    if (known := program.data.multipliers) is not None:
        balanced = known * program.norms[1:] / program.norms[0]
        return replace(term, multipliers=balanced[program.penalised.constraints])
    packing, penalised, values = manifold.packing, program.penalised, point.penalised_values
    is_near = np.minimum(values - penalised.lower, penalised.upper - values) <= _NEAR * program.size
    if not (is_near.any() and point.flat.any()):
        return term

    def gradient_of(coefficients: Array) -> Array:
        return manifold.projection(
            point, packing.times(program.pattern.derivative(coefficients), point.flat)
        )

    def forward(weights: Array) -> Array:
        coefficients = np.zeros(len(program.pattern))
        coefficients[penalised.entries] = penalised.transpose @ (is_near * weights)
        return gradient_of(coefficients)

    def backward(vector: Array) -> Array:
        move = packing.extended(manifold.projection(point, vector))
        change = penalised.pattern.cross(packing.extended_offsets, point.extended, move)
        return is_near * (penalised.matrix @ change)

    jacobian = LinearOperator((packing.size, penalised.size), forward, backward, dtype=float)
    estimate = lsqr(jacobian, -gradient_of(program.cost), atol=1e-10, btol=1e-10, iter_lim=500)[0]
    # One update drops those of the wrong sign.
    return replace(term, multipliers=replace(term, multipliers=estimate).next_multipliers(point))
