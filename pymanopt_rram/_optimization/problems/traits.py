"""What a few calls show of a cost before the run: its domain, and whether it jumps or is random."""

import math

import numpy as np

from ..manifolds.geometries.embedded import EmbeddedGeometry
from ..manifolds.geometries.geometry import LowRankGeometry
from ..manifolds.geometries.zero import arbitrary_svd
from ..manifolds.points import AnyPoint, Point, scaled, truncate
from ..optimizers.protocols import Cost
from .derivatives import UserFunctions

# A difference above this share is not rounding, even in single precision.
_BEYOND_ROUNDING = 1e-4


def fit_ranks_to_the_domain(user: UserFunctions) -> None:
    """Hold at full rank each factor outside of which the cost is infinite, as a log det is."""
    layout = user.layout
    for index, bound in layout.by_position(layout.bound).items():
        geometry = layout.low_rank[index]
        if 1 < bound == min(geometry.shape):
            cost = user.cost_by_factor(layout.arbitrary_point(layout.bound), index)
            if _needs_full_rank(geometry, cost):
                geometry.least_rank, geometry.has_zero = bound, False


def _needs_full_rank(geometry: LowRankGeometry, cost: Cost) -> bool:
    """Whether the cost rises without end as the last singular value vanishes.

    At a lower rank such a cost is seldom infinite, because of rounding. In so small a matrix, its
    smooth terms do not hide the rise.
    """
    u, s, vt = full = scaled(arbitrary_svd(geometry.shape, min(geometry.shape)), 1e-20)

    def cost_at(svd: Point) -> float:
        try:
            return cost(geometry.from_svd(svd))
        except Exception:  # The later checks report what a broken cost raises.
            return math.inf

    def with_last_times(factor: float) -> float:
        return cost_at(Point(u, np.append(s[:-1], factor * s[-1]), vt))

    first, second = with_last_times(1), with_last_times(1e-3)
    if not math.isfinite(first) or not (rise := second - first) > 1e-12 * abs(first):
        return False
    is_endless = not with_last_times(1e-6) - second < rise / 2
    return is_endless and not abs(cost_at(truncate(full, len(s) - 1)) - first) < 2 * rise


class Sample:
    """The cost and its gradient at one arbitrary point."""

    def __init__(self, user: UserFunctions, point: AnyPoint) -> None:
        self._user, self._layout, self.point = user, user.layout, point
        self._manifold = user.layout.manifold_of(point)
        self.cost, self.gradient = user.cost(point), user.riemannian_gradient(point)
        self._slope = float(self._manifold.norm(point, self.gradient))

    def epsilon(self) -> float:
        """That of single precision, if the cost fits in it although the point is arbitrary."""
        with np.errstate(over="ignore"):
            is_single = self.cost != 0 and float(np.float32(self.cost)) == self.cost
        return float(np.finfo(np.float32 if is_single else float).eps)

    def is_random(self) -> bool:
        user, point = self._user, self.point
        change = self._manifold.norm(
            point, user.riemannian_gradient.function(point) - self.gradient
        )
        return change > _BEYOND_ROUNDING * self._slope or self._differs(user.cost.function(point))

    def ignores_the_size_of(self, index: int) -> bool:
        """Whether the cost divides out the size of a low-rank factor, as by its trace."""
        geometry, part = self._layout.low_rank[index], self._layout.split(self.point)[index]
        svd = arbitrary_svd(geometry.shape, geometry.rank_of(part))  # The sample is this matrix.
        in_matrix = geometry.matrix_gradient(svd, self._layout.split(self.gradient)[index])
        along = abs(in_matrix.M.diagonal() @ svd.s)
        steepest = math.hypot(*map(np.linalg.norm, in_matrix)) * np.linalg.norm(svd.s)
        if not along < _BEYOND_ROUNDING / 100 * steepest:
            return False
        cost = self._user.cost_by_factor(self.point, index)
        others = (cost(geometry.from_svd(scaled(svd, factor))) for factor in (1e-3, 1e3))
        return all(abs(each - self.cost) <= _BEYOND_ROUNDING * steepest for each in others)

    def jumps_with_the_rank_of(self, index: int) -> bool:
        """Whether a direction that is too small to count changes the cost, as if that is of `u`."""
        geometry, part = self._layout.low_rank[index], self._layout.split(self.point)[index]
        if not isinstance(geometry, EmbeddedGeometry) or len(part.s) == geometry.least_rank:
            return False
        cost = self._user.cost_by_factor(self.point, index)
        lower = cost(truncate(part, len(part.s) - 1))
        faded = cost(part._replace(s=np.append(part.s[:-1], 1e-200)))
        return math.isfinite(lower) and self._differs(faded, lower)

    def _differs(self, cost: float, other: float | None = None) -> bool:
        other = self.cost if other is None else other
        return abs(cost - other) > _BEYOND_ROUNDING * (abs(other) + self._slope)
