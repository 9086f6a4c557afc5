"""What hooks and callbacks are told about a run."""

import math
from dataclasses import dataclass, replace
from typing import Generic, Self, TypeVar, cast

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.naming import public

from ..manifolds.geometries.layout import Rank, as_tuple
from ..manifolds.points import AnyPoint, Point, PointT
from ..problems.rank_problem import Factor, MatrixProblem, RankProblem, WholeProblem

ProblemT = TypeVar("ProblemT", bound=RankProblem, covariant=True)
RankT = TypeVar("RankT", bound=Rank, covariant=True)


@public
@dataclass(frozen=True)
class RankState(Generic[ProblemT, RankT, PointT]):
    """One iterate of a rank-adaptive run.

    A callback gets the whole point, in the form of its manifold.

    A hook is a callable that takes a state and returns a point `(u, s, vt)` of another rank, or
    None to leave the rank alone. It sees one low-rank factor at a time, always as `(u, s, vt)`,
    and a problem in which the other factors are held. For X = YYᴴ, `u` and `s` are the
    eigenvectors and eigenvalues of X, and `vt` is the conjugate transpose of `u`.

    Attributes:
        problem: The problem at the point's rank, with `manifold`, `cost` and
            `riemannian_gradient`.
        point: The iterate. In `(u, s, vt)`, the largest singular value comes first.
        cost: The cost at the point.
        gradient_norm: The norm of the fixed-rank gradient. It is 0 for a rank increase when the
            inner optimizer has converged or can make no more progress.
        iteration: The number of iterations so far, over all ranks.
        min_rank: The lowest rank worth proposing. Those below it have been found too low.
        max_rank: The rank bound.
        min_gradient_norm: The size below which a gradient counts as zero.
        factor: Which of a product's low-rank factors the state describes, counting from 0.
    """

    problem: ProblemT
    point: PointT
    cost: float
    gradient_norm: float
    iteration: int
    min_rank: int
    max_rank: RankT
    min_gradient_norm: float = 0.0
    factor: int = 0

    @property
    def rank(self) -> RankT:
        """The rank of the point. It is a tuple if the point has several low-rank factors."""
        return cast(RankT, self.problem.rank_of(self.point))

    def moved_to(self, point: PointT) -> Self:
        """The state at another point, of any rank."""
        problem = self.problem.at_rank_of(point)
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
        factor = self.problem.factors(self.point)[0]
        w, d, yt, *_ = factor.problem.normal_part(factor.point, count, needed)
        return w, d, yt


State = RankState[WholeProblem[AnyPoint], Rank, AnyPoint]
HookState = RankState[MatrixProblem, int, Point]


def weighted_gradient_norm(state: State) -> float:
    """The norm of the gradient, such that the factors of a product count alike in any units."""
    return state.problem.weighted_norm(state.point, state.gradient_norm)


def hook_states(state: State) -> list[tuple[Factor, HookState]]:
    """Each low-rank factor that is not at the zero matrix, with the state that a hook sees."""
    norm, bounds = weighted_gradient_norm(state), as_tuple(state.max_rank)
    return [
        (
            factor,
            RankState(
                problem=factor.problem,
                point=factor.point,
                cost=state.cost,
                gradient_norm=factor.gradient_unit * norm,
                iteration=state.iteration,
                min_rank=factor.least_rank,
                max_rank=bounds[index],
                min_gradient_norm=factor.gradient_unit * state.min_gradient_norm,
                factor=index,
            ),
        )
        for index, factor in enumerate(state.problem.factors(state.point))
        if factor.point.s.size
    ]
