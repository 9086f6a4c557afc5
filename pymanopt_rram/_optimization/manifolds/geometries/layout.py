"""A manifold as a list of factors. Any manifold but a `Product` has one."""

from collections.abc import Iterable, Sequence
from typing import cast

from pymanopt.manifolds import (
    Elliptope,
    FixedRankEmbedded,
    Oblique,
    Product,
    PSDFixedRank,
    PSDFixedRankComplex,
    Stiefel,
)
from pymanopt.manifolds.manifold import Manifold

from ..points import AnyPoint, AnyVector, Part
from ..product import TransportingProduct, product_vector
from ..subclasses import copy_as
from .embedded import EmbeddedGeometry
from .geometry import Geometry, GradientForm, LowRankGeometry, seeded
from .semidefinite import (
    ComplexPSDGeometry,
    ElliptopeGeometry,
    ObliqueGeometry,
    PSDGeometry,
    StiefelGeometry,
)
from .zero import arbitrary_svd

# A tuple if a product has several low-rank factors.
Rank = int | tuple[int, ...]

_GEOMETRIES: dict[type[Manifold], type[LowRankGeometry]] = {
    FixedRankEmbedded: EmbeddedGeometry,
    PSDFixedRank: PSDGeometry,
    PSDFixedRankComplex: ComplexPSDGeometry,
    Elliptope: ElliptopeGeometry,
    Oblique: ObliqueGeometry,
    Stiefel: StiefelGeometry,
}


def as_tuple(rank: Rank) -> tuple[int, ...]:
    """One number for each low-rank factor."""
    return rank if isinstance(rank, tuple) else (rank,)


