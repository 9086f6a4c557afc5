"""An ordinary Pymanopt problem, made to work at every rank."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymanopt

from .._algebra.arrays import Array
from .._algebra.factorisations import EPSILON, orthonormal_complement
from .._manifold.fixed_rank import AdaptiveFixedRankEmbedded, dimensions
from .._manifold.points import append

Product = Callable[[Array], Array]


class AnyRankProblem:
    """Offers the wrapper what `CompletionProblem` does, given only a cost of `(u, s, vt)`."""

    def __init__(self, problem: pymanopt.Problem, rank: int | None = None) -> None:
        m, n, k = dimensions(problem.manifold)
        self._problem = problem
        self.manifold = AdaptiveFixedRankEmbedded(m, n, rank or k)
        self.cost = problem.cost
        self.preconditioner = problem.preconditioner
        self._euclidean_gradient: Any
        try:
            self._euclidean_gradient = problem.euclidean_gradient
        except NotImplementedError:  # A NumPy cost, so the user gave a Riemannian gradient.
            self._euclidean_gradient = None

    def with_rank(self, rank: int) -> "AnyRankProblem":
        return AnyRankProblem(self._problem, rank)

    def initial_point(self) -> Any:
        return self.manifold.random_point(random_state=0)

    def riemannian_gradient(self, point: Any) -> Any:
        if self._euclidean_gradient is None:
            return self.manifold.to_tangent_space(point, self._problem.riemannian_gradient(point))
        return self.manifold.euclidean_to_riemannian_gradient(
            point, tuple(self._euclidean_gradient(point))
        )

    def riemannian_hessian(self, point: Any, tangent_vector: Any) -> Any:
        """A finite difference of gradients: Pymanopt has no Hessian on this manifold."""
        manifold, length = self.manifold, self.manifold.norm(point, tangent_vector)
        if length == 0:
            return manifold.zero_vector(point)
        step = EPSILON**0.5 * np.linalg.norm(point[1]) / length
        moved = manifold.retraction(point, step * tangent_vector)
        carried = manifold.transport(moved, point, self.riemannian_gradient(moved))
        return (carried - self.riemannian_gradient(point)) / step

    def gradient_products(self, point: Any) -> tuple[Product, Product]:
        """Products of the ambient gradient, and its transpose, with orthonormal normal blocks."""
        u, _, vt = point

        def partner(basis: Array, count: int) -> Array:
            guess = np.random.default_rng(0).standard_normal((len(basis), count))
            return orthonormal_complement(basis, guess)

        return (
            lambda y: self._probe(point, partner(u, y.shape[1]), y)[0],
            lambda w: self._probe(point, w, partner(vt.T, w.shape[1]))[1],
        )

    def normal_slope(self, point: Any, w: Array, d: Array, yt: Array) -> float:
        """The cost's slope along `w @ diag(d) @ yt`, with any term in `s` alone counted."""
        return float(self._probe(point, w, yt.T)[2] @ d)

    def _probe(self, point: Any, w: Array, y: Array) -> tuple[Array, Array, Array]:
        """∇f·y, ∇fᵀ·w and the slopes along each w·yᵀ, from the gradient at a wider point.

        The added directions are too small to move the matrix, and the gradient with respect to
        their vectors is that small size times the product.
        """
        size, new = EPSILON * max(point[1].max(), 1e-100), slice(len(point[1]), None)
        wider = append(point, w, np.full(w.shape[1], size), y.T)
        if self._euclidean_gradient is not None:
            du, ds, dvt = self._euclidean_gradient(wider)
            return du[:, new] / size, dvt[new].T / size, ds[new]
        up, middle, vp = self._problem.riemannian_gradient(wider)
        corner = middle[new, new]
        return up[:, new] + w @ corner, vp[:, new] + y @ corner.T, np.diag(corner)

    def check_ranks(self, ranks: set[int]) -> None:
        """Fail at once, and with advice, if the cost or its gradient is tied to one rank."""
        self._check_own_rank()
        for rank in sorted(ranks):
            sibling = self.with_rank(rank)
            point = sibling.initial_point()
            try:
                float(self.cost(point))
                shapes = [np.shape(part) for part in sibling.riemannian_gradient(point)]
                if shapes != [point.u.shape, (rank, rank), point.vt.T.shape]:
                    raise ValueError(f"the gradient has shapes {shapes}")
            except Exception as error:
                raise ValueError(
                    f"the problem cannot change rank: at rank {rank} it raised {error!r}. Supply "
                    "a cost, and a euclidean_gradient if it has no autodiff, that take the rank "
                    "from len(s); or pass rank_increase=None and rank_reduction=None"
                ) from error

    def _check_own_rank(self) -> None:
        """Let a cost that is broken at its own rank raise its own error."""
        point = self.initial_point()
        self.cost(point)
        try:
            self.riemannian_gradient(point)
        except NotImplementedError as error:
            raise ValueError(
                "the problem has no gradient: supply euclidean_gradient, or write the cost for an "
                "autodiff backend"
            ) from error
