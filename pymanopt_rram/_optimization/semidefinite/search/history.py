"""The record of a run, and what its callback sees."""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ...manifolds.geometries.layout import Rank
from ...manifolds.geometries.scales import Scales
from ...manifolds.points import AnyPoint, Part
from ...problems.rank_problem import Factor, RankProblem
from ...rank.history import History
from ...rank.state import State
from ..model.lagrangian import Lagrangian, lagrangian_of
from ..model.manifold import Factors, factors_in
from ..model.users_form import users_point, working_point


class SemidefiniteHistory(History):
    """It converts a point to the user's form only if someone looks at it."""

    def _shown(self, state: State) -> State:
        shown = super()._shown(state)
        if self._callback is None and not self.run.logs_points:
            return shown
        return in_users_form(shown)


def in_users_form(state: State) -> State:
    problem: Part = _InUsersForm(lagrangian_of(state), factors_in(state))
    return replace(state, problem=problem, point=problem.point)


class _InUsersForm(RankProblem[Part]):
    """The cost is the user's. The gradient and the factors are the balanced Lagrangian's."""

    is_semidefinite = True

    def __init__(self, lagrangian: Lagrangian, working: Factors) -> None:
        self._lagrangian, self._known, self.point = lagrangian, working, users_point(working)
        self.manifold, self.preconditioner = working.manifold, lambda point, vector: vector

    @property
    def cost(self) -> Callable[[AnyPoint], float]:
        return lambda point: self._lagrangian.shown_cost(self._working(point), np.nan)

    def riemannian_gradient(self, point: AnyPoint) -> Array:
        return self._lagrangian.riemannian_gradient(self._working(point))

    def rank_of(self, point: AnyPoint) -> Rank:
        return self._working(point).manifold.users_rank

    def at_rank_of(self, point: AnyPoint) -> Self:
        return self

    def factors(self, point: AnyPoint) -> list[Factor]:
        return self._lagrangian.factors(self._working(point))

    @property
    def scales(self) -> Scales:
        return self._lagrangian.scales

    def _working(self, point: AnyPoint) -> Factors:
        return (
            self._known if point is self.point else working_point(self._lagrangian.program, point)
        )
