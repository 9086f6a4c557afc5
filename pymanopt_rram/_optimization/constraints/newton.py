"""Damped Newton steps on an augmented Lagrangian.

A trust region suits it badly: its Hessian jumps wherever a bound turns active, and its valleys are
narrow and curved. So each step is a search along a parabola that follows the valley.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import daxpy

from pymanopt_rram._support.algebra.univariate import minimise_along

from ..manifolds.points import AnyPoint, AnyVector
from ..optimizers.stepping import CountedProblem, Iterate, Steps
from ..verdict.stop import Stop
from .gauss_newton import Operator

# Conjugate gradients stop after so many products, or once the residual has fallen to this share.
MOST_PRODUCTS, _RESIDUAL = 200, 0.1
# The damping changes by this factor after a step that was cut or was taken whole, within these.
_ADAPT, _LEAST_DAMPING, _MOST_DAMPING = 3.0, 1e-3, 1e6

# The share of Newton's step that has been taken, which may be 0, and the point and cost after it.
Step = tuple[float, AnyPoint, float]
# Takes the Lagrangian, an iterate and δ.
TakeStep = Callable[[CountedProblem, Iterate, float], Step]


def damped_newton_steps(
    problem: CountedProblem, now: Iterate, size: float, take_step: TakeStep
) -> Steps:
    """Each step solves (H + δ·I)·x = −gradient, where δ is in proportion to the gradient.

    `problem` is the Lagrangian, `now` the start and `size` that of its point.
    """
    damping = 1.0
    while damping <= _MOST_DAMPING:
        step, point, cost = take_step(problem, now, damping * now.gradient_norm / size)
        if step:
            now = problem.iterate_at(point, cost)
            yield now
        if stop := problem.run.limit():
            yield stop
            return
        if step < 1 / 2:
            damping *= _ADAPT if step else _ADAPT**4
        elif step > 0.9:
            damping = max(damping / _ADAPT, _LEAST_DAMPING)
    yield Stop.LINE_SEARCH


def searched_step(
    problem: CountedProblem,
    now: Iterate,
    shift: float,
    inverse_at: Callable[[AnyPoint, float], Operator],
    bending_at: Callable[[AnyPoint, AnyVector], AnyVector],
) -> Step:
    """A step on a Lagrangian of which only values and derivatives are known.

    Args:
        problem: The Lagrangian.
        now: The iterate.
        shift: δ.
        inverse_at: Gives a preconditioner for a point and δ.
        bending_at: Gives the gradient that a straight move causes by leaving the valley.
    """

    def hessian(vector: AnyVector) -> AnyVector:
        return problem.problem.riemannian_hessian(now.point, vector) + shift * vector

    manifold, inverse = problem.manifold, inverse_at(now.point, shift)
    move = conjugate_gradients(problem, now, hessian, inverse)
    bend = -inverse(bending_at(now.point, move))  # The second-order correction.
    if not manifold.norm(now.point, bend) < manifold.norm(now.point, move):
        bend = 0 * move
    return _search(problem, now, move, bend)


def _search(problem: CountedProblem, now: Iterate, move: AnyVector, bend: AnyVector) -> Step:
    """The best step t along t·move + t²·bend, with its point and cost. It is 0 if none is lower."""
    found = {0.0: (now.point, now.cost)}

    def cost_at(step: float) -> float:
        if problem.run.limit():
            return math.inf
        point = problem.manifold.retraction(now.point, step * move + step**2 * bend)
        found[step] = point, problem.evaluate(point)
        return found[step][1]

    slope = float(problem.manifold.inner_product(now.point, now.gradient, move))
    noise = max(problem.cost_noise, 1e-14 * abs(now.cost))
    if -slope < 100 * noise:  # Rounding hides the decrease, so the model is all there is to go by.
        step = 1.0 if cost_at(1.0) <= now.cost + 100 * noise else 0.0
    else:
        step = minimise_along(cost_at, now.cost, slope, 1.0, noise)
    return step, *found[step]


def conjugate_gradients(
    counted: CountedProblem, now: Iterate, hessian: Operator, inverse: Operator
) -> AnyVector:
    """They end before a direction of negative curvature, unless that is the first.

    Each product with `hessian` counts as an evaluation.
    """
    manifold, point = counted.manifold, now.point

    def inner(a: AnyVector, b: AnyVector) -> float:
        return float(manifold.inner_product(point, a, b))

    # The directions go uphill, which spares each pass a negation.
    residual, direction = 1.0 * now.gradient, inverse(now.gradient)
    move, rate = 0 * direction, inner(residual, direction)
    goal = _RESIDUAL**2 * rate
    for count in range(MOST_PRODUCTS):
        counted.run.cost_evaluations += 1
        image = hessian(direction)
        if not (curvature := inner(direction, image)) > 0:
            return move if count else -direction
        step = rate / curvature
        move, residual = _added(move, -step, direction), _added(residual, -step, image)
        ascent = inverse(residual)
        before, rate = rate, inner(residual, ascent)
        if not rate > goal or counted.run.limit():
            break
        direction = _added(1.0 * ascent if ascent is residual else ascent, rate / before, direction)
    return move


def _added(total: AnyVector, factor: float, vector: AnyVector) -> AnyVector:
    """`total + factor * vector`. A flat array is overwritten, which saves a pass over it."""
    if isinstance(total, np.ndarray) and total.ndim == 1 and total.dtype == float:
        return daxpy(vector, total, a=factor)
    return total + factor * vector
