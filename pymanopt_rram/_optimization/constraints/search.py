"""One run of the wrapper with constraints: its set-up, its rounds and its evidence."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..manifolds.points import AnyPoint
from ..optimizers.pymanopt_internals import Run
from ..optimizers.tolerances import Tolerances
from ..problems.any_rank import AnyRankProblem
from ..rank.certificate import normal_slopes
from ..rank.flowchart import Settings
from ..rank.history import History
from ..rank.outcome import Outcome
from ..rank.state import State
from ..verdict.evidence import Evidence, Violation
from ..verdict.stop import Stop
from .calibration import calibrated
from .constraint import Constraint
from .feasibility import (
    DISTANCE_MARGIN,
    distance_at,
    is_least_violation,
    lagrangian_of,
    least_distance,
    minimise_violation,
    violation_at,
)
from .history import ConstrainedHistory
from .lagrangian import Lagrangian
from .program import OutOfTime, Program
from .rounds import Rounds
from .set_up import balanced_with_guess, check_functions
from .sizes import Sizes
from .term import Term
from .traces import trace_bounds
from .warm_start import estimated_multipliers

# The first penalty, in the cost's scale. A concave cost can outrun it, and then gets the next.
_STIFFNESSES = 5.0, 5e2, 5e4
# The error of the multipliers leaves more of the gradient than a run without them does.
_IMBALANCE = 1e-5


class ConstrainedEnd(NamedTuple):
    """What the result is made of. The state is in the user's variables."""

    state: State
    history: History
    evidence: Evidence
    multipliers: tuple[Array, ...]


