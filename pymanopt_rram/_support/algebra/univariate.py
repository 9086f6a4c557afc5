"""Minimising a function of one number, given its slope at 0."""

import math
from collections.abc import Callable

SUFFICIENT_DECREASE = 1e-4
_MAX_TRIALS = 100


def minimise_along(
    cost_at: Callable[[float], float], cost: float, slope: float, step: float, noise: float = 0.0
) -> float:
    """A step near the minimiser of `cost_at`, or 0 if none lowers `cost` by more than `noise`.

    Each trial is the vertex of the parabola through the last, so a quadratic takes two. The
    first trial, `step`, may be wrong by many orders of magnitude.
    """
    noise = max(noise, 1e-13 * abs(cost))
    best_step, best_cost, too_long = 0.0, cost, math.inf
    for _ in range(_MAX_TRIALS):
        if -slope * step < noise:  # Too short to show above rounding.
            if too_long < math.inf:
                break
            step *= 10
            continue
        value = float(cost_at(step))
        if value < best_cost and value <= cost + SUFFICIENT_DECREASE * step * slope:
            best_step, best_cost = step, value
        elif step < best_step:
            break
        else:
            too_long = step
        vertex = _vertex(step, slope, value - cost - slope * step, noise)
        if step == best_step and abs(vertex - step) < 0.1 * step:
            break
        step = min(max(vertex, step / 10), step * 10, too_long / 2)
        if best_step and too_long < math.inf and step < 1.1 * best_step and vertex >= step:
            break
    return best_step


def _vertex(step: float, slope: float, excess: float, noise: float) -> float:
    """The lowest point of the parabola that lies `excess` above its tangent at `step`."""
    if math.isnan(excess):
        return 0.0
    return -slope * step / (2 * excess) * step if excess > noise else math.inf