class Layout:
    """Takes points and vectors apart by factor, and puts them together again.

    Attributes:
        geometries: One for each factor.
        low_rank: Those whose rank can change, by their position.
        bound: The rank bound: `max_rank`, or else the manifold's own rank.
    """

    def __init__(
        self, manifold: Manifold, max_rank: Rank | None = None, form: GradientForm | None = None
    ) -> None:
        self._manifold, self.is_product = manifold, isinstance(manifold, Product)
        factors = manifold.manifolds if self.is_product else [manifold]
        kinds = zip(_kinds_of(factors, max_rank), factors, strict=True)
        self.geometries = [kind(factor, form or GradientForm()) for kind, factor in kinds]
        self.low_rank = {
            index: geometry
            for index, geometry in enumerate(self.geometries)
            if isinstance(geometry, LowRankGeometry)
        }
        if not self.low_rank:
            raise TypeError(
                f"the manifold has no rank to choose: {manifold}. Use FixedRankEmbedded for a "
                "matrix, PSDFixedRank or PSDFixedRankComplex for a semidefinite one, Elliptope or "
                "Oblique for one with a unit diagonal, Stiefel with k > 1 for one with identity "
                "blocks, or a Product with any of these"
            )
        self.users_rank = self.nearest_rank(tuple(g.users_rank for g in self.low_rank.values()))
        self.bound = self.users_rank if max_rank is None else self._checked_bound(max_rank)

    @property
    def has_fixed_trace(self) -> bool:
        """Whether every factor is a matrix of low rank whose trace the manifold fixes."""
        return all(getattr(each, "has_fixed_trace", False) for each in self.geometries)

    def split(self, whole: AnyPoint | AnyVector) -> list[Part]:
        return list(cast(Iterable[Part], whole)) if self.is_product else [whole]

    def join(self, parts: Iterable[Part]) -> AnyPoint:
        return list(parts) if self.is_product else next(iter(parts))

    def join_vector(self, parts: Iterable[Part]) -> AnyVector:
        return product_vector(parts) if self.is_product else next(iter(parts))

    def by_factor(
        self, *values: AnyPoint | AnyVector
    ) -> Iterable[tuple[Geometry, *tuple[Part, ...]]]:
        """Each geometry, with its part of each of the points and vectors."""
        return zip(self.geometries, *map(self.split, values), strict=True)

    def with_part(self, point: AnyPoint, index: int, part: Part) -> AnyPoint:
        parts = self.split(point)
        if parts[index] is part:
            return point
        parts[index] = part
        return self.join(parts)

    def manifold_of(self, point: AnyPoint) -> Manifold:
        factors = [geometry.manifold_of(part) for geometry, part in self.by_factor(point)]
        if not self.is_product:
            return factors[0]
        product = copy_as(self._manifold, TransportingProduct)
        Product.__init__(product, factors)
        return product

    def rank_of(self, point: AnyPoint) -> Rank:
        parts = self.split(point)
        return _as_rank([each.rank_of(parts[index]) for index, each in self.low_rank.items()])

    def nearest_rank(self, rank: Rank) -> Rank:
        """The nearest that each low-rank factor can have. One number stands for all factors."""
        pairs = zip(self._for_each(rank), self.low_rank.values(), strict=True)
        return _as_rank([int(max(min(k, *each.shape), each.least_rank)) for k, each in pairs])

    def by_position(self, rank: Rank) -> dict[int, int]:
        return dict(zip(self.low_rank, as_tuple(rank), strict=True))

    def arbitrary_point(self, rank: Rank) -> AnyPoint:
        """A point of about size 1 and of the nearest rank, the same each time."""
        ranks = self.by_position(self.nearest_rank(rank))
        return self.join(
            each.from_svd(arbitrary_svd(each.shape, ranks[index]))
            if isinstance(each, LowRankGeometry)
            else seeded(each.users_manifold.random_point, index)
            for index, each in enumerate(self.geometries)
        )

    def zero_vector(self, point: AnyPoint) -> AnyVector:
        return self.join_vector(
            each.manifold_of(part).zero_vector(part) for each, part in self.by_factor(point)
        )

    def resized(self, point: AnyPoint, factor: float) -> AnyPoint:
        """Each matrix and vector times `factor`, as far as its manifold allows."""
        return self.join(each.resized(part, factor) for each, part in self.by_factor(point))

    def _for_each(self, rank: Rank) -> tuple[int, ...]:
        return rank if isinstance(rank, tuple) else (rank,) * len(self.low_rank)

    def _checked_bound(self, max_rank: Rank) -> Rank:
        bounds, geometries = self._for_each(max_rank), self.low_rank.values()
        if len(bounds) != len(geometries):
            raise ValueError(
                f"max_rank must have one number for each of the {len(geometries)} low-rank "
                f"factors, got {max_rank}"
            )
        for bound, each in zip(bounds, geometries, strict=True):
            if bound < each.least_rank:
                raise ValueError(
                    f"max_rank must be at least {each.least_rank} on the {each.users_manifold}, "
                    f"got {bound}"
                )
        return self.nearest_rank(bounds)


def _kinds_of(factors: Sequence[Manifold], max_rank: Rank | None) -> list[type[Geometry]]:
    """Beside another low-rank factor, `Oblique` and `Stiefel` are usually ordinary variables.

    There they keep their size, unless `max_rank` has a number for them too.
    """
    kinds = [_kind_of(factor) for factor in factors]
    ambiguous = ObliqueGeometry, StiefelGeometry
    others = sum(kind not in (Geometry, *ambiguous) for kind in kinds)
    if not others or (isinstance(max_rank, tuple) and len(max_rank) > others):
        return kinds
    return [Geometry if kind in ambiguous else kind for kind in kinds]


def _kind_of(manifold: Manifold) -> type[Geometry]:
    if isinstance(manifold, Stiefel) and manifold._k == 1:  # Its only X is the identity.
        return Geometry
    kinds = (kind for stock, kind in _GEOMETRIES.items() if isinstance(manifold, stock))
    return next(kinds, Geometry)


def _as_rank(ranks: list[int]) -> Rank:
    return tuple(ranks) if len(ranks) > 1 else ranks[0]
