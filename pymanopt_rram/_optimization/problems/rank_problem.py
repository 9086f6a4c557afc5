"""What the wrapper and its hooks ask of a problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Protocol, Self, runtime_checkable

from pymanopt_rram._support.algebra.arrays import Array

from ..manifolds.fixed_rank import AdaptiveFixedRankEmbedded
from ..manifolds.geometries.scales import Scales
from ..manifolds.points import AnyPoint, AnyVector, Point, TangentVector, checked_svd
from ..optimizers.protocols import Cost, Problem, SelfContained

# A tuple if a product has several low-rank factors.
Rank = int | tuple[int, ...]
# To decide on an increase, the leading normal value is needed to this share of itself.
ROUGH = 0.1


def as_tuple(rank: Rank) -> tuple[int, ...]:
    """One number for each low-rank factor."""
    return rank if isinstance(rank, tuple) else (rank,)


class NormalPart(NamedTuple):
    """The leading directions `w @ diag(d) @ yt` of the negative gradient's normal part.

    A penalty on `s` alone, such as a nuclear norm, is left out of them. Its slope comes off the
    gain of each. On a semidefinite matrix, such a penalty is a multiple of the trace and cannot be
    told from the rest of the cost. So it stays in `d`, and `trace_slope` estimates it.
    """

    w: Array
    d: Array
    yt: Array
    penalty_slope: float = 0.0
    trace_slope: float = 0.0


class GradientProducts(NamedTuple):
    """The gradient in the matrix times a block, and its transpose's, without a penalty on `s`."""

    apply: Callable[[Array], Array]
    apply_transpose: Callable[[Array], Array]
    penalty_slope: float


@runtime_checkable
class HasGradientProducts(Protocol):
    """A problem that gives such products itself, and whose gradient is exactly tangent."""

    def gradient_products(self, point: Point) -> GradientProducts: ...


class Factor(NamedTuple):
    """One low-rank factor of a point, as hooks see it.

    Attributes:
        problem: The cost as a function of this factor's `(u, s, vt)`.
        point: Its `(u, s, vt)`. For the zero matrix, that has no directions.
        whole: Gives the whole point, with another `(u, s, vt)` in this factor's place.
        gradient_unit: Brings the norm of the whole gradient to the units of this matrix.
    """

    problem: "MatrixProblem"
    point: Point
    whole: Callable[[Point], AnyPoint]
    gradient_unit: float = 1.0


class RankProblem(Problem, Protocol):
    """A problem at any rank, on any manifold that has low-rank factors."""

    @property
    def scales(self) -> Scales:
        """What `measure` last found."""

    def measure(self, point: AnyPoint, with_rounding: bool) -> None:
        """Find out what counts as small near `point`."""

    def riemannian_hessian(self, point: AnyPoint, tangent_vector: AnyVector) -> AnyVector: ...

    def rank_of(self, point: AnyPoint) -> Rank: ...

    def at_rank_of(self, point: AnyPoint) -> "RankProblem":
        """The same problem, on the manifold that `point` lies on."""

    def factors(self, point: AnyPoint) -> list[Factor]: ...

    def start(self, given: AnyPoint, bound: Rank) -> tuple[AnyPoint, bool]:
        """The user's start or, for None, the problem's own; and whether it fits fairly well."""

    def can_regrow(self, point: AnyPoint) -> bool:
        """Whether the gradient would show a direction that has been cut by mistake."""

    def across_zero(self, point: AnyPoint) -> AnyPoint:
        """A better point with a factor moved to the zero matrix, or away from it; else None."""

    def without_crossings(self, point: AnyPoint, cost: float) -> AnyPoint:
        """`point` less the values on their way through zero, if that costs at most `cost`."""


class MatrixProblem(ABC):
    """The `RankProblem` of one `(u, s, vt)`: what a hook works with.

    Unless a subclass says otherwise, it has stopping tests of its own and needs no measuring.
    """

    manifold: AdaptiveFixedRankEmbedded
    preconditioner: Callable[..., TangentVector]
    scales = Scales()
    is_semidefinite = False
    is_least_squares = False  # If so, the wrapper runs the paper's method on it as it is.

    @property
    @abstractmethod
    def cost(self) -> Cost: ...

    @abstractmethod
    def riemannian_gradient(self, point: Point) -> TangentVector: ...

    def riemannian_hessian(self, point: Point, tangent_vector: TangentVector) -> TangentVector:
        raise NotImplementedError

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

    def measure(self, point: Point, with_rounding: bool) -> None:
        return None

    def rank_of(self, point: Point) -> int:
        return len(point[1])

    def at_rank_of(self, point: Point) -> Self:
        return self.with_rank(len(point[1]))

    def factors(self, point: Point) -> list[Factor]:
        return [Factor(self, point, lambda other: other)]

    def start(self, given: Point | None, bound: Rank) -> tuple[Point, bool]:
        (rank,) = as_tuple(bound)
        if given is not None:
            return checked_svd(given, self.manifold.shape, rank), False
        problem = self.with_rank(rank)
        assert isinstance(problem, SelfContained)
        return problem.initial_point(), False

    def can_regrow(self, point: Point) -> bool:
        return True

    def across_zero(self, point: Point) -> None:
        return None

    def without_crossings(self, point: Point, cost: float) -> None:
        return None