class ConstrainedSearch:
    """One run of the wrapper with constraints.

    Args:
        settings: The wrapper's.
        tolerances: The user's.
        run: Its limits hold over all rounds.
        problem: The problem without the constraints.
    """

    def __init__(
        self, settings: Settings, tolerances: Tolerances, run: Run, problem: AnyRankProblem
    ) -> None:
        self._settings, self._run, self._problem = settings, run, problem
        self._tolerances = replace(tolerances, own_test=None, imbalance=_IMBALANCE)
        self._layout = layout = problem.layout
        self._may_grow = settings.increase is not None
        self._may_shrink = settings.reduction is not None
        self._rank_changes = self._may_grow or self._may_shrink
        self._arbitrary = layout.arbitrary_point(3 if self._rank_changes else layout.users_rank)

    def solve(
        self, constraints: Sequence[Constraint], given: AnyPoint | None, is_warm: bool
    ) -> ConstrainedEnd:
        run = self._run
        program = Program.of(
            self._problem.user, constraints, lambda: not run.cost_evaluations and run.remaining <= 0
        )
        try:
            history, guess = self._set_up(program, given, is_warm)
            outcome, is_least = self._best_outcome(history, guess, is_given=given is not None)
        except OutOfTime:
            return self._end_before_the_start(program, given)
        return self._end(history, outcome, is_least)

    def _set_up(
        self, program: Program, given: AnyPoint | None, is_warm: bool
    ) -> tuple[ConstrainedHistory, AnyPoint]:
        """The history of the first Lagrangian, and the point for which that is calibrated."""
        check_functions(program, self._arbitrary, self._rank_changes)
        program, guess = balanced_with_guess(program, self._problem, self._arbitrary, given)
        traces = trace_bounds(program, guess) if self._may_grow else None
        if self._tolerances.duality_gap and traces is None:
            raise ValueError(
                "max_duality_gap needs semidefinite matrices whose trace is bounded: by the "
                "manifold, or by a constraint on the trace or the diagonal. Otherwise use tolerance"
            )
        sizes = Sizes.at(self._layout, guess).present
        terms = [
            Term(each, np.broadcast_to(0.0, each.size), stiffness=_STIFFNESSES[0])
            for each in program.functions
        ]
        terms = calibrated(program, terms, guess, sizes)
        first = Lagrangian(
            program, terms, traces, self._may_grow, self._may_shrink, self._run.deadline
        )
        if is_warm and given is not None:
            first = first.with_terms(estimated_multipliers(program, terms, guess, sizes))
        history = ConstrainedHistory(
            self._run, first, self._layout.bound, self._settings.callback, self._tolerances
        )
        return history, guess

    def _best_outcome(
        self, history: ConstrainedHistory, guess: AnyPoint, is_given: bool
    ) -> tuple[Outcome, bool]:
        """The end of the rounds, and whether the violation is the least that there is."""
        first = history.problem
        assert isinstance(first, Lagrangian)
        sizes = Sizes.at(self._layout, guess)
        for stiffness in _STIFFNESSES:
            lagrangian = first.with_terms([replace(t, stiffness=stiffness) for t in first.terms])
            start = lagrangian.start(guess if is_given else None, self._layout.bound)[0]
            rounds = Rounds(self._settings, history.with_problem(lagrangian), start, sizes)
            outcome = rounds.solve(is_sized=is_given)
            if outcome.stop is not Stop.RUNAWAY or outcome.has_ray:
                break
        if outcome.has_ray:  # A ray proves nothing unless some point is feasible.
            least = minimise_violation(rounds.policy, first, guess)
        elif outcome.stop is Stop.VIOLATION:
            least = minimise_violation(
                rounds.policy, lagrangian_of(outcome.state), outcome.state.point
            )
        else:
            return rounds.best_unless_solved(outcome), False
        if distance_at(least.state) > DISTANCE_MARGIN * least_distance(self._tolerances, first):
            if is_least_violation(least):
                return least, True
            outcome = replace(outcome, has_ray=False)
        elif not outcome.has_ray:  # The constraints can be met, so the rounds get another chance.
            outcome = rounds.solve(is_sized=True)
        return rounds.best_unless_solved(outcome), False

    def _end(self, history: History, outcome: Outcome, is_least: bool) -> ConstrainedEnd:
        state, lagrangian = outcome.state, lagrangian_of(outcome.state)
        limit = None if outcome.stop is Stop.DUALITY_GAP else self._run.limit()
        tolerance = DISTANCE_MARGIN * least_distance(self._tolerances, lagrangian)
        violation = violation_at(state, tolerance, is_least, history.records[-1].rank)
        multipliers = tuple(
            term.function.shaped(term.next_multipliers(state.point)) for term in lagrangian.terms
        )
        if not lagrangian.program.variables.are_the_users:
            outcome = self._in_users_variables(outcome)
        evidence = outcome.evidence(
            self._layout.bound, self._tolerances, limit=limit, violation=violation
        )
        return ConstrainedEnd(outcome.state, history, evidence, multipliers)

    def _in_users_variables(self, outcome: Outcome) -> Outcome:
        """The tests have been made in the balanced variables. The figures are for the user."""
        lagrangian, slopes = lagrangian_of(outcome.state), outcome.slopes
        point = lagrangian.program.variables.users_point(outcome.state.point)
        state = replace(outcome.state, problem=lagrangian.in_users_variables).moved_to(point)
        # At a stationary point, a slope that is within the tolerance stays so.
        counts = [bool(each.resolved) or not outcome.is_stationary for each in slopes or []]
        if any(counts) and (found := normal_slopes(state, self._tolerances)):
            pairs = zip(found, counts, strict=True)
            slopes = [replace(each, resolved=each.measured * count) for each, count in pairs]
        return replace(outcome, state=state, slopes=slopes)

    def _end_before_the_start(self, program: Program, given: AnyPoint | None) -> ConstrainedEnd:
        problem, bound = self._problem, self._layout.bound
        point = self._layout.arbitrary_point(1 if self._may_grow else bound)
        history = History(self._run, problem, bound, self._settings.callback, self._tolerances)
        state = history.visit(point if given is None else problem.start(given, bound)[0])
        largest = max(each.violation(state.point).max(initial=0) for each in program.functions)
        violation = Violation(is_feasible=not largest, largest=float(largest))
        evidence = Evidence(Stop.TIME, state.cost, state.gradient_norm, False, violation=violation)
        multipliers = tuple(each.shaped(np.zeros(each.size)) for each in program.functions)
        return ConstrainedEnd(state, history, evidence, multipliers)
