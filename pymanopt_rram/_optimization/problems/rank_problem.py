"""What the wrapper and its hooks ask of a problem."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, NamedTuple, Self

from pymanopt.manifolds.manifold import Manifold

from pymanopt_rram._support.algebra.arrays import Array

from ..manifolds.fixed_rank import AdaptiveFixedRankEmbedded, at_rank
from ..manifolds.geometries.layout import Rank
from ..manifolds.geometries.normal_part import ROUGH, GradientProducts, NormalPart
from ..manifolds.geometries.scales import Scales
from ..manifolds.points import AnyPoint, AnyVector, Part, Point, PointT, TangentVector


class Factor(NamedTuple):
    """One low-rank factor of a point, as hooks see it.

    Attributes:
        problem: The cost as a function of this factor's `(u, s, vt)`.
        point: Its `(u, s, vt)`. For the zero matrix, that has no directions.
        whole: Gives the whole point, with another `(u, s, vt)` in this factor's place.
        gradient_unit: Brings the norm of the whole gradient to the units of this matrix.
        least_rank: The lowest rank that it can have.
    """

    problem: "MatrixProblem"
    point: Point
    whole: Callable[[Point], AnyPoint]
    gradient_unit: float = 1.0
    least_rank: int = 1


class RankProblem(ABC, Generic[PointT]):
    """A cost and its gradient at any rank, on any manifold that has low-rank factors."""

    manifold: Manifold
    preconditioner: Callable[..., AnyVector]
    is_semidefinite = False

    @property
    @abstractmethod
    def cost(self) -> Callable[[PointT], float]: ...

    @abstractmethod
    def riemannian_gradient(self, point: PointT) -> AnyVector: ...

    @abstractmethod
    def rank_of(self, point: PointT) -> Rank: ...

    @abstractmethod
    def at_rank_of(self, point: PointT) -> Self:
        """The same problem, on the manifold that `point` lies on."""

    @abstractmethod
    def factors(self, point: PointT) -> list[Factor]: ...

    @property
    @abstractmethod
    def scales(self) -> Scales:
        """What counts as small near the latest iterate."""

    def shown_cost(self, point: PointT, cost: float) -> float:
        """The cost for the user to see, if the one that is minimised has terms of ours."""
        return cost

    def weighted_norm(self, point: PointT, gradient_norm: float) -> float:
        """The norm of the gradient, such that the factors of a product count alike in any units."""
        return gradient_norm


class WholeProblem(RankProblem[PointT]):
    """The problem of the whole point, which is what the flowchart runs on."""

    @abstractmethod
    def riemannian_hessian(self, point: PointT, tangent_vector: Part) -> AnyVector: ...

    @abstractmethod
    def start(self, given: PointT | None, bound: Rank) -> tuple[PointT, bool]:
        """The user's start or, for None, the problem's own; and whether it is a warm start."""


class MatrixProblem(RankProblem[Point]):
    """The problem of one `(u, s, vt)`, which is what a hook works with."""

    manifold: AdaptiveFixedRankEmbedded

    @abstractmethod
    def riemannian_gradient(self, point: Point) -> TangentVector: ...

    def with_rank(self, rank: int) -> Self:
        """The same problem at another rank."""
        sibling = copy.copy(self)
        sibling.manifold = at_rank(self.manifold, rank)
        return sibling

    @abstractmethod
    def normal_part(
        self, point: Point, count: int, needed: float = 0.0, accuracy: float = ROUGH
    ) -> NormalPart:
        """At most `count` directions, which may be rough if their norm is short of `needed`."""

    @abstractmethod
    def normal_slope(self, point: Point, w: Array, d: Array, yt: Array) -> float:
        """The cost's slope along `w @ diag(d) @ yt`, with any penalty on `s` counted."""

    def rank_of(self, point: Point) -> int:
        return len(point[1])

    def at_rank_of(self, point: Point) -> Self:
        return self.with_rank(len(point[1]))

    def factors(self, point: Point) -> list[Factor]:
        return [Factor(self, point, lambda other: other)]


class StructuredProblem(MatrixProblem, WholeProblem[Point]):
    """A problem of ours that works at every rank by itself, as `CompletionProblem` does.

    Attributes:
        suits_the_paper: Whether the paper's method and its stopping tests can run on it.
    """

    suits_the_paper: bool

    @abstractmethod
    def gradient_products(self, point: Point) -> GradientProducts:
        """They replace the probes of a general cost. The Riemannian gradient is exactly tangent."""
