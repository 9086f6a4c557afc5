"""Our policy for general costs: what it adds to the paper's steps, and how it checks its end."""

import math
from dataclasses import replace
from functools import partial
from typing import Self

from ..manifolds.points import AnyPoint
from ..problems.any_rank import AnyRankProblem
from ..problems.derivatives import Remembered
from ..verdict.evidence import Doubt
from ..verdict.stop import Stop
from .certificate import NormalSlope, duality_gap, normal_slopes
from .confirmation import Confirmation
from .default_increase import DefaultIncrease, excess_increase
from .floors import Floors
from .flowchart import Settings, follow_flowchart
from .general_descent import GeneralDescender
from .history import History
from .inner_run import Descent, Pause
from .kinks import is_minimum_at_kink
from .outcome import Outcome
from .policy import EXACT_FIT, INTERRUPTIONS, Policy
from .rays import falls_without_end
from .state import State, hook_states, weighted_gradient_norm

# A point that has grown by this factor may be on its way to infinity.
_FAR = 1e3


class GeneralPolicy(Policy):
    """As `Policy`. With `has_crawled`, the search takes Newton steps from its start, if it may."""

    descender: GeneralDescender

    def __init__(
        self,
        settings: Settings,
        history: History,
        floors: Floors,
        cuts_early: bool,
        has_crawled: bool = False,
    ) -> None:
        assert isinstance(history.problem, AnyRankProblem)
        self.problem, self._has_crawled_before = history.problem, has_crawled
        super().__init__(settings, history, floors, cuts_early)
        self._slopes = Remembered(partial(normal_slopes, tolerances=history.tolerances))
        self._pauses = 0  # Since the rank last rose.

    @staticmethod
    def _can_regrow(history: History, point: AnyPoint) -> bool:
        return isinstance(history.problem, AnyRankProblem) and history.problem.can_regrow(point)

    def _new_descender(self) -> GeneralDescender:
        settings = self.settings
        return GeneralDescender(
            settings.optimizer,
            dict(settings.inner_arguments),
            settings.inner_iterations,
            self.history,
            problem=self.problem,
            watches_crossings=self.cuts_early,
            may_switch=not settings.optimizer_is_named,
            has_crawled=self._has_crawled_before,
        )

    def continued(self, history: History, floors: Floors, has_crawled: bool | None = None) -> Self:
        has_crawled = self.descender.has_crawled if has_crawled is None else has_crawled
        return type(self)(self.settings, history, floors, self.cuts_early, has_crawled)

    # The steps.

    def reduce(self, descent: Descent) -> State | None:
        # If the cost is nearly linear, descent shrinks a needless direction by itself. So until it
        # rests, only a cut that lowers the cost at once is worth a trial.
        waits = self.problem.scales.is_nearly_linear and not descent.is_at_rest
        return self.across_zero(descent) or self.cut(descent, only_if_free=waits)

    def across_zero(self, descent: Descent) -> State | None:
        """Move a factor to the zero matrix, or off it. No hook can do that."""
        if (point := self.problem.across_zero(descent.state.point)) is None:
            return None
        return self.descender.measured(self.history.visit(point, "zero"))

    def cut(self, descent: Descent, only_if_free: bool) -> State | None:
        """Drop the values that are on their way through zero, or else ask the hook."""
        if descent.end is not Pause.CROSSING:
            return self.changes.reduce(descent, only_if_free)
        point = self.problem.without_crossings(descent.state.point, math.inf)
        return None if point is None else self.history.visit(point, "reduction")

    def increase(self, descent: Descent) -> State | None:
        """Under our own rule, each search that finds nothing doubles the wait for the next."""
        self._pauses += 1
        is_routine = descent.end in (Pause.PROGRESS, Pause.BUDGET)
        is_power_of_two = self._pauses.bit_count() == 1
        if (
            isinstance(self.settings.increase, DefaultIncrease)
            and is_routine
            and not is_power_of_two
        ):
            return None
        if higher := self.increase_now(descent):
            self._pauses = 0
        return higher

    def increase_now(self, descent: Descent) -> State | None:
        if descent.is_at_rest and self.changes.may_rise(descent.state):
            # This search is thorough. The hook's quick one then starts from its directions.
            self._measured_slopes(descent.state)
        return self.changes.increase(descent)

    # The end.

    def conclude(self, descent: Descent) -> Outcome:
        """While a check fails, the search goes on with a finer tolerance, as long as that gains."""
        policy, cost_before, doubted = self, math.inf, None
        outcome, onward = self._examined(descent, None)
        while onward is not None and not outcome.stop.is_limit:
            state, tolerances = outcome.state, policy.history.tolerances
            if not state.cost < cost_before - tolerances.slack(self.problem.scales, state.cost):
                break
            cost_before, doubted = state.cost, outcome.doubt
            history = policy.history.with_tolerances(tolerances.finer())
            policy = policy.continued(history, self.changes.floors, has_crawled=True)
            if onward is not state and not self.settings.optimizer_is_named:
                state = history.visit(onward.point)
            descent = policy.descender.begin(policy.descender.measured(state))
            outcome, onward = policy._examined(follow_flowchart(policy, descent), onward)
        # Until a later check has passed, the doubt stands.
        return outcome if outcome.is_stationary else replace(outcome, doubt=doubted)

    def without_checks(self, state: State, stop: Stop) -> Outcome:
        """The outcome at a point that is not claimed to be a minimum."""
        slopes = self._final_slopes(state, stop)
        gap = duality_gap(state, slopes) if slopes else None
        return Outcome(state, stop, False, slopes=slopes, jumps=self.problem.jumps, duality_gap=gap)

    def _examined(self, descent: Descent, known: State | None) -> tuple[Outcome, State | None]:
        """The outcome and, if its check has failed, a state to go on from.

        `known` is that state from the check before.
        """
        state, stop = self._returned(descent)
        is_stationary = self._is_stationary(state, stop)
        doubt = onward = None
        if is_stationary and self.problem.scales.has_kink:
            has_room = self.settings.increase is not None and state.rank != state.max_rank
            if has_room and not is_minimum_at_kink(self.problem, state, self.history.run):
                doubt = Doubt.KINK
        slopes = self._final_slopes(state, stop)
        hook_has_declined = self._has_hook_declined(state, slopes)
        if is_stationary and self._needs_check(stop):
            check = Confirmation(self.problem, self.history, slopes, hook_has_declined)
            onward = check.better_than(state, known)
            doubt = doubt if onward is None else Doubt.WEAK_PART
        outcome = Outcome(
            state,
            self._unless_cut_short(stop),
            is_stationary,
            doubt,
            slopes,
            hook_has_declined,
            has_ray=stop is Stop.RUNAWAY
            and falls_without_end(self.problem.layout, self.problem.cost, state.point),
            is_growing=not is_stationary and self._is_growing(state),
            jumps=self.problem.jumps,
            has_kink=not is_stationary and self._has_kink(state, stop),
            duality_gap=duality_gap(state, slopes) if slopes else None,
        )
        return outcome, onward

    def _needs_check(self, stop: Stop) -> bool:
        """A small change proves nothing by itself, whichever tolerances the user has given."""
        is_by_gradient = stop in (Stop.GRADIENT, Stop.ROUNDING)
        return stop is Stop.CHANGE or (is_by_gradient and self.history.tolerances.is_checked)

    def _is_stationary(self, state: State, stop: Stop) -> bool:
        if stop is not Stop.ROUNDING:
            return stop.is_tolerance
        # A large constant in the cost can hide any decrease, so the gradient must be small too.
        scales = self.problem.scales
        share = max(self.history.tolerances.move, scales.precision**0.5)
        return weighted_gradient_norm(state) <= share * self.problem.steepness_of_cost

    def _final_slopes(self, state: State, stop: Stop) -> list[NormalSlope] | None:
        if stop is Stop.DUALITY_GAP:
            return self.descender.gap_test.slopes
        # The duality gap is worth a short wait.
        is_skipped = stop in INTERRUPTIONS and self.problem.traces is None
        if self.settings.increase is None or is_skipped or stop is Stop.RUNAWAY:
            return None
        return EXACT_FIT if stop is Stop.RESIDUAL else self._measured_slopes(state)

    def _measured_slopes(self, state: State) -> list[NormalSlope] | None:
        return None if self.problem.jumps else self._slopes(state)

    def _has_hook_declined(self, state: State, slopes: list[NormalSlope] | None) -> bool:
        """Whether the hook has proposed nothing where our own rule finds a step that descends."""
        is_rising = any(each.resolved and each.has_room for each in slopes or [])
        if not is_rising or self.changes.declined_at is not state.point:
            return False
        if isinstance(self.settings.increase, DefaultIncrease):
            return False
        at_rest = hook_states(replace(state, gradient_norm=0.0))
        return any(excess_increase(seen) for _, seen in at_rest if seen.rank < seen.max_rank)

    def _has_kink(self, state: State, stop: Stop) -> bool:
        """A failed line search is worth a closer look, lest the user blame the gradient."""
        is_suspect = stop is Stop.LINE_SEARCH or self.problem.scales.has_kink
        return is_suspect and self.problem.has_kink_near(state.point)

    def _is_growing(self, state: State) -> bool:
        if not self.problem.scales.size > _FAR * self.problem.first_size > 0:
            return False
        return self.problem.cost(self.problem.layout.resized(state.point, 2)) < state.cost
