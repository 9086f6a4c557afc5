"""Where a run starts, and how it reaches or leaves the zero matrix."""

import copy
import math
from collections.abc import Iterator
from typing import Self

import numpy as np
from pymanopt.manifolds import Euclidean

from ..manifolds.geometries.layout import Rank
from ..manifolds.geometries.scales import Scales
from ..manifolds.geometries.zero import arbitrary_svd, nearly_zero
from ..manifolds.points import AnyPoint, Point, scaled
from .checks import check_feasible_sets
from .derivatives import UserFunctions
from .factor import FactorView
from .origin import Origin, lowest_along

# A matrix that has shrunk to this share of its first size has gone to zero.
_COLLAPSED = 1e-9


class Starts:
    """The starts of one run.

    Args:
        user: The cost and its gradient.
        may_grow: Whether the rank can rise. If not, a start has the rank of the bound.
        may_shrink: Whether it can fall. If not, zero keeps the rank that the point had.
    """

    def __init__(self, user: UserFunctions, may_grow: bool, may_shrink: bool) -> None:
        self._user, self._layout, self._bounds = (
            user,
            user.layout,
            user.layout.by_position(user.layout.bound),
        )
        self._may_grow, self._may_shrink = may_grow, may_shrink
        self._first_sizes: dict[int, float] = {}
        # Not kept on a product, where the cost at zero depends on the other factors.
        self._only_origin: Origin | None = None

    def with_user(self, user: UserFunctions) -> Self:
        """The same for another cost within the run."""
        other = copy.copy(self)
        other._user, other._only_origin = user, None
        return other

    def own(self, bound: Rank) -> AnyPoint:
        """Where the cost leads from zero or, if zero is outside its domain, from a point inside."""
        self._bounds = self._layout.by_position(bound)
        if not (self._may_grow or self._may_shrink):  # Else `check_problem` has done this.
            check_feasible_sets(self._layout, self._layout.users_rank)
        point = next(filter(self._is_in_domain, self._candidates()), None)
        if point is None:
            raise ValueError(
                "the cost is NaN or infinite at every start that was tried: zero, and random and "
                "constant matrices of many sizes. Pass an initial_point inside the cost's domain"
            )
        point = self._with_vectors_at_zero(point)
        for index, geometry in self._layout.low_rank.items():
            problem = FactorView(self._user, point, index)
            if not geometry.has_fixed_trace and problem.svd.s.size:
                point = problem.whole(lowest_along(problem.cost, problem.svd) or problem.svd)
        return self._off_zero(point)

    def checked(self, given: AnyPoint, bound: Rank) -> tuple[AnyPoint, bool]:
        """The user's start, with factors moved off zero; and whether there were any."""
        self._bounds = self._layout.by_position(bound)
        layout, count = self._layout, len(self._layout.geometries)
        if layout.is_product and not (isinstance(given, list | tuple) and len(given) == count):
            raise ValueError(f"initial_point must be a list of {count} points, one for each factor")
        parts = layout.split(given)
        for index, geometry in layout.low_rank.items():
            parts[index] = geometry.checked_start(parts[index], self._bounds[index])
        point = layout.join(parts)
        if not self._is_in_domain(point):
            raise ValueError("the cost is NaN or infinite at initial_point. Pass one in its domain")
        moved = self._off_zero(point)
        return moved, moved is not point

    def can_regrow(self, point: AnyPoint) -> bool:
        """A cost that is flat or infinitely steep at zero is the same where a value was cut."""
        with_zero = (index for index, each in self._layout.low_rank.items() if each.has_zero)
        origins = (
            self._only_origin or self._origin(FactorView(self._user, point, index))
            for index in with_zero
        )
        return all(origin.has_slope or origin.cost == math.inf for origin in origins)

    def across_zero(self, point: AnyPoint, scales: Scales) -> AnyPoint | None:
        """As `AnyRankProblem.across_zero`. The gradient need not vanish on the way to zero."""
        for index, geometry in self._layout.low_rank.items():
            if not geometry.has_zero:
                continue
            problem = FactorView(self._user, point, index)
            origin = self._origin(problem)
            if problem.svd.s.size:
                svd = origin.zero if self._heads_for_zero(problem, origin, index, scales) else None
            else:
                svd = self._departure(problem, origin, index)
            if svd is not None:
                return problem.whole(svd)
        return None

    def _heads_for_zero(
        self, problem: FactorView, origin: Origin, index: int, scales: Scales
    ) -> bool:
        svd, cost = problem.svd, problem.cost(problem.svd)
        first_size = self._first_sizes.setdefault(index, svd.s[0])
        if origin.cost > cost + scales.noise_in(cost) or origin.descends:
            return False
        if svd.s[0] < _COLLAPSED * first_size:
            return True
        is_shrinking = problem.cost(scaled(svd, 1 / 2)) <= cost
        return is_shrinking and origin.has_slope and not self._departure(problem, origin, index)

    def _off_zero(self, point: AnyPoint) -> AnyPoint:
        """Move each factor off zero, unless its slope says that zero is a minimum."""
        for index, geometry in self._layout.low_rank.items():
            problem = FactorView(self._user, point, index)
            svd = problem.svd
            if not svd.s.size:
                origin = self._origin(problem)
                self._only_origin = None if self._layout.is_product else origin
                arbitrary = arbitrary_svd(geometry.shape, self._departure_rank(problem, index))
                last_resort = origin.zero if origin.has_slope else arbitrary
                svd = self._departure(problem, origin, index) or last_resort
                point = problem.whole(svd)
            self._first_sizes[index] = svd.s[0]
        return point

    def _departure(self, problem: FactorView, origin: Origin, index: int) -> Point | None:
        highest = self._departure_rank(problem, index)
        return origin.departure(1 if self._may_grow else highest, highest)

    def _departure_rank(self, problem: FactorView, index: int) -> int:
        is_fixed = not (self._may_grow or self._may_shrink)
        return problem.manifold.rank if is_fixed else self._bounds[index]

    def _origin(self, problem: FactorView) -> Origin:
        zero = nearly_zero(problem.manifold.shape, 1 if self._may_shrink else problem.manifold.rank)
        return Origin(problem, zero)

    def _is_in_domain(self, point: AnyPoint) -> bool:
        try:
            return self._user.cost(point) < math.inf
        except (ArithmeticError, ValueError):
            return False

    def _candidates(self) -> Iterator[AnyPoint]:
        """Points to try for the cost's domain. Vectors are random, or else positive."""
        layout = self._layout
        random = layout.split(layout.arbitrary_point(1))
        positive = [
            np.abs(part) if isinstance(each.users_manifold, Euclidean) else part
            for each, part in zip(layout.geometries, random, strict=True)
        ]
        starts = [
            each.starts(self._bounds[i], self._may_grow) for i, each in layout.low_rank.items()
        ]
        for svds in zip(*starts, strict=True):
            for parts in [random, positive] if layout.is_product else [random]:
                for (index, geometry), svd in zip(layout.low_rank.items(), svds, strict=True):
                    parts[index] = geometry.from_svd(svd)
                yield layout.join(parts)

    def _with_vectors_at_zero(self, point: AnyPoint) -> AnyPoint:
        """A vector starts at zero too, which suits any units, unless that is a saddle."""
        layout = self._layout
        for index, geometry in enumerate(layout.geometries):
            if isinstance(geometry.users_manifold, Euclidean):
                zeroed = layout.with_part(point, index, 0 * layout.split(point)[index])
                if self._is_in_domain(zeroed):
                    slopes = np.abs(layout.split(self._user.riemannian_gradient(zeroed))[index])
                    point = zeroed if np.all((slopes > 0) & (slopes < math.inf)) else point
        return point
