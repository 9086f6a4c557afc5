"""The paper's flowchart, with what it takes to end, and to end at the lowest rank that fits."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from .._algebra.factorisations import EPSILON
from .._manifold.points import Point, truncate
from .._optimizers.pymanopt_internals import Run
from .._optimizers.stopping import Stop
from .descent import descend
from .history import History
from .state import RankState

Hook = Callable[[RankState], Any]

# A trial goes on while its pace over the last few iterations would reach its goal in time.
_PACE_WINDOW = 6
_TRIAL_HORIZON = 300
# So many iterations at one rank are a sign that the rank is too high.
_LONG_RUN = 60


class _Pause(Enum):
    """Ends of an inner run that do not end the method."""

    LOOK_AT_RANK = auto()
    TRIAL_FITS = auto()
    TRIAL_HOPELESS = auto()


_STALLS = (Stop.CHANGE, Stop.LINE_SEARCH)
_AT_REST = (Stop.RESIDUAL, Stop.GRADIENT, *_STALLS)


def _is_final(end: Any) -> bool:
    return isinstance(end, Stop) and end not in _AT_REST


@dataclass(frozen=True)
class Settings:
    optimizer: Optimizer
    inner_iterations: int
    increase: Hook | None
    reduction: Hook | None
    callback: Hook | None


class RankSearch:
    """The state of one run of the wrapper.

    It cannot cycle. After the first, a reduction stands only if the lower rank fits as well, and
    the rank rises from a given rank again only if the cost there has fallen since the last time.
    """

    def __init__(self, settings: Settings, problem: Any, max_rank: int, run: Run) -> None:
        self._settings, self._problem, self._max_rank, self._run = settings, problem, max_rank, run
        self.history = History(run, problem, max_rank, settings.callback)
        self._min_rank = 1
        self._cost_at_increase: dict[int, float] = {}

    def solve(self, point: Point, warm_start: bool) -> tuple[RankState, Stop]:
        """The flowchart: descend at a fixed rank, then try a lower rank, else a higher one."""
        start = self.history.visit(point)
        state, end = self._descend(start) if warm_start else self._begin(start)
        was_stalled, may_restart = False, not warm_start
        while not _is_final(end):
            stalled = end in _STALLS
            if not stalled and len(self.history.costs_at_this_rank()) > _LONG_RUN:
                self._min_rank = 1
            if lower := self._try_lower(state):
                state, stalled = lower, False
            elif may_restart and self._is_lost(start, state, end):
                self._min_rank, self._cost_at_increase, may_restart = 1, {}, False
                own_start = self._problem.with_rank(start.rank).initial_point()
                state, end = self._begin(self.history.visit(own_start, "restart"))
                continue
            elif higher := self._try_higher(state, end, stuck=stalled and was_stalled):
                state, stalled = higher, False
            elif self._has_settled(state, end, was_stalled):
                if not (lower := self._try_every_lower(state)):
                    return state, self._verdict(state, end)
                state, stalled = lower, False
            was_stalled = stalled
            state, end = self._descend(state)
        return self.history.best or state, end

    def _begin(self, start: RankState) -> tuple[RankState, Any]:
        """The first inner run, with the paper's one unconditional cut as soon as a gap shows.

        Without a way back up, or at a solution, that cut is a trial like the others.
        """
        reduction, cut = self._settings.reduction, None
        if reduction is None or self._settings.increase is None:
            return self._descend(start)

        def look(state: RankState, costs: list[float]) -> _Pause | None:
            nonlocal cut
            cut = reduction(state)
            return None if cut is None else _Pause.LOOK_AT_RANK

        state, end = self._descend(start, look)
        if cut is not None:
            point = self._checked(cut, range(1, state.rank), "rank_reduction")
            return self._descend(self.history.visit(point, "first reduction"))
        return state, end

    def _is_lost(self, start: RankState, state: RankState, end: Any) -> bool:
        """Whether a start that was far worse than zero has led nowhere for a long time.

        Its error can hide in directions that the cost does not see, and then no gap reveals it.
        """
        if end is not _Pause.LOOK_AT_RANK or state.iteration < 3 * _LONG_RUN:
            return False
        u, s, vt = start.point
        at_zero = start.problem.cost(Point(u, s / 1000, vt))
        nearly_solved = 0 <= state.cost < 1e-12 * start.cost
        return start.cost - at_zero > abs(at_zero - state.cost) / 4 and not nearly_solved

    def _has_settled(self, state: RankState, end: Any, was_stalled: bool) -> bool:
        if end in _STALLS and self._may_rise(state):
            return was_stalled  # One stall can be an accident of the step rule.
        return end in _AT_REST

    def _verdict(self, state: RankState, end: Stop) -> Stop:
        """A line search that fails because rounding hides the decrease has converged."""
        visible = state.gradient_norm * np.linalg.norm(state.point.s) / 100
        if end is Stop.LINE_SEARCH and visible < math.sqrt(EPSILON) * abs(state.cost):
            return Stop.CHANGE
        return end

    def _may_rise(self, state: RankState) -> bool:
        last = self._cost_at_increase.get(state.rank)
        fallen = last is None or state.cost < last - 1e-10 * abs(last)
        return self._settings.increase is not None and state.rank < self._max_rank and fallen

    def _try_higher(self, state: RankState, end: Any, stuck: bool) -> RankState | None:
        if self._settings.increase is None or end is Stop.RESIDUAL or not self._may_rise(state):
            return None
        stationary = stuck or end is Stop.GRADIENT
        # A step rule can leave a small gradient far from the minimum, which fools the paper's
        # test. So the rank stays while descent gains more than an increase could, or does.
        gain = 0.0 if end in _AT_REST else self._recent_gain()
        if gain > abs(state.cost):
            return None
        point = self._settings.increase(replace(state, gradient_norm=0.0) if stationary else state)
        if point is None:
            return None
        point = self._checked(point, range(state.rank + 1, self._max_rank + 1), "rank_increase")
        if gain and gain > state.cost - self._problem.with_rank(len(point.s)).cost(point):
            return None
        self._cost_at_increase[state.rank] = state.cost
        self._min_rank = state.rank + 1
        return self.history.visit(point, "increase")

    def _recent_gain(self) -> float:
        """How far the cost has fallen in the later half of the last inner run."""
        costs = self.history.costs_at_this_rank()[-self._settings.inner_iterations - 1 :]
        return min(costs[: len(costs) // 2 + 1]) - min(costs)

    def _try_lower(self, state: RankState) -> RankState | None:
        """Try the reduction that the hook proposes, and keep it if it fits as well."""
        if self._settings.reduction is None or self._min_rank >= state.rank or self._run.limit():
            return None
        point = self._settings.reduction(replace(state, min_rank=self._min_rank))
        if point is None:
            return None
        point = self._checked(point, range(1, state.rank), "rank_reduction")
        if len(point.s) < self._min_rank:
            return None
        # A rise in cost that rounding or the gradient tolerance cannot resolve is no rise.
        dropped = float(np.linalg.norm(state.point.s[len(point.s) :]))
        goal = state.cost + 16 * EPSILON * abs(state.cost) + self._run.min_gradient_norm * dropped
        trial = self.history.visit(point, "trial reduction")
        end: Any = _Pause.TRIAL_FITS
        if trial.cost > goal and dropped > 100 * EPSILON * state.point.s[0]:
            trial, end = self._descend(trial, lambda _, costs: _judge(costs, goal), is_trial=True)
        if end in (_Pause.TRIAL_FITS, Stop.RESIDUAL):
            return trial
        self._min_rank = trial.rank + 1
        self.history.add(state, "trial undone")
        return None

    def _try_every_lower(self, state: RankState) -> RankState | None:
        """Before stopping, look again at all ranks: one found too low may have been in a trap."""
        self._min_rank, tried = 1, 0
        while tried < self._min_rank:
            tried = self._min_rank
            if lower := self._try_lower(state):
                return lower
            if tried == 1 and 1 < self._min_rank < state.rank - 1:
                # If one rank less is refused as well, none in between can fit.
                floor, self._min_rank = self._min_rank, state.rank - 1
                if (lower := self._try_lower(state)) or self._min_rank == state.rank:
                    return lower
                self._min_rank = floor
        return None

    def _descend(
        self, start: RankState, look: Any = None, is_trial: bool = False
    ) -> tuple[RankState, Any]:
        run, budget = self._run, self._settings.inner_iterations
        # A problem's own tests notice when the cost levels off. Without them, look at the rank
        # before paying for all the digits.
        looks_early = not hasattr(self._problem, "stopping_test") and self._may_rise(start)

        def test(state: RankState, costs: list[float]) -> Any:
            stop = run.converged(costs, state.gradient_norm)
            if is_trial and stop in (None, Stop.GRADIENT, Stop.CHANGE):
                return look(state, costs) or run.limit() or (None if state.gradient_norm else stop)
            if stop := stop or run.limit():
                return stop
            if look and (pause := look(state, costs)):
                return pause
            rough = looks_early and state.gradient_norm < 1e-2 * start.gradient_norm
            return _Pause.LOOK_AT_RANK if rough or len(costs) > budget else None

        def watch(state: RankState, costs: list[float]) -> Any:
            self.history.add(state)
            return test(state, costs)

        if end := test(start, [start.cost]):
            return start, end
        longest = max(budget, _TRIAL_HORIZON) if is_trial else budget
        return descend(self._settings.optimizer, start, run, longest, watch)

    def _checked(self, point: Any, ranks: range, hook: str) -> Point:
        (m, n), (u, s, vt) = self._problem.manifold.shape, point
        if len(s) not in ranks or (u.shape, vt.shape) != ((m, len(s)), (len(s), n)):
            raise ValueError(
                f"{hook} must return None or a point (u, s, vt) of a {m} × {n} matrix with rank "
                f"{ranks.start} to {ranks.stop - 1}, got shapes {u.shape}, {s.shape}, {vt.shape}"
            )
        return truncate(point)


def _judge(costs: list[float], goal: float) -> _Pause | None:
    """Whether a trial has reached its goal, or is too slow ever to."""
    lowest = min(costs)
    if lowest <= goal:
        return _Pause.TRIAL_FITS
    if len(costs) <= _PACE_WINDOW:
        return None
    pace = (min(costs[:-_PACE_WINDOW]) - lowest) / _PACE_WINDOW
    return _Pause.TRIAL_HOPELESS if lowest - pace * (_TRIAL_HORIZON - len(costs)) > goal else None
