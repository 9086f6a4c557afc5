"""Where a run starts, and how it reaches or leaves the zero matrix."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from pymanopt.manifolds import Euclidean

from pymanopt_rram._support.algebra.factorisations import factored_svd

from ..manifolds.geometries.layout import Layout, arbitrary_svd
from ..manifolds.geometries.scales import Scales
from ..manifolds.points import AnyPoint, Point, on_manifold, scaled
from .checks import error_at_other_ranks
from .derivatives import UserFunctions
from .factor import FactorMatrixProblem
from .origin import SIZES, Origin, lowest_along, nearly_zero
from .rank_problem import Rank

# A matrix that has shrunk to this share of its first size has gone to zero.
_COLLAPSED = 1e-9


class Starts:
    """The starts of one run.

    Args:
        user: The cost and its gradient.
        layout: The factors.
        bound: The rank bound.
        may_grow: Whether the rank can rise. If not, a start has the rank of the bound.
        may_shrink: Whether it can fall. If not, zero keeps the rank that the point had.
    """

    def __init__(
        self, user: UserFunctions, layout: Layout, bound: Rank, may_grow: bool, may_shrink: bool
    ) -> None:
        self._user, self._layout, self._bounds = user, layout, layout.by_position(bound)
        self._may_grow, self._may_shrink = may_grow, may_shrink
        self._first_sizes: dict[int, float] = {}

    def own(self) -> AnyPoint:
        """Where the cost leads from zero or, if zero is outside its domain, from a point inside."""
        point = next(filter(self._is_in_domain, self._candidates()), None)
        if point is None:
            raise ValueError(
                "the cost is NaN or infinite at every start that was tried: zero, and random and "
                "constant matrices of many sizes. Pass an initial_point inside the cost's domain"
            )
        point = self._with_vectors_at_zero(point)
        for index, geometry in self._layout.low_rank.items():
            problem = self._matrix_problem(point, index)
            if geometry.has_zero and problem.svd.s.size:
                point = problem.whole(lowest_along(problem.cost, problem.svd) or problem.svd)
        return self._off_zero(point)

    def checked(self, given: AnyPoint) -> tuple[AnyPoint, bool]:
        """The user's start, with factors moved off zero; and whether there were any."""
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
        """A cost that is flat at the zero matrix, or has a barrier there, is so for each value."""
        with_zero = (index for index, each in self._layout.low_rank.items() if each.has_zero)
        origins = (self._origin(self._matrix_problem(point, index)) for index in with_zero)
        return all(origin.has_slope or origin.cost == math.inf for origin in origins)

    def across_zero(self, point: AnyPoint, scales: Scales) -> AnyPoint:
        """As `RankProblem.across_zero`. The gradient need not vanish on the way to zero."""
        for index, geometry in self._layout.low_rank.items():
            if not geometry.has_zero:
                continue
            problem = self._matrix_problem(point, index)
            origin = self._origin(problem)
            if problem.svd.s.size:
                svd = origin.zero if self._heads_for_zero(problem, origin, index, scales) else None
            else:
                svd = self._departure(problem, origin, index)
            if svd is not None:
                return problem.whole(svd)
        return None

    def _heads_for_zero(
        self, problem: FactorMatrixProblem, origin: Origin, index: int, scales: Scales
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
            problem = self._matrix_problem(point, index)
            svd = problem.svd
            if not svd.s.size:
                origin = self._origin(problem)
                arbitrary = arbitrary_svd(geometry.shape, self._departure_rank(problem, index))
                last_resort = origin.zero if origin.has_slope else arbitrary
                svd = self._departure(problem, origin, index) or last_resort
                point = problem.whole(svd)
            self._first_sizes[index] = svd.s[0]
        return point

    def _departure(self, problem: FactorMatrixProblem, origin: Origin, index: int) -> Point | None:
        highest = self._departure_rank(problem, index)
        return origin.departure(1 if self._may_grow else highest, highest)

    def _departure_rank(self, problem: FactorMatrixProblem, index: int) -> int:
        is_fixed = not (self._may_grow or self._may_shrink)
        return problem.manifold.rank if is_fixed else self._bounds[index]

    def _origin(self, problem: FactorMatrixProblem) -> Origin:
        zero = nearly_zero(problem.manifold.shape, 1 if self._may_shrink else problem.manifold.rank)
        return Origin(problem, zero, lambda: self._can_probe)

    @cached_property
    def _can_probe(self) -> bool:
        is_checked = self._may_grow or self._may_shrink
        return is_checked or not error_at_other_ranks(self._user, self._layout)

    def _matrix_problem(self, point: AnyPoint, index: int) -> FactorMatrixProblem:
        return FactorMatrixProblem(self._user, self._layout, point, index, Scales())

    def _is_in_domain(self, point: AnyPoint) -> bool:
        try:
            return self._user.cost(point) < math.inf
        except (ArithmeticError, ValueError):
            return False

    def _candidates(self) -> Iterator[AnyPoint]:
        """Points to try for the cost's domain. Vectors are random, or else positive."""
        layout = self._layout
        random = layout.split(layout.arbitrary_point(layout.bound(1)))
        positive = [
            np.abs(part) if isinstance(each.users_manifold, Euclidean) else part
            for each, part in zip(layout.geometries, random, strict=True)
        ]
        for svds in zip(*map(self._matrices, layout.low_rank), strict=True):
            for parts in [random, positive] if layout.is_product else [random]:
                for (index, geometry), svd in zip(layout.low_rank.items(), svds, strict=True):
                    parts[index] = geometry.from_svd(svd)
                yield layout.join(parts)

    def _matrices(self, index: int) -> Iterator[Point]:
        """Zero; then random, positive and negative matrices, of sizes ever further from 1."""
        geometry, bound = self._layout.low_rank[index], self._bounds[index]
        # The elliptope has no zero, and its rank 1 is a finite set.
        rank = min(1 if geometry.has_zero else 2, bound) if self._may_grow else bound
        u, s, vt = arbitrary_svd(geometry.shape, rank)
        yield nearly_zero(geometry.shape, rank) if geometry.has_zero else Point(u, s**0, vt)

        left, right = 1e-2 * u, 1e-2 * (u if geometry.is_semidefinite else vt.T)
        left[:, 0], right[:, 0] = len(left) ** -0.5, len(right) ** -0.5
        constant = on_manifold(*factored_svd(left, right))
        rays = arbitrary_svd(geometry.shape, bound), constant, constant._replace(u=-constant.u)
        for size in sorted(SIZES, key=lambda size: abs(math.log(size))):
            yield from (scaled(ray, size) for ray in rays)

    def _with_vectors_at_zero(self, point: AnyPoint) -> AnyPoint:
        """A vector starts at zero too, which suits any units, unless that is a saddle."""
        layout = self._layout
        for index, geometry in enumerate(layout.geometries):
            if isinstance(geometry.users_manifold, Euclidean):
                zeroed = layout.with_part(point, index, 0 * layout.split(point)[index])
                if self._is_in_domain(zeroed):
                    slopes = np.abs(self._user.riemannian_gradient(zeroed)[index])
                    point = zeroed if np.all((slopes > 0) & (slopes < math.inf)) else point
        return point
