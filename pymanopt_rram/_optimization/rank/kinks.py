"""Whether a kink that is a minimum at its rank is one at every rank.

A convex cost is at its minimum where some average of the gradients around the point is zero.
Descent has shown that for their tangent parts. Here it must hold for the whole gradients.
"""

import math

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import EPSILON
from pymanopt_rram._support.algebra.krylov import SMALL_MATRIX, complete_basis

from ..manifolds.geometries.embedded import EmbeddedGeometry
from ..manifolds.points import AnyPoint
from ..optimizers.pymanopt_internals import Run
from ..optimizers.stepping import CountedProblem
from ..optimizers.subgradient import gradients_cancel
from ..problems.any_rank import AnyRankProblem
from ..problems.measuring import random_move
from .state import State

# The move to either side, as a share of the point's size, and the share of a typical slope that
# may be left of the sum.
_NUDGE, _CANCELLED = 1e-7, 1e-5


def is_minimum_at_kink(problem: AnyRankProblem, state: State, run: Run) -> bool:
    return _opposite_gradients_cancel(problem, state.point) or _cancel_at_full_rank(
        problem, state.point, run
    )


def _opposite_gradients_cancel(problem: AnyRankProblem, point: AnyPoint) -> bool:
    """They do at an exact fit under a norm. One random new direction stands for them all."""
    layout = problem.layout
    move = _NUDGE * problem.scales.size * random_move(layout, point, problem.scales)
    manifold, rng = layout.manifold_of(point), np.random.default_rng(0)
    sides = [problem.factors(manifold.retraction(point, sign * move)) for sign in (1.0, -1.0)]
    for here, *opposite in zip(problem.factors(point), *sides, strict=True):
        u, s, vt = here.point
        if len(s) == min(len(u), len(vt.T)):
            continue
        w = complete_basis(u, _random_column(rng, u))
        y = w if here.problem.is_semidefinite else complete_basis(vt.T, _random_column(rng, vt.T))
        first, second = (
            side.problem.normal_slope(side.point, w, np.ones(1), y.conj().T) for side in opposite
        )
        gradient = opposite[0].problem.riemannian_gradient(opposite[0].point)
        typical = math.hypot(*map(np.linalg.norm, gradient)) / math.sqrt(len(w) * len(y))
        if not abs(first + second) <= _CANCELLED * typical:
            return False
    return True


def _random_column(rng: np.random.Generator, like: Array) -> Array:
    real, imaginary = rng.standard_normal((2, len(like), 1))
    return real + 1j * imaginary if np.iscomplexobj(like) else real


def _cancel_at_full_rank(problem: AnyRankProblem, point: AnyPoint, run: Run) -> bool:
    """At its full rank, every direction of a general matrix is tangent."""
    layout = problem.layout
    for index, geometry in layout.low_rank.items():
        m, n = geometry.shape
        if not isinstance(geometry, EmbeddedGeometry) or m * n > SMALL_MATRIX:
            return False
        full = geometry.padded(layout.split(point)[index], min(m, n), EPSILON)
        point = layout.with_part(point, index, full)
    counted = CountedProblem(problem.at_rank_of(point), run)
    start = counted.iterate_at(point, counted.evaluate(point))
    return gradients_cancel(counted, start, problem.scales.size)
