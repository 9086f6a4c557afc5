"""The functions of a Pymanopt problem, called at ranks other than its own."""

import math
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np
import pymanopt

from ..manifolds.fixed_rank import Ambient
from ..manifolds.geometries.embedded import EmbeddedGeometry
from ..manifolds.geometries.layout import Layout
from ..manifolds.geometries.shapes import checked_triple
from ..manifolds.points import AnyPoint, AnyVector, Point, TangentVector
from ..optimizers.pymanopt_internals import was_supplied
from .rank_problem import GradientProducts, HasGradientProducts, Rank

Value = TypeVar("Value")

# Enough for the values at an iterate to outlast those at the points nudged from it.
_POINTS_KEPT = 4


class Remembered(Generic[Value]):
    """A function of a point, which keeps its values at the last few."""

    def __init__(self, function: Callable[[AnyPoint], Value]) -> None:
        self.function = function
        self._known: dict[int, tuple[AnyPoint, Value]] = {}

    def __call__(self, point: AnyPoint) -> Value:
        # An entry holds on to its point, so that no other can have that id.
        entry = self._known.pop(id(point), None) or (point, self.function(point))
        self._known[id(point)] = entry
        if len(self._known) > _POINTS_KEPT:
            del self._known[next(iter(self._known))]
        return entry[1]


class UserFunctions:
    """The cost and its gradient. A search may overflow them or leave their domain, unwarned."""

    def __init__(self, problem: pymanopt.Problem, layout: Layout) -> None:
        self._problem, self._layout = problem, layout
        self.is_riemannian = was_supplied(problem, "riemannian_gradient")
        self.products: Callable[[Point], GradientProducts] | None = None
        if isinstance(problem, HasGradientProducts):
            self.products = problem.gradient_products
        self.cost = Remembered(self._cost)
        self.riemannian_gradient = Remembered(self._riemannian_gradient)

    def _cost(self, point: AnyPoint) -> float:
        with np.errstate(all="ignore"):
            cost = float(self._problem.cost(point))
        # Pymanopt's line searches would accept NaN. From infinity they back off.
        return cost if math.isfinite(cost) else math.inf

    def given_gradient(self, point: AnyPoint) -> list[Ambient]:
        """The Riemannian gradient if the user has one, else the Euclidean one, by factor."""
        problem = self._problem
        function = problem.riemannian_gradient if self.is_riemannian else problem.euclidean_gradient
        with np.errstate(all="ignore"):
            parts = self._layout.by_factor(point, function(point))
        return [each.checked_gradient(x, part, self.is_riemannian) for each, x, part in parts]

    def _riemannian_gradient(self, point: AnyPoint) -> AnyVector:
        layout = self._layout
        if self.products:
            return held_at_zero(layout, point, self._problem.riemannian_gradient(point))
        parts = layout.by_factor(point, layout.join(self.given_gradient(point)))
        with np.errstate(all="ignore"):
            converted = [each.to_riemannian(x, part, self.is_riemannian) for each, x, part in parts]
        return held_at_zero(layout, point, layout.join_vector(converted))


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
        rank, own_rank = layout.rank_of(point), layout.bound(None)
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
            each.padded(part) if isinstance(each, EmbeddedGeometry) else part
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


def held_at_zero(layout: Layout, point: AnyPoint, vector: AnyVector) -> AnyVector:
    """`vector` without its part in any factor that is at the zero matrix."""
    return layout.join_vector(
        each.manifold_of(x).zero_vector(x) if each.is_zero(x) else part
        for each, x, part in layout.by_factor(point, vector)
    )
