"""What the wrapper asks of a problem."""

from typing import NamedTuple, Protocol, Self, runtime_checkable

from .._algebra.arrays import Array
from .._manifold.fixed_rank import AdaptiveFixedRankEmbedded
from .._manifold.points import Point, TangentVector
from .._optimizers.protocols import Problem


class NormalPart(NamedTuple):
    """The leading directions `w @ diag(d) @ yt` of the negative gradient's normal part.

    A term in `s` alone, such as a nuclear norm, is left out of them. It takes `toll` off the
    gain of each.
    """

    w: Array
    d: Array
    yt: Array
    toll: float = 0.0


@runtime_checkable
class RankProblem(Problem, Protocol):
    """A problem at any rank. `CompletionProblem` is one, and `AnyRankProblem` makes others so."""

    @property
    def manifold(self) -> AdaptiveFixedRankEmbedded: ...

    def with_rank(self, rank: int) -> Self:
        """The same problem at another rank."""

    def riemannian_hessian(self, point: Point, tangent_vector: TangentVector) -> TangentVector: ...

    def normal_part(self, point: Point, count: int, needed: float = 0.0) -> NormalPart:
        """At most `count` directions, which may be rough if their norm is short of `needed`."""

    def normal_slope(self, point: Point, w: Array, d: Array, yt: Array) -> float:
        """The cost's slope along `w @ diag(d) @ yt`, with any term in `s` counted."""
