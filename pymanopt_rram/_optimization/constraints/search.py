"""The method of multipliers: a few steps of the flowchart, new multipliers, and so on."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..manifolds.points import AnyPoint, truncate
from ..optimizers.pymanopt_internals import Run
from ..optimizers.tolerances import Tolerances
from ..problems.any_rank import AnyRankProblem
from ..rank.flowchart import Settings
from ..rank.general_policy import GeneralPolicy
from ..rank.history import History
from ..rank.inner_run import Descent
from ..rank.outcome import Outcome
from ..rank.rays import falls_without_end
from ..rank.search import search_onward
from ..rank.state import State, hook_states
from ..verdict.evidence import Doubt, Evidence
from ..verdict.stop import Stop
from .calibration import calibrated, estimated_multipliers, first_guess, sizes_of
from .constraint import Constraint
from .feasibility import (
    distance_at,
    is_least_violation,
    lagrangian_of,
    minimise_violation,
    violation_at,
)
from .function import BoundedFunction
from .lagrangian import Lagrangian
from .penalties import Schedule
from .term import Term

# The rounds aim this much nearer to the constraints than the tolerance asks.
_MARGIN = 10
# The first penalty, in the cost's scale. A concave cost can outrun it, and then gets the next.
_STIFFNESSES = 5.0, 5e2, 5e4
# The scales are taken again if a factor's size has changed by this factor.
_RESIZED = 3.0
# A direction that is cut as noise so often, and comes back, is part of the solution.
_MOST_CUTS = 3


class ConstrainedSearch:
    """One run of the wrapper with constraints.

    Args:
        settings: The wrapper's.
        tolerances: The user's.
        run: Its limits hold over all rounds.
        problem: The problem without the constraints.
        constraints: The user's.
        given: The user's start, or None.
    """

    def __init__(
        self,
        settings: Settings,
        tolerances: Tolerances,
        run: Run,
        problem: AnyRankProblem,
        constraints: Sequence[Constraint],
        given: AnyPoint | None,
    ) -> None:
        self._settings, self._run, self._given = settings, run, given
        self._tolerances = replace(tolerances, own_test=None)
        self._objective, self._layout = problem.user, problem.layout
        may_grow, may_shrink = settings.increase is not None, settings.reduction is not None
        functions = [
            BoundedFunction(f"constraints[{index}]", each, problem.user, may_grow or may_shrink)
            for index, each in enumerate(constraints)
        ]
        self._guess = first_guess(problem, functions, given, may_grow or may_shrink)
        self._terms = [Term(each, np.zeros(each.size), np.ones(each.size)) for each in functions]
        self._restart(_STIFFNESSES[0])
        self._lagrangian = Lagrangian(problem.user, self._terms, may_grow, may_shrink, run.deadline)
        self.history = History(
            run, self._lagrangian, problem.layout.bound, settings.callback, self._tolerances
        )

    def solve(self, is_warm: bool) -> tuple[State, Evidence]:
        if is_warm and self._given is not None:
            self._terms = estimated_multipliers(
                self._objective, self._terms, self._guess, self._sizes
            )
        outcome = self._rounds()
        for stiffness in _STIFFNESSES[1:]:
            if outcome.stop is Stop.RUNAWAY:
                self._restart(stiffness)
                outcome = self._rounds()
        is_least = has_ray = False
        if outcome.stop in (Stop.VIOLATION, Stop.RUNAWAY):
            start = self._guess if outcome.stop is Stop.RUNAWAY else outcome.state.point
            least = minimise_violation(self._policy, lagrangian_of(outcome.state), start)
            if distance_at(least.state) <= _MARGIN * self._tolerance:
                has_ray = outcome.stop is Stop.RUNAWAY and self._has_ray(outcome.state)
            elif is_least := is_least_violation(least):
                outcome = least
        # The Lagrangian's gap would bound nothing unless the constraints were convex too.
        evidence = replace(
            outcome.evidence(self._layout.bound, self._tolerances, limit=self._run.limit()),
            violation=violation_at(outcome.state, _MARGIN * self._tolerance, is_least),
            duality_gap=None,
            has_ray=has_ray,
        )
        return outcome.state, evidence

    def _has_ray(self, state: State) -> bool:
        """Whether the cost falls without end on a ray along which the violation is negligible."""
        sizes = sizes_of(self._layout, state.point)
        terms = calibrated(self._objective, self._terms, state.point, sizes)

        def is_feasible(point: AnyPoint) -> bool:
            growth = float((sizes_of(self._layout, point) / np.where(sizes > 0, sizes, 1)).max())
            return all(
                np.all(term.function.violation(point) <= self._tolerance * growth * term.units)
                for term in terms
            )

        return falls_without_end(self._objective, state.point, is_feasible)

    def _rounds(self) -> Outcome:
        lagrangian = self._lagrangian.with_terms(self._terms)
        point = lagrangian.start(self._given, self._layout.bound)[0]
        history = self.history.with_problem(lagrangian)
        self._policy = GeneralPolicy.starting_at(point, self._settings, history)
        self._unconfirmed_at = math.inf
        change, cuts, is_guess = None, 0, self._given is None
        while not (descent := self._round(lagrangian, point, change)).is_cut_short:
            state, cut = descent.state, None
            if is_guess or self._has_resized(state.point):
                self._calibrate(state.point)
            elif distance_at(state) <= self._tolerance:
                floors = self._policy.changes.floors.carried_over(state.rank)
                self._policy = self._policy.continued(self._policy.history, floors)
                outcome = search_onward(self._policy, state.point)
                state = outcome.state
                cut = self._without_noise(state) if cuts < _MOST_CUTS else None
                is_over = cut is None and distance_at(state) <= _MARGIN * self._tolerance
                is_over = is_over and not self._may_yet_confirm(outcome)
                if is_over or self._run.limit() or outcome.stop is Stop.RUNAWAY:
                    return outcome
                descent = replace(descent, state=state)
                self._terms = self._schedule.updated(self._terms, descent, self._tolerance)
            elif self._schedule.is_hopeless:
                return self._policy.conclude(replace(descent, end=Stop.VIOLATION))
            else:
                self._terms = self._schedule.updated(self._terms, descent, self._tolerance)
            lagrangian = lagrangian.with_terms(self._terms)
            change = lagrangian.cost(state.point) - state.cost
            point, cuts = (state.point, cuts) if cut is None else (cut, cuts + 1)
            is_guess = False
        return self._policy.conclude(descent)

    def _round(self, lagrangian: Lagrangian, point: AnyPoint, change: float | None) -> Descent:
        """A few steps of the flowchart. `change` is that of the cost since the last round.

        A trial would be out of date at once, so the rank falls only where that costs nothing.
        """
        # The penalties make the Lagrangian steep, so the tolerance follows the cost alone.
        scales = lagrangian.scales
        steeper = max(scales.steepness * scales.size / self._terms[0].scale, 1.0)
        tolerances = replace(self._tolerances, gradient=self._tolerances.relative / steeper)
        history = self.history.with_problem(lagrangian).with_tolerances(tolerances)
        start = history.visit(point)
        floors = self._policy.changes.floors.carried_over(start.rank, change or 0.0)
        self._policy = policy = self._policy.continued(history, floors, has_crawled=False)
        descender = policy.descender
        descent = descender.begin(descender.measured(start) if change is None else start)
        free_cut = partial(policy.cut, only_if_free=True)
        for propose, most in (policy.across_zero, 1), (free_cut, 1), (policy.increase_now, 2):
            for _ in range(most):
                if descent.is_cut_short or not (changed := propose(descent)):
                    break
                descent = descender.begin(changed)
        return descent

    def _restart(self, stiffness: float) -> None:
        self._stiffness, self._sizes = stiffness, np.ones(len(self._layout.geometries))
        self._terms = [replace(term, multipliers=0 * term.multipliers) for term in self._terms]
        self._calibrate(self._guess)

    def _calibrate(self, point: AnyPoint) -> None:
        sizes = sizes_of(self._layout, point)
        self._sizes = np.where(sizes > 0, sizes, self._sizes)
        terms = calibrated(self._objective, self._terms, point, self._sizes)
        least = self._stiffness * terms[0].scale
        self._terms = [replace(term, stiffness=least) for term in terms]
        self._schedule = Schedule(len(terms), least)

    def _has_resized(self, point: AnyPoint) -> bool:
        ratios = sizes_of(self._layout, point) / self._sizes
        return bool(np.any(np.abs(np.log(ratios[ratios > 0])) > math.log(_RESIZED)))

    @property
    def _tolerance(self) -> float:
        return max(self._tolerances.relative / _MARGIN, 10 * self._lagrangian.scales.precision)

    def _may_yet_confirm(self, outcome: Outcome) -> bool:
        """The multipliers' error leaves a slope, so go on while that error clearly falls."""
        if outcome.doubt is not Doubt.WEAK_PART and not any(
            each.resolved and each.has_room for each in outcome.slopes or []
        ):
            return False
        before, self._unconfirmed_at = self._unconfirmed_at, distance_at(outcome.state)
        return self._unconfirmed_at < 0.9 * before

    def _without_noise(self, state: State) -> AnyPoint | None:
        """The point less the directions that are too small to tell from the violation, if any."""
        for factor, seen in hook_states(state) if self._settings.reduction else ():
            s = seen.point.s
            rank = max(int(np.sum(s > 100 * self._tolerance * s[0])), seen.min_rank)
            if rank < seen.rank:
                return factor.whole(truncate(seen.point, rank))
        return None


def multipliers_at(state: State) -> tuple[Array, ...]:
    """Those with which the gradient at `state` is that of the plain Lagrangian."""
    terms = lagrangian_of(state).terms
    return tuple(term.next_multipliers(state.point).reshape(term.function.shape) for term in terms)
