"""A user's Hessian and preconditioner at any rank, and a Hessian for users who have none."""

import math
from collections.abc import Callable

import numpy as np

from pymanopt_rram._support.algebra.factorisations import EPSILON

from ..manifolds.geometries.embedded import EmbeddedGeometry
from ..manifolds.geometries.layout import Layout, Rank
from ..manifolds.geometries.scales import Scales
from ..manifolds.points import AnyPoint, AnyVector, Part, TangentVector, checked_triple
from ..optimizers.pymanopt_internals import supplied_euclidean_hessian, was_supplied
from .derivatives import Remembered, UserFunctions, held_at_zero


class Hessian:
    """The user's Hessian in either form, or else a finite difference of gradients."""

    def __init__(self, user: UserFunctions) -> None:
        self._user, self._layout, problem = user, user.layout, user.problem
        self._given_gradient = Remembered(user.given_gradient)
        self._riemannian = self._euclidean = None
        if was_supplied(problem, "riemannian_hessian"):
            self._riemannian = AnyRankMap(problem.riemannian_hessian, "Hessian", user.layout)
        elif was_supplied(problem, "euclidean_hessian"):
            self._euclidean = supplied_euclidean_hessian(problem)

    def __call__(self, point: AnyPoint, vector: AnyVector, scales: Scales) -> AnyVector:
        if self._riemannian is not None:
            return self._riemannian(point, vector)
        if (converted := self._converted(point, vector)) is not None:
            return held_at_zero(self._layout, point, converted)
        return self._difference_of_gradients(point, vector, scales)

    def _converted(self, point: AnyPoint, vector: AnyVector) -> AnyVector | None:
        if self._euclidean is None:
            return None
        user, layout = self._user, self._layout
        ambient: Part = layout.join(
            geometry.manifold_of(x).embedding(x, part)
            for geometry, x, part in layout.by_factor(point, vector)
        )
        products = self._euclidean(point, ambient)
        gradient = layout.join(self._given_gradient(point))
        parts = [
            geometry.to_riemannian_hessian(user.gradient_by_factor(point, i), *rest)
            for i, (geometry, *rest) in enumerate(
                layout.by_factor(point, vector, gradient, products)
            )
        ]
        return None if any(part is None for part in parts) else layout.join_vector(parts)

    def _difference_of_gradients(
        self, point: AnyPoint, vector: AnyVector, scales: Scales
    ) -> AnyVector:
        manifold, gradient = self._layout.manifold_of(point), self._user.riemannian_gradient
        lengths = [
            each.manifold_of(x).norm(x, part) / scales.weight_of(i) ** 0.5
            for i, (each, x, part) in enumerate(self._layout.by_factor(point, vector))
        ]
        if not any(lengths):
            return manifold.zero_vector(point)
        step = scales.precision**0.5 * (scales.size or 1.0) / math.hypot(*lengths)
        here, moved = gradient(point), manifold.retraction(point, step * vector)
        return (manifold.transport(moved, point, gradient(moved)) - here) / step


class AnyRankMap:
    """A preconditioner or Hessian, which may work only at the rank k of the user's manifold.

    That is so of any that calls the `embedding` of the stock `FixedRankEmbedded`. At a lower rank,
    it then gets the same matrix and vector, padded with directions too small to count.
    """

    def __init__(
        self, function: Callable[[AnyPoint, AnyVector], AnyVector], name: str, layout: Layout
    ) -> None:
        self._function, self._name, self._layout = function, name, layout
        self._refused_ranks: set[Rank] = set()

    def __call__(self, point: AnyPoint, vector: AnyVector) -> AnyVector:
        layout = self._layout
        rank, own_rank = layout.rank_of(point), layout.users_rank
        if rank not in self._refused_ranks:
            try:
                return self._call(point, vector)
            except Exception as error:
                if rank == own_rank:
                    raise
                if layout.rank_of(self._padded(point)) != own_rank:
                    raise ValueError(
                        f"the {self._name} raised {error!r} at rank {rank}. Let it take the rank "
                        f"from the point, and make the manifold's k, now {own_rank}, at least "
                        "max_rank"
                    ) from error
                self._refused_ranks.add(rank)
        wider = self._padded(point)
        result = self._call(wider, layout.manifold_of(wider).transport(point, wider, vector))
        return layout.manifold_of(point).transport(wider, point, result)

    def _padded(self, point: AnyPoint) -> AnyPoint:
        return self._layout.join(
            each.padded(part, each.users_rank, EPSILON**0.5)
            if isinstance(each, EmbeddedGeometry)
            else part
            for each, part in self._layout.by_factor(point)
        )

    def _call(self, point: AnyPoint, vector: AnyVector) -> AnyVector:
        result = self._function(point, vector)
        if result is vector:
            return vector
        parts = [
            TangentVector(*checked_triple(part, [np.shape(block) for block in given]))
            if isinstance(each, EmbeddedGeometry)
            else part
            for each, given, part in self._layout.by_factor(vector, result)
        ]
        return held_at_zero(self._layout, point, self._layout.join_vector(parts))
