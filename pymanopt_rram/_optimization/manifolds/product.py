"""Pymanopt's `Product`, and what works on any manifold."""

import math
from collections.abc import Iterable

import numpy as np
from pymanopt.manifolds import FixedRankEmbedded, Product
from pymanopt.manifolds.manifold import Manifold
from pymanopt.manifolds.product import _ProductTangentVector

from pymanopt_rram._support.algebra.factorisations import factored_svd

from .points import AnyPoint, AnyVector, Part


class TransportingProduct(Product):
    """A product whose transport works even if a factor has none."""

    def transport(
        self, point_a: list[Part], point_b: list[Part], tangent_vector_a: list[Part]
    ) -> AnyVector:
        return product_vector(map(transport, self.manifolds, point_a, point_b, tangent_vector_a))


def product_vector(parts: Iterable[AnyVector]) -> AnyVector:
    """A tangent vector of a product, which can be added and scaled."""
    return _ProductTangentVector(parts)


def transport(manifold: Manifold, start: AnyPoint, end: AnyPoint, vector: AnyVector) -> AnyVector:
    """The manifold's transport or, if it has none, the projection."""
    try:
        return manifold.transport(start, end, vector)
    except NotImplementedError:
        return manifold.projection(end, manifold.embedding(start, vector))


def distance(manifold: Manifold, a: Part, b: Part) -> float:
    """The length of the straight line between two points. For a short step, that is its length."""
    if isinstance(manifold, Product):
        return math.hypot(*map(distance, manifold.manifolds, a, b))
    if isinstance(manifold, FixedRankEmbedded):
        left, right = np.hstack([a[0] * a[1], -b[0] * b[1]]), np.vstack([a[2], b[2]]).T
        return float(np.linalg.norm(factored_svd(left, right)[1]))
    return float(np.linalg.norm(np.subtract(a, b)))
