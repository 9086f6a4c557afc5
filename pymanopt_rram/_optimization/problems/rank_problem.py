"""What the wrapper and its hooks ask of a problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

from pymanopt.manifolds.manifold import Manifold

from pymanopt_rram._support.algebra.arrays import Array

from ..manifolds.fixed_rank import AdaptiveFixedRankEmbedded
from ..manifolds.geometries.layout import Rank
from ..manifolds.geometries.normal_part import ROUGH, GradientProducts, NormalPart
from ..manifolds.geometries.scales import Scales
from ..manifolds.points import AnyPoint, AnyVector, Point
from ..optimizers.protocols import Cost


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


class RankProblem(ABC):
    """A problem at any rank, on any manifold that has low-rank factors.

    The defaults suit least-squares completion, on which the paper's method runs as it is. The
    methods that override them are our additions for general costs.
    """

    manifold: Manifold
    preconditioner: Callable[..., AnyVector]
    is_least_squares = False
    suits_the_paper = False  # Whether the paper's method and its stopping tests can run on it.
    is_semidefinite = False
    negligible_share = 1e-6  # Of the cost, which may be left to gain at a minimum.
    negligible_cost = 0.0  # A cost that counts as an exact fit, whatever the gradient.
    jumps = False  # Whether the cost jumps when the rank changes.

    @property
    @abstractmethod
    def cost(self) -> Cost: ...

    @abstractmethod
    def riemannian_gradient(self, point: AnyPoint) -> AnyVector: ...

    def riemannian_hessian(self, point: AnyPoint, tangent_vector: AnyVector) -> AnyVector:
        raise NotImplementedError

    @abstractmethod
    def rank_of(self, point: AnyPoint) -> Rank: ...

    @abstractmethod
    def at_rank_of(self, point: AnyPoint) -> Self:
        """The same problem, on the manifold that `point` lies on."""

    @abstractmethod
    def factors(self, point: AnyPoint) -> list[Factor]: ...

    def start(self, given: AnyPoint, bound: Rank) -> tuple[AnyPoint, bool]:
        """The user's start or, for None, the problem's own; and whether it fits fairly well."""
        raise NotImplementedError

    @property
    def scales(self) -> Scales:
        """What `measure` last found."""
        return Scales()

    def measure(self, point: AnyPoint, with_rounding: bool) -> None:  # noqa: B027
        """Find out what counts as small near `point`."""

    def aim_at(self, accuracy: float) -> None:
        """Set the accuracy of the scales from now on."""
        raise NotImplementedError

    def largest_error(self, point: AnyPoint, normal: Sequence[Array | float]) -> float:
        """The largest error that the gradient, with its `normal` parts, shows in one variable."""
        raise NotImplementedError

    def relative_distance(self, a: AnyPoint, b: AnyPoint) -> float:
        """The most that any factor differs between two points of one rank, for its size."""
        raise NotImplementedError

    def shown_cost(self, point: AnyPoint, cost: float) -> float:
        """The cost for the user to see, if the one that is minimised has terms of ours."""
        return cost

    def size_of_cost(self, point: AnyPoint, cost: float) -> float:
        """The size of the cost's terms, as far as we know them apart."""
        return abs(cost)

    def weighted_norm(self, point: AnyPoint, gradient_norm: float) -> float:
        """The norm of the gradient, such that the factors of a product count alike in any units."""
        return gradient_norm

    def can_regrow(self, point: AnyPoint) -> bool:
        """Whether the gradient would show a direction that has been cut by mistake."""
        return True

    def across_zero(self, point: AnyPoint) -> AnyPoint:
        """A better point with a factor moved to the zero matrix, or away from it; else None."""
        return None

    def without_crossings(self, point: AnyPoint, cost: float) -> AnyPoint:
        """`point` less the values on their way through zero, if that costs at most `cost`."""
        return None


class MatrixProblem(RankProblem):
    """The problem of one `(u, s, vt)`, which is what a hook works with."""

    manifold: AdaptiveFixedRankEmbedded

    @abstractmethod
    def with_rank(self, rank: int) -> Self:
        """The same problem at another rank."""

    @abstractmethod
    def normal_part(
        self, point: Point, count: int, needed: float = 0.0, accuracy: float = ROUGH
    ) -> NormalPart:
        """At most `count` directions, which may be rough if their norm is short of `needed`."""

    @abstractmethod
    def normal_slope(self, point: Point, w: Array, d: Array, yt: Array) -> float:
        """The cost's slope along `w @ diag(d) @ yt`, with any penalty on `s` counted."""

    def duality_gap(self, point: Point, outside: float | None) -> float | None:
        """None unless the trace is fixed. `outside` is the `ceiling` of the normal part.

        Without it, the gap is a guess from the last search, for the case that nothing descends.
        """
        return None

    def gradient_products(self, point: Point) -> GradientProducts:
        """A user's problem of this class has them, and its gradient is exactly tangent."""
        raise NotImplementedError

    def rank_of(self, point: Point) -> int:
        return len(point[1])

    def at_rank_of(self, point: Point) -> Self:
        return self.with_rank(len(point[1]))

    def factors(self, point: Point) -> list[Factor]:
        return [Factor(self, point, lambda other: other)]
