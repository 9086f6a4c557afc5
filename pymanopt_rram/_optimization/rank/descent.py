"""The flowchart's descent at a fixed rank: how long it goes on, and what its end means."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from pymanopt.optimizers.optimizer import Optimizer

from ..manifolds.geometries.layout import as_tuple
from ..optimizers.barzilai_borwein import BarzilaiBorweinNonmonotone
from ..optimizers.newton import newton_steps
from ..optimizers.stepping import Stepper
from ..optimizers.stopping import Stop
from ..optimizers.subgradient import conjugate_subgradients
from .gap_test import GapTest
from .history import History
from .inner_run import STALLS, Descent, End, InnerRun, Pause, Watcher
from .proxy import follow_by_proxy
from .state import State, weighted_gradient_norm

_OPEN_TO_REVIEW = (
    Pause.PROGRESS,
    Pause.BUDGET,
    Stop.GRADIENT,
    Stop.ROUNDING,
    Stop.KINK,
    Stop.LINE_SEARCH,
)
# How far the gradient falls between looks at the rank: just after it has changed, and later.
_FIRST_LOOK, _LATER_LOOKS = 1e-1, 1e-3
# Descent crawls if its gradient has not fallen tenfold in so many iterations.
_CRAWL = 200
# Newton's method pays for the last digits, which a run that accepts a gap does not need.
_CRAWL_TO_A_GAP = 2000
# The most Newton steps between two looks at the rank.
_NEWTON_BUDGET = 10
# After a move of this share of the point's size, its scales need not be measured again.
_SAME_PLACE = 1e-3
# No units explain a larger point than this, or a cost below minus its square.
_LARGEST = 1e40


class _Pace:
    """When descent last made progress: a tenfold fall of the gradient, or a new highest rank."""

    def __init__(self, patience: int) -> None:
        self._patience = patience
        self._iteration, self._norm, self._rank = 0, math.inf, 0

    def crawls_at(self, state: State) -> bool:
        norm, rank = weighted_gradient_norm(state), sum(as_tuple(state.rank))
        if norm < self._norm / 10 or rank > self._rank:
            self._iteration, self._norm = state.iteration, norm
            self._rank = max(rank, self._rank)
        return state.iteration - self._iteration >= self._patience


class Descender:
    """Algorithm 1, or the user's optimizer, until it is time to look at the rank.

    Args:
        optimizer: The inner optimizer.
        arguments: Further arguments of its `run`.
        budget: The most iterations between two looks.
        history: Gets every iterate.
        watches_crossings: Whether to pause when a singular value is on its way through zero.
        may_switch: Whether to go on with Newton steps once the optimizer crawls.
        gap_test: What ends the run early, if the user accepts a duality gap.
    """

    def __init__(
        self,
        optimizer: Optimizer,
        arguments: Mapping[str, float],
        budget: int,
        history: History,
        watches_crossings: bool,
        may_switch: bool,
        gap_test: GapTest | None = None,
    ) -> None:
        self._optimizer, self._arguments, self._budget = optimizer, arguments, budget
        self._history, self._run = history, history.run
        self._watches_crossings, self._may_switch = watches_crossings, may_switch
        self._gap_test = gap_test
        self.forget_pace()

    def forget_pace(self) -> None:
        """For a cost that has changed, whose gradient cannot be compared with earlier ones."""
        self._uses_newton = False
        self._pace = _Pace(_CRAWL_TO_A_GAP if self._gap_test else _CRAWL)

    def switch_to_newton(self) -> None:
        self._uses_newton = self._may_switch

    def begin(self, start: State, pause: Watcher | None = None) -> Descent:
        """Descend from a start, or after a change of rank."""
        if self._gap_test:
            self._gap_test.restart()
        return self._descend(start, 0, pause, is_resumed=False)

    def resume(self, descent: Descent) -> Descent:
        return self._descend(descent.state, descent.stalls, None, is_resumed=True)

    def until(self, start: State, budget: int, test: Watcher) -> Descent:
        """Descend until `test` gives a reason, which should be within `budget` iterations."""

        def watch(state: State, costs: list[float]) -> End | None:
            self._history.add(state)
            return test(state, costs)

        if end := test(start, [start.cost]):
            return Descent(start, end, [start.cost])
        inner = InnerRun(start, self._run, watch)
        optimizer, scales = self._optimizer, start.problem.scales
        if scales.has_kink:  # No optimizer for smooth costs is reliable there.
            fall = scales.size * weighted_gradient_norm(start)
            return inner.follow(partial(conjugate_subgradients, fall=fall))
        if self._uses_newton:
            return inner.follow(newton_from(start, start.min_gradient_norm))
        if type(optimizer).run is BarzilaiBorweinNonmonotone.run:  # A subclass may have its own.
            return inner.follow(optimizer._steps)
        return follow_by_proxy(optimizer, self._arguments, inner, budget)

    def measured(self, state: State, with_rounding: bool = True) -> State:
        """Bring the problem's scales, and the tolerance in `state`, up to date."""
        if not math.isfinite(state.gradient_norm) or _has_run_away(state):
            return state
        state.problem.measure(state.point, with_rounding)
        scales, run = state.problem.scales, self._run
        if not run.tolerance_is_given:
            run.min_gradient_norm = scales.tolerance
        return replace(state, min_gradient_norm=max(run.min_gradient_norm, scales.gradient_noise))

    def converged(self, state: State, costs: list[float]) -> Stop | None:
        """The tolerance that an iterate has reached. One that the user gives is absolute."""
        if _has_run_away(state):
            return Stop.UNBOUNDED
        norm = weighted_gradient_norm(state)
        stop = self._run.converged(
            costs, state.gradient_norm if self._run.tolerance_is_given else norm
        )
        return stop or (Stop.ROUNDING if norm < state.problem.scales.gradient_noise else None)

    def _descend(
        self, start: State, stalls: int, pause: Watcher | None, is_resumed: bool
    ) -> Descent:
        # On completion, the paper's test of the relative change ends a descent that levels off.
        # On other costs we pause once the gradient has fallen, so as not to solve a wrong rank
        # to all its digits.
        fall = _LATER_LOOKS if is_resumed else _FIRST_LOOK
        look_below = 0.0 if start.problem.is_least_squares else fall * weighted_gradient_norm(start)

        def test(state: State, costs: list[float]) -> End | None:
            stop = self.converged(state, costs) or self._run.limit()
            if end := stop or (pause and pause(state, costs)):
                return end
            if self._gap_test and (end := self._gap_test(state)):
                return end
            if self._watches_crossings and has_crossing(state, min(costs)):
                return Pause.CROSSING
            if weighted_gradient_norm(state) < look_below:
                return Pause.PROGRESS
            return Pause.BUDGET if len(costs) > budget else None

        budget = min(self._budget, _NEWTON_BUDGET) if self._uses_newton else self._budget
        inner = self.until(start, budget, test)
        state, end = self._reviewed(start, inner, is_resumed)
        if not state.problem.scales.has_kink and (
            self._pace.crawls_at(state) or end is Stop.LINE_SEARCH
        ):
            self.switch_to_newton()
        stalls = stalls + 1 if end in STALLS else 0
        if end is Stop.LINE_SEARCH and stalls >= 2:
            is_hidden = state.problem.scales.hides(weighted_gradient_norm(state), state.cost)
            end = Stop.ROUNDING if is_hidden else end
        return Descent(state, end, inner.costs, stalls)

    def _reviewed(self, start: State, inner: Descent, is_resumed: bool) -> tuple[State, End]:
        """The end of an inner run, as it looks with the scales brought up to date."""
        state, end = inner.state, inner.end
        if end not in _OPEN_TO_REVIEW:
            return state, end
        # Rounding matters only once the gradient is small, or has stopped falling.
        is_small = weighted_gradient_norm(state) < _LATER_LOOKS * state.problem.scales.steepness
        if not (is_resumed and _keeps_its_scales(start, inner)):
            state = self.measured(state, with_rounding=is_small or end is not Pause.PROGRESS)
        if stop := self.converged(state, [state.cost]):
            return state, stop
        if end in (Stop.GRADIENT, Stop.ROUNDING):  # The new scales ask for more.
            return state, Pause.PROGRESS
        has_fallen = start.cost - state.cost > state.problem.scales.cost_noise
        if end is Pause.BUDGET and not has_fallen and state.gradient_norm > start.gradient_norm / 2:
            return state, Stop.LINE_SEARCH
        return state, end


def newton_from(start: State, goal: float) -> Stepper:
    """Newton's method in the units at `start`, for a weighted gradient norm of `goal`."""
    scales, unit = start.problem.scales, start.gradient_norm / weighted_gradient_norm(start)
    return partial(newton_steps, steepness=unit * scales.steepness, goal=unit * goal)


def _keeps_its_scales(start: State, inner: Descent) -> bool:
    """Whether descent has gone well, and ended close to a start whose rounding was measured."""
    problem = start.problem
    if inner.end not in (Pause.PROGRESS, Stop.GRADIENT) or not problem.scales.gradient_noise:
        return False
    return problem.relative_distance(start.point, inner.state.point) < _SAME_PLACE


def _has_run_away(state: State) -> bool:
    has_grown = state.cost < 0 and state.problem.scales.size > _LARGEST
    return has_grown or state.cost < -(_LARGEST**2)


def has_crossing(state: State, cost: float) -> bool:
    return state.problem.without_crossings(state.point, cost) is not None
