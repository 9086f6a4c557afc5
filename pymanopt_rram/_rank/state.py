"""What hooks and callbacks are told about a run."""

import math
from dataclasses import dataclass, replace

from .._algebra.arrays import Array
from .._manifold.points import Point
from .protocols import RankProblem


@dataclass(frozen=True)
class RankState:
    """One iterate of a rank-adaptive run.

    A hook is a callable that takes a state and returns a point `(u, s, vt)` of another rank, or
    None to leave the rank alone.

    Attributes:
        problem: The problem at the point's rank, with `manifold`, `cost` and
            `riemannian_gradient`.
        point: The iterate `(u, s, vt)`, largest singular value first.
        cost: The cost at the point.
        gradient_norm: The norm of the fixed-rank gradient. It is 0 for a rank increase when the
            inner optimizer has converged or can make no more progress.
        iteration: The number of iterations so far, over all ranks.
        min_rank: The lowest rank worth proposing. Those below it have been found too low.
        max_rank: The rank bound.
        min_gradient_norm: The size below which a gradient counts as zero.
    """

    problem: RankProblem
    point: Point
    cost: float
    gradient_norm: float
    iteration: int
    min_rank: int
    max_rank: int
    min_gradient_norm: float = 0.0

    @property
    def rank(self) -> int:
        """The rank of the point."""
        return len(self.point[1])

    def moved_to(self, point: Point) -> "RankState":
        """The state at another point, of any rank."""
        problem = self.problem.with_rank(len(point[1]))
        cost, norm = float(problem.cost(point)), math.nan
        if math.isfinite(cost):
            norm = float(problem.manifold.norm(point, problem.riemannian_gradient(point)))
        return replace(self, problem=problem, point=point, cost=cost, gradient_norm=norm)

    def normal_directions(self, count: int, *, needed: float = 0.0) -> tuple[Array, Array, Array]:
        """The leading `(w, d, yt)` of the normal part of the negative gradient.

        Args:
            count: How many directions. There are fewer if the normal space is smaller.
            needed: The norm of `d` below which they are of no use. The iteration ends early,
                with rough directions, once they are clearly short of it.
        """
        w, d, yt, _ = self.problem.normal_part(self.point, count, needed)
        return w, d, yt
