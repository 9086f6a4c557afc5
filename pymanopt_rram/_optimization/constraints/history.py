"""The record of a run whose iterates are not feasible."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..manifolds.geometries.layout import Rank
from ..optimizers.pymanopt_internals import Run
from ..optimizers.tolerances import Tolerances
from ..rank.history import History
from ..rank.state import RankState, State
from .feasibility import lagrangian_of
from .lagrangian import Lagrangian
from .term import Term


class BestPoint:
    """The iterate with the lowest cost plus violation, where each constraint has a price.

    That price is twice the sum of its latest multipliers' sizes. At such a price, no point is
    better than the solution. While the multipliers are small, the cost's own slope sets it.

    Attributes:
        state: That iterate, or None before the first.
    """

    def __init__(self) -> None:
        self.state: State | None = None
        self._cost, self._violations = math.inf, np.zeros(1)
        self._priced: Sequence[Term] = ()

    def see(self, state: State, cost: float) -> None:
        terms = lagrangian_of(state).terms
        if terms is not self._priced:
            self._priced, self._prices = terms, np.array([_price(term) for term in terms])
        violations = np.array([t.function.violation(state.point).max(initial=0) for t in terms])
        lowest = self._cost + np.sum(self._prices * self._violations)
        if self.state is None or cost + self._prices @ violations <= lowest:
            self.state, self._cost, self._violations = state, cost, violations


def _price(term: Term) -> float:
    least = 10 * term.scale / (term.norm * term.units.max())
    return max(2 * float(np.abs(term.multipliers).sum()), least)


class ConstrainedHistory(History):
    """It shows each state in the user's variables, and keeps the `best_point` of all rounds."""

    def __init__(
        self,
        run: Run,
        problem: Lagrangian,
        max_rank: Rank,
        callback: Callable[[RankState], object] | None,
        tolerances: Tolerances,
    ) -> None:
        super().__init__(run, problem, max_rank, callback, tolerances)
        self.best_point = BestPoint()

    def add(self, state: State, reason: str | None = None) -> None:
        lagrangian = lagrangian_of(state)
        if lagrangian.has_cost and math.isfinite(state.cost + state.gradient_norm):
            self.best_point.see(state, lagrangian.program.cost(state.point))
        super().add(state, reason)

    def _shown(self, state: State) -> State:
        lagrangian = lagrangian_of(state)
        point = lagrangian.program.variables.users_point(state.point)
        return replace(super()._shown(state), problem=lagrangian.in_users_variables, point=point)
