"""A manifold as a list of factors. Any manifold but a `Product` has one."""

from collections.abc import Iterable

import numpy as np
from pymanopt.manifolds import FixedRankEmbedded, Product
from pymanopt.manifolds.manifold import Manifold

from ...problems.rank_problem import Rank, as_tuple
from ..points import AnyPoint, AnyVector, Point
from ..product import TransportingProduct, product_vector
from ..subclasses import copy_as
from .embedded import EmbeddedGeometry
from .geometry import Geometry, LowRankGeometry
from .gram import STABLE, SemidefiniteGeometry


class Layout:
    """Takes points and vectors apart by factor, and puts them together again.

    Attributes:
        geometries: One for each factor.
        low_rank: Those whose rank can change, by their position.
    """

    def __init__(self, manifold: Manifold) -> None:
        self._manifold, self.is_product = manifold, isinstance(manifold, Product)
        factors = manifold.manifolds if self.is_product else [manifold]
        self.geometries = [_geometry_of(factor) for factor in factors]
        self.low_rank = {
            index: geometry
            for index, geometry in enumerate(self.geometries)
            if isinstance(geometry, LowRankGeometry)
        }
        if not self.low_rank:
            raise TypeError(
                f"the manifold has no rank to choose: {manifold}. Use FixedRankEmbedded for a "
                "matrix, PSDFixedRank or PSDFixedRankComplex for a semidefinite one, Elliptope for "
                "one with a unit diagonal, or a Product with any of these"
            )

    def split(self, point: AnyPoint) -> list[AnyPoint]:
        return list(point) if self.is_product else [point]

    def join(self, parts: Iterable[AnyPoint]) -> AnyPoint:
        return list(parts) if self.is_product else next(iter(parts))

    def join_vector(self, parts: Iterable[AnyVector]) -> AnyVector:
        return product_vector(parts) if self.is_product else next(iter(parts))

    def by_factor(self, *values: AnyPoint) -> Iterable[tuple[Geometry, *tuple[AnyPoint, ...]]]:
        """Each geometry, with its part of each of the points and vectors."""
        return zip(self.geometries, *map(self.split, values), strict=True)

    def with_part(self, point: AnyPoint, index: int, part: AnyPoint) -> AnyPoint:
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

    def bound(self, max_rank: Rank | None) -> Rank:
        """`max_rank` or the manifold's own, for each low-rank factor, and within its shape."""
        geometries = list(self.low_rank.values())
        if max_rank is None:
            max_rank = tuple(each.users_rank for each in geometries)
        elif isinstance(max_rank, int):
            max_rank = (max_rank,) * len(geometries)
        if len(max_rank) != len(geometries):
            raise ValueError(
                f"max_rank must have one number for each of the {len(geometries)} low-rank "
                f"factors, got {max_rank}"
            )
        return _as_rank([min(k, *each.shape) for k, each in zip(max_rank, geometries, strict=True)])

    def by_position(self, rank: Rank) -> dict[int, int]:
        return dict(zip(self.low_rank, as_tuple(rank), strict=True))

    def arbitrary_point(self, rank: Rank) -> AnyPoint:
        """A point of about size 1, the same each time."""
        ranks = self.by_position(rank)
        return self.join(
            each.from_svd(arbitrary_svd(each.shape, ranks[index]))
            if isinstance(each, LowRankGeometry)
            else _seeded_point(each.users_manifold, index)
            for index, each in enumerate(self.geometries)
        )


def arbitrary_svd(shape: tuple[int, int], rank: int) -> Point:
    """A matrix with singular values in (0, 1), the same each time."""
    rng = np.random.default_rng(0)
    u, v = (np.linalg.qr(rng.standard_normal((size, rank)))[0] for size in shape)
    return Point(u, -np.sort(-rng.uniform(size=rank)), v.T)


def _geometry_of(manifold: Manifold) -> Geometry:
    if isinstance(manifold, FixedRankEmbedded):
        return EmbeddedGeometry(manifold)
    if isinstance(manifold, tuple(STABLE)):
        return SemidefiniteGeometry(manifold)
    return Geometry(manifold)


def _as_rank(ranks: list[int]) -> Rank:
    return tuple(ranks) if len(ranks) > 1 else ranks[0]


def _seeded_point(manifold: Manifold, seed: int) -> AnyPoint:
    """Pymanopt draws from NumPy's global generator only, so we put its state back afterwards."""
    state = np.random.get_state()  # noqa: NPY002
    try:
        np.random.seed(seed)  # noqa: NPY002
        return manifold.random_point()
    finally:
        np.random.set_state(state)  # noqa: NPY002
