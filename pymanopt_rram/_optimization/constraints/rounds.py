"""The method of multipliers: a few steps of the flowchart, new multipliers, and so on."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..manifolds.points import AnyPoint, truncate
from ..rank.certificate import duality_gap
from ..rank.floors import Floors
from ..rank.flowchart import Settings
from ..rank.gap_test import GapTest
from ..rank.general_policy import GeneralPolicy
from ..rank.inner_run import Descent, Pause
from ..rank.outcome import Outcome
from ..rank.search import search_onward
from ..rank.state import State, hook_states
from ..verdict.evidence import Doubt
from ..verdict.stop import Stop
from .calibration import calibrated
from .feasibility import DISTANCE_MARGIN, distance_at, least_distance, ray_near
from .history import ConstrainedHistory
from .lagrangian import Lagrangian
from .penalties import Round, Schedule, relative_slope, with_no_lower_penalty
from .sizes import Sizes
from .term import Term

# The most descents in a round.
_MOST_DESCENTS = 5
# After a first-order descent this long, Newton steps take over if they are cheap.
_LONG_DESCENT = 50
# A direction that is cut as noise so often, and comes back, is part of the solution.
_MOST_CUTS = 3


class Rounds:
    """The rounds of one run, as long as they get nearer to a solution.

    Args:
        settings: The wrapper's.
        history: Has the first Lagrangian, and the user's tolerances.
        start: The first point.
        sizes: Those for which the first Lagrangian is calibrated.

    Attributes:
        policy: That of the latest round.
    """

    def __init__(
        self, settings: Settings, history: ConstrainedHistory, start: AnyPoint, sizes: Sizes
    ) -> None:
        assert isinstance(history.problem, Lagrangian)
        self._history, self._lagrangian, self._sizes = history, history.problem, sizes
        self._least = self._lagrangian.terms[0].stiffness
        self.policy = GeneralPolicy.starting_at(start, settings, history)
        self._point = start
        self._change: float | None = None  # Of the Lagrangian at that point, since the last round.
        self._cuts, self._unconfirmed_at = 0, math.inf

    def solve(self, is_sized: bool) -> Outcome:
        """Go on from where the last call has ended. `is_sized` says that the sizes are known."""
        schedule = Schedule(len(self._lagrangian.terms), self._least)
        while True:
            last, cut = self._round(), None
            state, terms = last.descent.state, self._lagrangian.terms
            if outcome := self._early_end(last):
                return outcome
            if not is_sized or self._sizes.are_outdated(state.point):
                terms = self._recalibrated(state.point, keeps_penalties=is_sized)
                schedule = Schedule(len(terms), self._least)
            elif distance_at(state) <= self._tolerance:
                outcome = self._finish(state)
                state, cut = outcome.state, self._without_noise(outcome.state)
                if self._is_final(outcome, cut):
                    return outcome
                last = last._replace(descent=replace(last.descent, state=state), is_solved=True)
                terms = schedule.updated(terms, last, self._tolerance)
            elif schedule.is_hopeless:
                return Outcome(state, Stop.VIOLATION, is_stationary=False)
            else:
                terms = schedule.updated(terms, last, self._tolerance)
            self._lagrangian = self._lagrangian.with_terms(terms)
            self._change = self._lagrangian.cost(state.point) - state.cost
            self._point, is_sized = state.point if cut is None else cut, True

    def best_unless_solved(self, outcome: Outcome) -> Outcome:
        """`outcome` if it answers the problem, and otherwise that of the best point seen."""
        is_feasible = distance_at(outcome.state) <= DISTANCE_MARGIN * self._tolerance
        is_solved = is_feasible and (outcome.is_stationary or outcome.stop is Stop.DUALITY_GAP)
        best = self._history.best_point.state
        if outcome.has_ray or best is None or (is_solved and not outcome.stop.is_limit):
            return outcome
        policy = self.policy.continued(self._history.with_problem(best.problem), Floors())
        stop = Stop.VIOLATION if outcome.stop.is_tolerance and not is_feasible else outcome.stop
        has_kink = outcome.has_kink
        if self._lagrangian.scales.has_kink:
            has_kink |= self._lagrangian.has_kink_near(outcome.state.point)
        return replace(policy.without_checks(best, stop), has_kink=has_kink)

    # One round.

    def _round(self) -> Round:
        """Descend until the multipliers may move, and change the rank on the way."""
        lagrangian, start = self._lagrangian, self._begin_round()
        descender = self.policy.descender
        for _ in range(_MOST_DESCENTS):
            was_second_order = descender.uses_newton
            descent = self._with_changes_of_rank(descender.begin(start))
            start = descent.state
            if len(descent.costs) > _LONG_DESCENT and not descender.has_crawled:
                descender.has_crawled = lagrangian.gauss_newton.is_cheap(
                    start.point, lagrangian.terms
                )
            if descent.is_cut_short or self._is_solved(descent):
                return Round(descent, True, was_second_order)
        return Round(descent, False, descender.uses_newton)

    def _begin_round(self) -> State:
        # The penalties make the Lagrangian steep, so the tolerances follow the cost alone.
        lagrangian, tolerances = self._lagrangian, self._history.tolerances
        share = tolerances.relative
        if steepness := lagrangian.steepness_of_cost:
            share *= steepness / lagrangian.scales.steepness
        tolerances = replace(
            tolerances, relative=share, gradient=share, inexactness=10 * share, duality_gap=None
        )
        history = self._history.with_problem(lagrangian).with_tolerances(tolerances)
        start = history.visit(self._point)
        floors = self.policy.changes.floors.carried_over(start.rank, self._change or 0.0)
        self.policy = self.policy.continued(history, floors)
        return self.policy.descender.measured(start) if self._change is None else start

    def _with_changes_of_rank(self, descent: Descent) -> Descent:
        """A trial would be out of date at once, so the rank falls only where that costs nothing."""
        policy = self.policy
        free_cut = partial(policy.cut, only_if_free=True)
        for propose, most in (policy.across_zero, 1), (free_cut, 1), (policy.increase_now, 2):
            for _ in range(most):
                if descent.is_cut_short or not (changed := propose(descent)):
                    break
                descent = policy.descender.begin(changed)
        return descent

    def _is_solved(self, descent: Descent) -> bool:
        """The gradient must fall tenfold. Under Newton's high penalties, that is not enough."""
        if descent.is_at_rest:
            return True
        if not self.policy.descender.uses_newton:
            return descent.end is not Pause.BUDGET
        # The gradient must be small beside the step of the multipliers, over √ρ.
        state, terms = descent.state, self._lagrangian.terms
        residual = max(term.relative_residual(state.point) for term in terms)
        stiffness = max(term.stiffness for term in terms)
        return relative_slope(state, terms) <= math.sqrt(stiffness) * residual

    def _recalibrated(self, point: AnyPoint, keeps_penalties: bool) -> list[Term]:
        self._sizes, before = self._sizes.moved_to(point), self._lagrangian.terms
        fresh = [replace(term, stiffness=self._least) for term in before]
        terms = calibrated(self._lagrangian.program, fresh, point, self._sizes.present)
        return list(map(with_no_lower_penalty, terms, before)) if keeps_penalties else terms

    # The ends.

    def _early_end(self, last: Round) -> Outcome | None:
        """At a limit, a ray, a kink or a duality gap that the user accepts."""
        state, end = last.descent.state, last.descent.end
        # So far out, the constant parts of the constraints are within the tolerance.
        is_far = self._sizes.growth_at(state.point) > 1 / self._tolerance
        if end is Stop.RUNAWAY or (is_far and not last.descent.is_cut_short):
            self._sizes = self._sizes.counted_from(state.point)
            if ray := ray_near(self.policy, self._lagrangian, state.point, self._tolerance):
                return Outcome(ray, Stop.RUNAWAY, is_stationary=False, has_ray=True)
        if isinstance(end, Stop) and last.descent.is_cut_short:
            return Outcome(state, end, is_stationary=False)
        if not last.is_solved and self._lagrangian.has_kink_near(state.point):
            return Outcome(state, Stop.LINE_SEARCH, is_stationary=False, has_kink=True)
        tolerances = self._history.tolerances
        if tolerances.duality_gap and distance_at(state) <= DISTANCE_MARGIN * self._tolerance:
            test = GapTest(tolerances)
            if test(state) is Stop.DUALITY_GAP:
                gap = duality_gap(state, test.slopes)
                return Outcome(state, Stop.DUALITY_GAP, False, slopes=test.slopes, duality_gap=gap)
        return None

    def _finish(self, state: State) -> Outcome:
        """The whole flowchart, with its trials of a lower rank and its check of the stop."""
        floors = self.policy.changes.floors.carried_over(state.rank)
        self.policy = self.policy.continued(self.policy.history, floors)
        # The Lagrangian's own ray is none of the problem's.
        return replace(search_onward(self.policy, state.point), has_ray=False)

    def _is_final(self, outcome: Outcome, cut: AnyPoint | None) -> bool:
        if outcome.stop.is_limit or outcome.stop is Stop.RUNAWAY:
            return True
        distance = distance_at(outcome.state)
        if cut is not None or distance > DISTANCE_MARGIN * self._tolerance:
            return False
        has_slope = any(each.resolved and each.has_room for each in outcome.slopes or [])
        if outcome.is_stationary and outcome.doubt is not Doubt.WEAK_PART and not has_slope:
            return True
        # The multipliers' error leaves a slope, so the rounds go on while that error clearly falls.
        before, self._unconfirmed_at = self._unconfirmed_at, distance
        return not distance < 0.9 * before

    def _without_noise(self, state: State) -> AnyPoint | None:
        """The point less the directions that are too small to tell from the violation, if any."""
        if self.policy.settings.reduction is None or self._cuts >= _MOST_CUTS:
            return None
        for factor, seen in hook_states(state):
            s = seen.point.s
            rank = max(int(np.sum(s > 100 * self._tolerance * s[0])), seen.min_rank)
            if rank < seen.rank:
                self._cuts += 1
                return factor.whole(truncate(seen.point, rank))
        return None

    @property
    def _tolerance(self) -> float:
        return least_distance(self._history.tolerances, self._lagrangian)
