"""The record of a run whose rank changes."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

from pymanopt_rram._support.runtime.naming import public

from ..manifolds.geometries.layout import Rank
from ..manifolds.points import AnyPoint
from ..optimizers.pymanopt_internals import Run
from ..optimizers.tolerances import Tolerances
from ..problems.rank_problem import WholeProblem
from .state import RankState, State


@public
@dataclass(frozen=True)
class Record:
    """One line of a run's history: an iterate, or a change of rank.

    Attributes:
        iteration: The number of iterations so far, over all ranks.
        time: Seconds since the run began.
        rank: The rank of the point. It is a tuple if the point has several low-rank factors.
        cost: The cost at the point.
        gradient_norm: The norm of the fixed-rank gradient, or None if the method has none.
        reason: Why the rank has just changed, else None.
    """

    iteration: int
    time: float
    rank: Rank
    cost: float
    gradient_norm: float | None
    reason: str | None = None


class History:
    """Records, prints and shows to the callback each state of a search, and keeps the best.

    A search has one problem, one rank bound and one set of tolerances. To change any of these, a
    run goes on with another `History`, which writes to the same records.
    """

    def __init__(
        self,
        run: Run,
        problem: WholeProblem,
        max_rank: Rank,
        callback: Callable[[RankState], object] | None,
        tolerances: Tolerances,
    ) -> None:
        self.run, self.problem, self.max_rank, self._callback = run, problem, max_rank, callback
        self.tolerances = tolerances
        self.records: list[Record] = []
        self.best: State | None = None

    def with_tolerances(self, tolerances: Tolerances) -> Self:
        other = copy.copy(self)
        other.tolerances = tolerances
        return other

    def with_bound(self, max_rank: Rank) -> Self:
        other = copy.copy(self)
        other.max_rank, other.best = max_rank, None
        return other

    def with_problem(self, problem: WholeProblem) -> Self:
        other = copy.copy(self)
        other.problem, other.best = problem, None
        return other

    def visit(self, point: AnyPoint, reason: str | None = None) -> State:
        """Evaluate and record a point of any rank."""
        run, unknown = self.run, (math.nan, math.nan)
        run.cost_evaluations += 1
        least_gradient = self.tolerances.least_gradient(self.problem.scales)
        state = RankState(
            self.problem, point, *unknown, run.iterations, 1, self.max_rank, least_gradient
        ).moved_to(point)
        self.add(state, reason)
        return state

    def add(self, state: State, reason: str | None = None) -> None:
        run, shown = self.run, self._shown(state)
        self.records.append(
            Record(run.iterations, run.elapsed, state.rank, shown.cost, state.gradient_norm, reason)
        )
        run.report(shown.point, shown.cost, state.gradient_norm, rank=state.rank)
        if math.isfinite(state.cost) and (not self.best or state.cost <= self.best.cost):
            self.best = state
        if self._callback is not None and self._callback(shown):
            run.interrupt()

    def _shown(self, state: State) -> State:
        """The state as the user sees it."""
        cost = state.problem.shown_cost(state.point, state.cost)
        return state if cost == state.cost else replace(state, cost=cost)
