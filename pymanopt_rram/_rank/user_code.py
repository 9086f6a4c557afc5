"""Calling the functions of a Pymanopt problem at ranks other than its own."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pymanopt

from .._algebra.arrays import Array
from .._algebra.factorisations import EPSILON, orthonormal_complement
from .._manifold.fixed_rank import (
    AdaptiveFixedRankEmbedded,
    Ambient,
    at_rank,
    dimensions,
    is_by_factor,
)
from .._manifold.points import Point, TangentVector, Triple, append
from .._optimizers.pymanopt_internals import was_supplied

TangentMap = Callable[[Point, TangentVector], Triple]


class UserGradient:
    """The user's Riemannian gradient if there is one, else the Euclidean one in any form."""

    def __init__(self, problem: pymanopt.Problem) -> None:
        self._problem = problem
        self.is_riemannian = was_supplied(problem, "riemannian_gradient")

    def __call__(self, point: Point) -> Ambient:
        """The gradient as the user gives it, with its shapes checked."""
        (m, n, _), k = dimensions(self._problem.manifold), len(point[1])
        if self.is_riemannian:
            return _checked(self._problem.riemannian_gradient(point), [(m, k), (k, k), (n, k)])
        gradient = self._problem.euclidean_gradient(point)
        if not isinstance(gradient, tuple | list):
            _check_shapes([np.shape(gradient)], [(m, n)])
            return gradient
        if len(gradient) != 3 or is_by_factor(gradient):
            return _checked(gradient, [(m, k), (k,), (k, n)])
        inner = np.shape(gradient[1])
        return _checked(gradient, [(m, *inner[:1]), inner, (n, *inner[1:])])

    def arbitrary_point(self, rank: int) -> Point:
        """A point with singular values in (0, 1), the same each time."""
        m, n, _ = dimensions(self._problem.manifold)
        return AdaptiveFixedRankEmbedded(m, n, rank).random_point(random_state=0)

    @cached_property
    def rank_error(self) -> Exception | None:
        """What the cost or the gradient raises at another rank, if it is sound at its own."""
        m, n, k = dimensions(self._problem.manifold)
        for rank in 1, min(k + 1, m, n):
            try:
                self._call_at(rank)
            except Exception as error:
                self._check_own_rank()
                return error
        return None

    def check(self, rank_changes: bool) -> None:
        """Fail at once, and with advice, if the problem cannot be run."""
        if not rank_changes:
            self._check_own_rank()
        elif self.rank_error:
            raise ValueError(
                f"the problem cannot change rank: it raised {self.rank_error!r}. Supply a cost, "
                "and a euclidean_gradient if it has no autodiff, that take the rank from len(s); "
                "or pass rank_increase=None and rank_reduction=None"
            ) from self.rank_error

    def _check_own_rank(self) -> None:
        """Let a cost that is broken at its own rank raise its own error."""
        try:
            self._call_at(dimensions(self._problem.manifold)[2])
        except NotImplementedError as error:
            raise ValueError(
                "the problem has no gradient: supply euclidean_gradient, or write the cost for an "
                "autodiff backend"
            ) from error

    def _call_at(self, rank: int) -> None:
        point = self.arbitrary_point(rank)
        with np.errstate(all="ignore"):  # The point may be huge in the problem's units.
            float(self._problem.cost(point))
            self(point)


class AnyRankMap:
    """A preconditioner or Hessian, which may work only at the rank k of the user's manifold.

    That is so of any that calls the stock `embedding`. At a lower rank, it then gets the same
    matrix and vector, padded to rank k with directions too small to count.
    """

    def __init__(self, function: TangentMap, name: str, problem: pymanopt.Problem) -> None:
        self._function, self._name, self._manifold = function, name, problem.manifold
        self._refused_ranks: set[int] = set()

    def __call__(self, point: Point, vector: TangentVector) -> TangentVector:
        rank, own_rank = len(point.s), dimensions(self._manifold)[2]
        if rank not in self._refused_ranks:
            try:
                return self._call(point, vector)
            except Exception as error:
                if rank == own_rank:
                    raise
                if rank > own_rank:
                    raise ValueError(
                        f"the {self._name} raised {error!r} at rank {rank}. Make the manifold's "
                        f"k, now {own_rank}, at least max_rank"
                    ) from error
                self._refused_ranks.add(rank)
        wider = _padded(point, own_rank)
        result = self._call(
            wider, at_rank(self._manifold, own_rank).transport(point, wider, vector)
        )
        return at_rank(self._manifold, rank).transport(wider, point, result)

    def _call(self, point: Point, vector: TangentVector) -> TangentVector:
        result = self._function(point, vector)
        if result is vector:
            return vector
        return TangentVector(*_checked(result, [part.shape for part in vector]))


def _padded(point: Point, rank: int) -> Point:
    (u, s, vt), rng = point, np.random.default_rng(0)
    extra = rank - len(s)
    w = orthonormal_complement(u, rng.standard_normal((len(u), extra)))
    y = orthonormal_complement(vt.T, rng.standard_normal((len(vt.T), extra)))
    # Distinct sizes, as the stock manifold divides by their differences.
    sizes = EPSILON**0.5 * s.min() * np.linspace(1, 0.5, extra)
    return append(point, w, sizes, y.T)


def _checked(parts: Sequence[Array], shapes: list[tuple[int, ...]]) -> Triple:
    _check_shapes([np.shape(part) for part in parts], shapes)
    first, second, third = (np.asarray(part, dtype=float) for part in parts)
    return first, second, third


def _check_shapes(found: list[tuple[int, ...]], expected: list[tuple[int, ...]]) -> None:
    if found != expected:
        raise ValueError(f"a derivative has shapes {found}, where {expected} were expected")
