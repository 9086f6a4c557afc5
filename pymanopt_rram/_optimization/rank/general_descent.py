"""What descent needs on a general cost: scales, earlier looks at the rank, and other methods."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from pymanopt.optimizers.optimizer import Optimizer

from ..manifolds.geometries.layout import as_tuple
from ..optimizers.stepping import Stepper
from ..optimizers.subgradient import conjugate_subgradients
from ..optimizers.tolerances import DEFAULT_TOLERANCE, MARGIN
from ..problems.any_rank import AnyRankProblem
from ..verdict.stop import Stop
from .descent import OPEN_TO_REVIEW, Descender
from .gap_test import GapTest
from .history import History
from .inner_run import Descent, End, InnerRun, Pause, Watcher
from .state import State, weighted_gradient_norm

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


class GeneralDescender(Descender):
    """As `Descender`.

    Args:
        problem: That of `history`.
        watches_crossings: Whether to pause when a singular value is on its way through zero.
        may_switch: Whether Newton steps may take the optimizer's place once it crawls.
        has_crawled: Whether it has already.

    Attributes:
        gap_test: What ends descent early, if the user accepts a duality gap.
    """

    def __init__(
        self,
        optimizer: Optimizer,
        arguments: Mapping[str, float],
        budget: int,
        history: History,
        *,
        problem: AnyRankProblem,
        watches_crossings: bool,
        may_switch: bool,
        has_crawled: bool,
    ) -> None:
        super().__init__(optimizer, arguments, budget, history)
        self._problem, self._watches_crossings = problem, watches_crossings
        self._may_switch, self.has_crawled = may_switch, has_crawled
        self.gap_test = GapTest(self._tolerances)
        self._pace = _Pace(_CRAWL_TO_A_GAP if self._tolerances.duality_gap else _CRAWL)

    def begin(self, start: State, pause: Watcher | None = None) -> Descent:
        self.gap_test.restart()
        return self._remeasured(start, self._until_fall(start, _FIRST_LOOK, pause), 0)

    def resume(self, descent: Descent) -> Descent:
        start = descent.state
        inner = self._until_fall(start, _LATER_LOOKS, None)
        return self._remeasured(start, inner, descent.stalls, self._keeps_scales(start, inner))

    def measured(self, state: State, with_rounding: bool = True) -> State:
        if not math.isfinite(state.gradient_norm) or _has_run_away(state):
            return state
        finely = self._tolerances.gradient < DEFAULT_TOLERANCE / MARGIN
        self._problem.measure(state.point, with_rounding, finely)
        scales = self._problem.scales
        least = max(self._tolerances.least_gradient(scales), scales.gradient_noise)
        return replace(state, min_gradient_norm=least)

    def tolerance_reached(self, state: State, costs: list[float]) -> Stop | None:
        if _has_run_away(state):
            return Stop.RUNAWAY
        norm, scales = weighted_gradient_norm(state), self._problem.scales
        is_absolute = self._tolerances.absolute is not None
        stop = self._tolerances.reached(costs, state.gradient_norm if is_absolute else norm, scales)
        return stop or (Stop.ROUNDING if norm < scales.gradient_noise else None)

    @property
    def uses_newton(self) -> bool:
        return self._may_switch and self.has_crawled

    def _follow(self, inner: InnerRun, budget: int) -> Descent:
        start, scales = inner.start, self._problem.scales
        if scales.has_kink:  # No optimizer for smooth costs is reliable there.
            fall = scales.size * weighted_gradient_norm(start)
            return inner.follow(partial(conjugate_subgradients, fall=fall))
        if self.uses_newton:
            return inner.follow(newton_from(self._problem, start, start.min_gradient_norm))
        return super()._follow(inner, budget)

    def _until_fall(self, start: State, share: float, pause: Watcher | None) -> Descent:
        """Pause once the gradient has fallen, so as not to solve a wrong rank to all its digits."""
        look_below = share * weighted_gradient_norm(start)

        def test(state: State, costs: list[float]) -> End | None:
            if end := (pause and pause(state, costs)) or self.gap_test(state):
                return end
            if self._watches_crossings and self._has_crossing(state, min(costs)):
                return Pause.CROSSING
            return Pause.PROGRESS if weighted_gradient_norm(state) < look_below else None

        budget = min(self._budget, _NEWTON_BUDGET) if self.uses_newton else self._budget
        return self._descend(start, budget, test)

    def _remeasured(
        self, start: State, inner: Descent, stalls: int, keeps_scales: bool = False
    ) -> Descent:
        if inner.end in OPEN_TO_REVIEW and not keeps_scales:
            # Rounding matters only once the gradient is small, or has stopped falling.
            steepness = self._problem.scales.steepness
            is_small = weighted_gradient_norm(inner.state) < _LATER_LOOKS * steepness
            with_rounding = is_small or inner.end is not Pause.PROGRESS
            inner = replace(inner, state=self.measured(inner.state, with_rounding))
        descent = self._reviewed(start, inner, stalls)
        if not self._problem.scales.has_kink:
            self.has_crawled |= self._pace.crawls_at(descent.state) or descent.stalls > 0
        return descent

    def _keeps_scales(self, start: State, inner: Descent) -> bool:
        """Whether descent has gone well, and ended close to a start whose rounding was measured."""
        problem = self._problem
        if inner.end not in (Pause.PROGRESS, Stop.GRADIENT) or not problem.scales.gradient_noise:
            return False
        return problem.relative_distance(start.point, inner.state.point) < _SAME_PLACE

    def _has_crossing(self, state: State, cost: float) -> bool:
        return self._problem.without_crossings(state.point, cost) is not None


def newton_from(problem: AnyRankProblem, start: State, goal: float) -> Stepper:
    """Newton's method in the units at `start`, for a weighted gradient norm of `goal`."""
    scales, unit = start.problem.scales, start.gradient_norm / weighted_gradient_norm(start)
    return problem.second_order_steps(unit * scales.steepness, unit * goal)


def _has_run_away(state: State) -> bool:
    has_grown = state.cost < 0 and state.problem.scales.size > _LARGEST
    return has_grown or state.cost < -(_LARGEST**2)
