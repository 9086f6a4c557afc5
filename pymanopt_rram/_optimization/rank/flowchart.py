"""The paper's flowchart, and what we add before and after it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

from pymanopt.optimizers.optimizer import Optimizer

from pymanopt_rram._support.algebra.factorisations import EPSILON

from ..manifolds.points import AnyPoint, scaled
from ..optimizers.stopping import Stop
from .certificate import NormalSlope
from .changes import Hook, RankChanges
from .confirmation import FINE_ACCURACY, check_minimum, is_near_rounding
from .default_increase import BUILT_IN_INCREASES, DefaultIncrease
from .descent import Descender
from .floors import Floors
from .gap_test import GapTest
from .history import History
from .inner_run import Descent, Pause
from .outcome import BADLY_SCALED, RUNS_AWAY, Outcome
from .state import RankState, State, hook_states

# A point that has grown by this factor, at a negative cost, may be on its way to infinity.
_RUNAWAY = 1e3


@dataclass(frozen=True)
class Settings:
    optimizer: Optimizer
    inner_iterations: int
    increase: Hook | None
    reduction: Hook | None
    callback: Callable[[RankState], object] | None
    # These have defaults, for the wrappers that were pickled before they existed.
    optimizer_is_named: bool = True
    target_cost: float | None = None
    max_duality_gap: float | None = None


class RankSearch:
    """The search of one problem, with all that it has learnt of the ranks and the scales.

    Args:
        settings: The wrapper's.
        arguments: Further arguments of the inner optimizer's `run`.
        history: Gets every state.
        point: The start.
    """

    def __init__(
        self, settings: Settings, arguments: Mapping[str, float], history: History, point: AnyPoint
    ) -> None:
        self._history, self._point, self._may_grow = history, point, settings.increase is not None
        self._first_size = 0.0
        # A cut before descent has settled is safe only if the rank can grow again.
        has_hooks = self._may_grow and settings.reduction is not None
        self._cuts_early = early = has_hooks and history.problem.can_regrow(point)
        # On least-squares completion, the paper's method runs as it is.
        self._may_switch = not (settings.optimizer_is_named or history.problem.is_least_squares)
        self._follows_every_slope = type(settings.increase) in BUILT_IN_INCREASES
        is_default = type(settings.increase) is DefaultIncrease
        self._spaces_searches = is_default and not history.problem.is_least_squares
        self._gap_test = GapTest(settings.max_duality_gap) if settings.max_duality_gap else None
        self._descender = descender = Descender(
            settings.optimizer,
            arguments,
            settings.inner_iterations,
            history,
            early,
            self._may_switch,
            self._gap_test,
        )
        self._changes = RankChanges(
            settings.increase, settings.reduction, descender, history, early
        )

    def _flowchart(self, descent: Descent, gives_up: Callable[[Descent], bool] | None) -> Descent:
        """The loop of the paper's Figure 1: after each descent, reduce the rank or increase it."""
        descender, changes = self._descender, self._changes
        pauses = 0  # Since the rank last rose.
        while not (descent.is_cut_short or (gives_up and gives_up(descent))):
            changed = changes.across_zero(descent) or changes.reduce(descent)
            pauses += not changed
            if not changed and self._is_time_to_search(descent, pauses):
                changed = changes.increase(descent)
                pauses = 0 if changed else pauses
            if not changed and self._is_finished(descent):
                changed = changes.last_trial(descent.state)
                if not changed:
                    break
            descent = descender.begin(changed) if changed else descender.resume(descent)
        return descent

    def _is_time_to_search(self, descent: Descent, pauses: int) -> bool:
        """Our addition: each search that finds no new direction doubles the wait for the next."""
        is_power_of_two = pauses.bit_count() == 1
        is_routine = descent.end in (Pause.PROGRESS, Pause.BUDGET)
        return is_power_of_two or not (is_routine and self._spaces_searches)

    def _is_finished(self, descent: Descent) -> bool:
        """The paper's test of the relative change ends the run only if the rank cannot rise."""
        has_levelled = descent.end is Stop.CHANGE and not self._changes.may_rise(descent.state)
        return descent.is_at_rest or has_levelled

    def solve(self, is_fair_fit: bool) -> Outcome:
        """The best state that the flowchart reaches, and why it ends there.

        We add two second chances: a bad start is given up for the problem's own, and a run that
        ends above an earlier iterate goes on from there.
        """
        history = self._history
        start = history.visit(self._point)
        is_suspect = not is_fair_fit and self._cuts_early and _is_worse_than_zero(start)
        descent = self._from_scratch(start, is_fair_fit, _leads_nowhere if is_suspect else None)
        if isinstance(descent.end, Pause):
            point, is_fair_fit = history.problem.start(None, start.max_rank)
            descent = self._from_scratch(history.visit(point, "second start"), is_fair_fit)
        if not descent.is_cut_short and (lower := self._lower_than(descent.state)):
            descent = self._from_scratch(history.visit(lower.point, "back to the best"), True)
        return self.outcome_of(descent)

    def resume(self, point: AnyPoint) -> Outcome:
        """A warm start that keeps the scales, and repeats no trial that has failed."""
        start = self._history.visit(point)
        self._changes.floors.reopen(start.rank)
        return self.outcome_of(self._flowchart(self._descender.begin(start), None))

    def advance(self, point: AnyPoint, change: float | None) -> Descent:
        """A few steps of the flowchart, for a cost that will change again.

        `change` is how much it has changed at `point` since the last call, or None at the first. A
        trial would be out of date at once, so the rank falls only where that costs nothing.
        """
        descender, changes = self._descender, self._changes
        self._history.best = None
        start = self._history.visit(point)
        changes.floors.shift(change or 0.0)
        changes.floors.reopen(start.rank)
        descender.forget_pace()
        descent = descender.begin(descender.measured(start) if change is None else start)
        free_cut = partial(changes.reduce, only_if_free=True)
        for propose, most in (changes.across_zero, 1), (free_cut, 1), (changes.increase, 2):
            for _ in range(most):
                if descent.is_cut_short or not (changed := propose(descent)):
                    break
                descent = descender.begin(changed)
        return descent

    def _from_scratch(
        self, start: State, is_fair_fit: bool, gives_up: Callable[[Descent], bool] | None = None
    ) -> Descent:
        """A start that is not yet a fair fit gets the paper's first, unconditional reduction."""
        self._changes.floors = Floors()
        start = self._descender.measured(start)
        self._first_size = start.problem.scales.size
        if self._cuts_early and not is_fair_fit:
            return self._flowchart(self._changes.first_cut(start), gives_up)
        return self._flowchart(self._descender.begin(start), gives_up)

    def outcome_of(self, descent: Descent) -> Outcome:
        state, stop, remark = self._confirmed(*self._result(descent))
        if stop is Stop.DUALITY_GAP and self._gap_test:
            return Outcome(state, stop, self._gap_test.slopes)
        if state.cost < 0 and state.problem.scales.size > _RUNAWAY * self._first_size > 0:
            remark = RUNS_AWAY
        held_by = (
            "" if self._follows_every_slope or not stop.converged else "The hook rank_increase"
        )
        outcome = Outcome(state, stop, self._slopes(state, stop), remark, held_by)
        return outcome.without_contradiction()

    def _confirmed(self, state: State, stop: Stop) -> tuple[State, Stop, str]:
        """Our addition: confirm a stop, or go on with a finer tolerance while that gains."""
        run, cost_before, remark = self._history.run, math.inf, ""
        better: State | None = None
        while self._needs_confirmation(stop):
            # A named optimizer may stop again above the point that the last check has found.
            if better is None or is_near_rounding(state.cost - better.cost, state):
                better = self._better_than(state)
            if better is None:
                break
            remark = BADLY_SCALED
            has_gained = state.cost < cost_before - state.problem.scales.slack_in(state.cost)
            if (limit := run.limit()) or not has_gained:
                return state, limit or Stop.UNCONFIRMED, remark
            cost_before = state.cost
            state.problem.aim_at(FINE_ACCURACY)
            run.drop_own_test()
            self._descender.switch_to_newton()
            if self._may_switch and better is not state:
                state = self._history.visit(better.point)
            descent = self._descender.begin(self._descender.measured(state))
            state, stop = self._result(self._flowchart(descent, None))
        return state, stop, remark

    def _needs_confirmation(self, stop: Stop) -> bool:
        history = self._history
        is_by_our_tolerance = history.run.may_tighten and not history.problem.is_least_squares
        return is_by_our_tolerance and stop in (Stop.GRADIENT, Stop.ROUNDING, Stop.CHANGE)

    def _better_than(self, state: State) -> State | None:
        def slopes_at(state: State) -> list[NormalSlope] | None:
            slopes = self._slopes(state, Stop.GRADIENT)
            if slopes is None or self._follows_every_slope:
                return slopes
            return [replace(each, has_room=False) for each in slopes]  # The hook has declined.

        return check_minimum(state, self._history.run, slopes_at)

    def _slopes(self, state: State, stop: Stop) -> list[NormalSlope] | None:
        if not self._may_grow or stop in (Stop.TIME, Stop.CALLBACK, Stop.UNBOUNDED):
            return None
        return [NormalSlope(0.0)] if stop is Stop.RESIDUAL else self._changes.normal_slopes(state)

    def _lower_than(self, state: State) -> State | None:
        """The best state seen, if it is lower by more than the cost's last digits."""
        best, run = self._history.best, self._history.run
        if best is None or run.converged([state.cost], state.gradient_norm) is Stop.RESIDUAL:
            return None
        slack = 10 * state.problem.scales.slack_in(state.cost)
        return best if best.cost < state.cost - slack else None

    def _result(self, descent: Descent) -> tuple[State, Stop]:
        state, stop, best = descent.state, descent.end, self._history.best
        assert isinstance(stop, Stop)
        if stop is Stop.DUALITY_GAP:  # The certificate is that of this iterate.
            return state, stop
        if descent.is_cut_short:
            return best or state, stop
        if stop is not Stop.RESIDUAL and (limit := self._history.run.limit()):
            return best or state, limit  # The trial of a lower rank may be unfinished.
        if lower := self._lower_than(state):
            return lower, Stop.LOWER_SEEN if stop.converged else stop
        if stop is Stop.KINK and self._may_grow and state.rank != state.max_rank:
            # One subgradient cannot show that no new direction descends. A cost of 0 does.
            is_zero = abs(state.cost) <= 10 * state.problem.scales.noise_in(state.cost)
            return state, stop if is_zero else Stop.OPEN_KINK
        if stop.converged and not hook_states(state):
            return state, Stop.ZERO
        return state, stop


def _is_worse_than_zero(state: State) -> bool:
    """Whether the cost is lower both with some factor at zero, and with it at half its size."""
    goal = state.cost - state.problem.scales.noise_in(state.cost)
    return any(
        all(factor.problem.cost(scaled(factor.point, t)) < goal for t in (EPSILON, 1 / 2))
        for factor in state.problem.factors(state.point)
        if factor.point.s.size
    )


def _leads_nowhere(descent: Descent) -> bool:
    """Whether to leave a start that was worse than zero for the problem's own.

    The error of such a start can hide in cells that the cost does not see, and show no gap.
    """
    if descent.end is Pause.BUDGET:
        return descent.recent_gain < 100 * abs(descent.state.cost)
    return descent.end is Pause.PROGRESS and _is_worse_than_zero(descent.state)
