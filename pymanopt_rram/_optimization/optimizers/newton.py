"""Newton's method in a trust region, with steps from truncated conjugate gradients."""

import math
from collections import deque
from typing import NamedTuple

from pymanopt_rram._support.algebra.factorisations import EPSILON

from ..manifolds.points import AnyVector
from ..manifolds.product import transport
from ..verdict.stop import Stop
from .stepping import CountedProblem, Iterate, Steps

# The most Hessian products in a step. Rounding can make it need more than the dimension.
_MOST_PRODUCTS = 500
# The factor by which the radius grows or shrinks.
_RESIZE = 4


class _Move(NamedTuple):
    """A step, its length in the preconditioner's metric, and the fall that the model promises."""

    vector: AnyVector
    length: float
    fall: float


def newton_steps(problem: CountedProblem, now: Iterate, steepness: float, goal: float) -> Steps:
    """Steihaug's method. Unlike Pymanopt's, it goes on where rounding hides the cost's decrease.

    Args:
        problem: The problem. Each product with its Hessian counts as an evaluation.
        now: The start.
        steepness: The norm of a gradient far from the minimum.
        goal: The norm at which the gradient counts as zero.
    """
    # The first radius is as large as the point, since shortening a move takes no more products.
    radius = problem.first_step(now) * now.rate**0.5 * max(steepness / now.gradient_norm, _RESIZE)
    while True:
        # The nearer the minimum, the better the model, and the more closely we solve it.
        share = min(0.1, (now.gradient_norm / steepness) ** 0.5)
        moves = _conjugate_gradients(problem, now, radius, max(share * now.gradient_norm, goal / 4))
        found = _first_that_holds(problem, now, moves)
        if isinstance(found, Stop):
            yield found
            return
        now, length, is_accurate = found
        if length < moves[-1].length:
            radius = 2 * length
        elif is_accurate:
            radius = max(radius, _RESIZE**2 * length)
        yield now


def _first_that_holds(
    problem: CountedProblem, now: Iterate, moves: list[_Move]
) -> tuple[Iterate, float, bool] | Stop:
    """The longest move that keeps its promise, its length, and whether the model held well."""
    noise = problem.cost_noise + 16 * EPSILON * abs(now.cost)
    shortest = moves[0]
    shares = (_RESIZE**-power for power in range(1, 30))
    shorter = (_Move(t * shortest.vector, t * shortest.length, t * shortest.fall) for t in shares)
    for move in (*reversed(moves), *shorter):
        if stop := problem.run.limit():
            return stop
        point = problem.manifold.retraction(now.point, move.vector)
        cost = problem.evaluate(point)
        fall, after = now.cost - cost, None
        if abs(fall) < 10 * noise and move.fall < 100 * noise:
            # Rounding hides the fall, but the slopes at both ends still show it.
            after = problem.iterate_at(point, cost)
            ends = now.gradient + transport(problem.manifold, point, now.point, after.gradient)
            fall = -float(problem.manifold.inner_product(now.point, ends, move.vector)) / 2
        if fall > move.fall / 10:
            return after or problem.iterate_at(point, cost), move.length, fall > 0.75 * move.fall
        if after and move.length <= shortest.length:
            break
    return Stop.LINE_SEARCH


def _conjugate_gradients(
    counted: CountedProblem, now: Iterate, radius: float, residual_goal: float
) -> list[_Move]:
    """Minimise the model. Shorter moves come before the result, to fall back on at no cost."""
    problem, manifold, point = counted.problem, counted.manifold, now.point

    def inner(a: AnyVector, b: AnyVector) -> float:
        return float(manifold.inner_product(point, a, b))

    move, earlier = _Move(0 * now.ascent, 0.0, 0.0), deque[_Move](maxlen=8)
    residual, direction, rate = now.gradient, -now.ascent, now.rate
    # The direction's inner products with the move and with itself, in the preconditioner's metric.
    overlap, square = 0.0, rate
    for _ in range(min(10 * manifold.dim, _MOST_PRODUCTS)):
        counted.run.cost_evaluations += 1
        image = problem.riemannian_hessian(point, direction)
        curvature = inner(direction, image)
        room = max(radius**2 - move.length**2, 0.0)
        to_boundary = (math.sqrt(overlap**2 + square * room) - overlap) / square
        step = min(rate / curvature, to_boundary) if curvature > 0 else to_boundary
        length = math.sqrt(move.length**2 + 2 * step * overlap + step**2 * square)
        fall = move.fall + step * rate - step**2 * (curvature if curvature > 0 else 0.0) / 2
        if move.length and (not earlier or length > _RESIZE * earlier[-1].length):
            earlier.append(move)
        move = _Move(move.vector + step * direction, length, fall)
        if step == to_boundary or counted.run.limit():
            break
        residual = residual + step * image
        if inner(residual, residual) ** 0.5 <= residual_goal:
            break
        ascent = problem.preconditioner(point, residual)
        if not (ratio := inner(residual, ascent) / rate) > 0:
            break
        overlap, rate = ratio * (overlap + step * square), ratio * rate
        square = rate + ratio**2 * square
        direction = ratio * direction - ascent
    return [*earlier, move]
