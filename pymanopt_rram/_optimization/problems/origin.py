"""A cost at the zero matrix, the one point that has no units, and the ways that lead from it."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from pymanopt_rram._support.algebra.univariate import minimise_along

from ..manifolds.geometries.normal_part import NoNormalGradientError, NormalPart
from ..manifolds.geometries.zero import NEGLIGIBLE_SIZES, SIZES, arbitrary_svd
from ..manifolds.points import Point, rank_zero, scaled, truncate
from .factor import FactorView


class Origin:
    """The cost of one low-rank factor at zero.

    Args:
        problem: The cost.
        zero: The point that stands for zero.
    """

    def __init__(self, problem: FactorView, zero: Point) -> None:
        self._problem, self.zero, self._can_probe = problem, zero, problem.geometry.can_probe
        try:
            self.cost = problem.cost(zero)
        except (ArithmeticError, ValueError):  # Zero is outside the cost's domain.
            self.cost = math.inf

    @cached_property
    def has_slope(self) -> bool:
        return self.cost < math.inf and self._can_probe() and self._problem.has_slope_at_zero()

    @property
    def descends(self) -> bool:
        """Whether the cost has a finite slope that points down in some direction."""
        return self.has_slope and self._leading.d[0] > self._leading.penalty_slope

    def departure(self, rank: int, bound: int) -> Point | None:
        """The lowest point along the `rank` leading directions, if it is lower than zero."""
        if self.descends:
            return self._line_search(self._leading if rank == 1 else self._directions(rank))
        valleys = (lowest_along(self._problem.cost, ray) for ray in self._rays(rank, bound))
        return next(filter(None, valleys), None)

    def _rays(self, rank: int, bound: int) -> Iterator[Point]:
        """Where to look for a valley beyond a saddle, or beyond the rise of a concave penalty."""
        if not self.has_slope:
            yield arbitrary_svd(self._problem.manifold.shape, bound)
        if self._can_probe():
            with suppress(NoNormalGradientError):
                w, d, yt, *_ = self._directions(rank)
                yield Point(w, np.maximum(d / (d[0] or 1), 1e-3), yt)

    @cached_property
    def _leading(self) -> NormalPart:
        return self._directions(1)

    def _directions(self, count: int) -> NormalPart:
        return self._problem.normal_part(rank_zero(self._problem.manifold.shape), count)

    def _line_search(self, part: NormalPart) -> Point:
        cost, excess = self._problem.cost, part.d - part.penalty_slope
        # Directions that do not descend are kept too small to undo the gain of the first.
        ray = Point(part.w, np.maximum(excess / excess[0], 1e-3 * excess[0] / part.d[0]), part.yt)
        slope = -float(excess @ ray.s)
        # First try the step that would bring the cost to 0. If it is 0 already, try a step of 1.
        guess = abs(self.cost / slope)
        if guess < 1e6 * NEGLIGIBLE_SIZES[0]:
            guess = 1.0
        size = minimise_along(lambda t: cost(scaled(ray, t)), self.cost, slope, guess)
        # If no step gains, rounding hides it or the gradient is wrong. The run will tell which.
        return _refined(cost, ray, size) if size else truncate(scaled(ray, 1e-6 * guess))


def lowest_along(cost: Callable[[Point], float], ray: Point) -> Point | None:
    """The multiple of `ray` that costs least, unless the smallest does."""
    costs = np.array([cost(scaled(ray, size)) for size in SIZES])
    # A minimum needs higher costs at smaller sizes, by more than single precision can explain.
    lowest = int(costs.argmin())
    if not costs[lowest] + 1e-6 * abs(costs[lowest]) < costs[0]:
        return None
    return _refined(cost, ray, SIZES[lowest])


def _refined(cost: Callable[[Point], float], ray: Point, size: float) -> Point:
    """The minimiser near `size`, so that the start does not depend on how it was found."""
    from scipy.optimize import minimize_scalar

    def cost_at(factor: float) -> float:
        return cost(scaled(ray, factor * size))

    with np.errstate(all="ignore"):
        found = minimize_scalar(cost_at, bounds=(1 / 4, 4), options={"xatol": 1e-7})
    return truncate(scaled(ray, size * found.x if found.fun < cost_at(1) else size))
