"""Where a run starts: at the user's point, or where the cost leads from the zero matrix."""

import math
from functools import cached_property

import numpy as np

from .._algebra.factorisations import factored_svd
from .._manifold.points import Point, Triple, on_manifold, rank_zero, scaled, truncate
from .._optimizers.line_search import minimise_along
from .any_rank import AnyRankProblem
from .normal_space import NEGLIGIBLE_SIZES
from .protocols import NormalPart

# The sizes to try where no slope says which way to go: 1e-30 to 1e30.
_SIZES = 4.0 ** np.arange(-50, 51)


def checked_start(point: Triple, shape: tuple[int, int], bound: int) -> Point:
    """A user's start as a proper SVD, of rank at most `bound`."""
    u, s, vt = (np.asarray(part, dtype=float) for part in point)
    if s.ndim != 1 or not s.size or (u.shape, vt.shape) != ((shape[0], s.size), (s.size, shape[1])):
        raise ValueError(
            f"initial_point must be (u, s, vt) of a {shape[0]} × {shape[1]} matrix, got shapes "
            f"{u.shape}, {s.shape} and {vt.shape}"
        )
    if not all(np.isfinite(part).all() for part in (u, s, vt)):
        raise ValueError("initial_point has NaN or infinite values")
    drift = max(np.abs(gram - np.eye(s.size)).max() for gram in (u.T @ u, vt @ vt.T))
    if drift > 1e-12 or s.min() < 0:
        return on_manifold(*factored_svd(u * s, vt.T, bound))
    return truncate((u, s, vt), bound)


class Origin:
    """A general cost at the zero matrix, the one point that has no units.

    Args:
        problem: The problem.
        rank: The rank of the point that stands for zero.
        bound: The rank bound.
    """

    def __init__(self, problem: AnyRankProblem, rank: int, bound: int) -> None:
        self._problem, self._bound = problem, bound
        self.point = scaled(self._arbitrary_point(rank), NEGLIGIBLE_SIZES[0])

    @cached_property
    def cost(self) -> float:
        try:
            return self._problem.cost(self.point)
        except (ArithmeticError, ValueError):  # Zero is outside the cost's domain.
            return math.inf

    @cached_property
    def descends(self) -> bool:
        """Whether the cost has a finite slope at zero that points down in some direction."""
        return self._leading is not None and self._leading.d[0] > self._leading.toll

    def includes(self, point: Point) -> bool:
        """Whether `point` stands for zero, as the result of an earlier run may."""
        return bool(point.s[0] <= NEGLIGIBLE_SIZES[0])

    @property
    def is_minimum(self) -> bool:
        """Whether the cost rises from zero, and stays higher along its most promising line."""
        return self._leading is not None and not self.descends and self._beyond_the_rise is None

    def start(self, rank: int) -> Point | None:
        """The lowest point along the `rank` leading directions, or None if zero is the minimum.

        If zero has no slope, or holds on to the run as a concave penalty does, the rank could not
        grow from it. The start then has the rank of the bound.
        """
        if self._leading is None:
            ray = self._arbitrary_point(self._bound)
            return self._scan(ray) or ray
        if not self.descends:
            return self._beyond_the_rise
        return self._line_search(self._leading if rank == 1 else self._directions(rank))

    @cached_property
    def _beyond_the_rise(self) -> Point | None:
        w, d, yt, _ = self._directions(self._bound)
        return self._scan(Point(w, np.maximum(d / (d[0] or 1), 1e-3), yt))

    @cached_property
    def _leading(self) -> NormalPart | None:
        if self._problem.user_gradient.rank_error or not math.isfinite(self.cost):
            return None
        return self._directions(1) if self._problem.normal_space.find_slope_at_zero() else None

    def _directions(self, count: int) -> NormalPart:
        return self._problem.normal_part(rank_zero(self._problem.manifold.shape), count)

    def _arbitrary_point(self, rank: int) -> Point:
        return self._problem.user_gradient.arbitrary_point(rank)

    def _line_search(self, part: NormalPart) -> Point:
        excess = part.d - part.toll
        # Directions that do not descend are kept too small to undo the gain of the first.
        ray = Point(part.w, np.maximum(excess / excess[0], 1e-3 * excess[0] / part.d[0]), part.yt)
        slope = -float(excess @ ray.s)
        # If the cost could fall by its own value, this step would do it. A cost of 0 tells nothing.
        guess = abs(self.cost / slope)
        if guess < 1e6 * NEGLIGIBLE_SIZES[0]:
            guess = 1.0
        size = minimise_along(lambda t: self._problem.cost(scaled(ray, t)), self.cost, slope, guess)
        # If no step gains, rounding hides it or the gradient is wrong. The run will tell which.
        return self._refined(ray, size) if size else truncate(scaled(ray, 1e-6 * guess))

    def _scan(self, ray: Point) -> Point | None:
        costs = np.array([self._problem.cost(scaled(ray, size)) for size in _SIZES])
        costs[~np.isfinite(costs)] = np.inf
        # A minimum needs higher costs at smaller sizes, by more than single precision can explain.
        lowest = int(costs.argmin())
        if not costs[lowest] + 1e-6 * abs(costs[lowest]) < costs[0]:
            return None
        return self._refined(ray, _SIZES[lowest])

    def _refined(self, ray: Point, size: float) -> Point:
        """The minimiser near `size`, so that the start does not depend on how it was found."""
        from scipy.optimize import minimize_scalar

        def cost_at(factor: float) -> float:
            return self._problem.cost(scaled(ray, factor * size))

        with np.errstate(all="ignore"):
            found = minimize_scalar(cost_at, bounds=(1 / 4, 4), options={"xatol": 1e-7})
        return truncate(scaled(ray, size * found.x if found.fun < cost_at(1) else size))
