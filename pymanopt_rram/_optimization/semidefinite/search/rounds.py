"""The rounds of the method of multipliers, until the DIMACS errors pass."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import EPSILON

from ...constraints.penalties import Round, Schedule
from ...constraints.term import PenaltyTerm
from ...manifolds.points import Part
from ...rank.flowchart import Settings
from ...rank.history import History
from ...rank.inner_run import Descent
from ...verdict.stop import Stop
from ..model.derivatives import Derivatives
from ..model.lagrangian import Lagrangian, lagrangian_of
from ..model.manifold import Factors, factors_in
from .accuracy import Accuracy
from .descent import OwnSteps, RoundDescender
from .farkas import is_infeasible
from .policy import RoundPolicy

_FIRST_STIFFNESS, _LEAST_STIFFNESS = 5.0, 0.05
# Each bound that turns active cuts a Newton step short, and the more so under a high penalty.
_FIRST_WITH_INEQUALITIES = 0.3
# The most rounds that do not halve the error. On an ill-posed program, each gains little.
_PATIENCE = 100
# After each test of the errors that fails although the constraints are met, descent aims lower.
_STRICTER, _MOST_FAILURES = 3.0, 20


@dataclass(frozen=True, eq=False)
class _MeasuredTerm(PenaltyTerm):
    """A term whose distance is what its residual adds to the DIMACS errors."""

    accuracy: Accuracy = field(kw_only=True)

    def distance(self, point: Part) -> float:
        gain = abs(self.plain_cost(point)) / self.accuracy.least_gain(point)
        return max(self.accuracy.primal(point).worst, gain * self.accuracy.tolerance)


def first_term(point: Factors, accuracy: Accuracy) -> PenaltyTerm:
    """The constraints' values at the start show by how much a move can change them."""
    penalised = point.program.penalised
    size = max(point.program.size, float(np.linalg.norm(point.penalised_values)))
    zeros = np.zeros(penalised.size)
    stiffness = _FIRST_STIFFNESS if penalised.is_equality else _FIRST_WITH_INEQUALITIES
    return _MeasuredTerm(
        penalised, zeros, norm=size, scale=size, stiffness=stiffness, accuracy=accuracy
    )


class End(NamedTuple):
    """The point of `at`, with its multipliers, is the answer."""

    at: Derivatives
    stop: Stop
    is_infeasible: bool = False


class Rounds:
    """The rounds of one run. `bounds` has the highest rank of each block, by batch."""

    def __init__(
        self, settings: Settings, history: History, accuracy: Accuracy, bounds: Sequence[Array]
    ) -> None:
        self._settings, self._history = settings, history
        self._accuracy, self._bounds = accuracy, bounds
        self._failures = self._idle_rounds = 0
        self._error_to_halve = math.inf
        self._best: Derivatives | None = None

    def solve(self, point: Factors, term: PenaltyTerm) -> End:
        accuracy = self._accuracy
        own_steps = None if self._settings.optimizer_is_named else OwnSteps(point.program)
        schedule = Schedule(1, _LEAST_STIFFNESS)
        while True:
            descent = self._round(point, term, own_steps)
            point = factors_in(descent.state)
            at = lagrangian_of(descent.state).derivatives(point)
            if end := self._end_after(descent, at):
                return end
            is_met = accuracy.is_met(term.distance(point))
            if is_met and descent.is_at_rest:
                self._failures += 1
            if self._idle_rounds > _PATIENCE or self._failures > _MOST_FAILURES:
                best = self._best or at
                is_feasible = accuracy.primal(best.point).worst <= accuracy.tolerance
                return End(best, Stop.DIMACS_STALL if is_feasible else Stop.VIOLATION)
            last = Round(descent, descent.is_at_rest, own_steps is not None)
            (term,) = schedule.updated([term], last, accuracy.tolerance / 2)
            most = self._stiffness_for_the_end(point, term) if is_met else 1 / EPSILON
            term = replace(term, stiffness=min(term.stiffness, most))

    def _round(self, point: Factors, term: PenaltyTerm, own_steps: OwnSteps | None) -> Descent:
        settings, accuracy = self._settings, self._accuracy
        history = self._history.with_problem(Lagrangian(term, point))
        start, strictness = history.visit(point.as_part), _STRICTER**self._failures
        descender = RoundDescender(
            settings, history, own_steps, accuracy, strictness, start.gradient_norm
        )
        return RoundPolicy(settings, history, descender, accuracy, self._bounds).descend(start)

    def _end_after(self, descent: Descent, at: Derivatives) -> End | None:
        accuracy, point = self._accuracy, at.point
        if descent.end is Stop.RUNAWAY:
            return End(at, Stop.RUNAWAY)
        primal = accuracy.primal(point).worst
        gap = accuracy.gap(point.cost, accuracy.dual_value(at)).worst
        self._count_progress(point, descent.state.gradient_norm, max(primal, gap))
        # Each solved round improves on the last. Another can be anywhere, unless it is feasible.
        if descent.is_at_rest or accuracy.is_met(at.term.distance(point)):
            self._best = at
        stop = descent.end if descent.is_cut_short else self._history.run.limit()
        if isinstance(stop, Stop):
            return End(self._best or at, stop)
        if primal > accuracy.tolerance:
            return End(at, Stop.VIOLATION, True) if is_infeasible(at, accuracy) else None
        if accuracy.meets_gap(at):
            return End(at, Stop.DUALITY_GAP)
        # The gap that the user asks for may be out of reach, as it is if the minimum is 0.
        waits = accuracy.accepted_gap(point) is not None and self._failures < _MOST_FAILURES / 4
        if not waits and gap <= accuracy.tolerance and accuracy.is_dual_feasible(at):
            return End(at, Stop.DIMACS)
        return None

    def _count_progress(self, point: Factors, gradient_norm: float, error: float) -> None:
        """The gradient hints at the error that is left in S."""
        slope = gradient_norm / point.size / self._accuracy.least_slope(point)
        self._idle_rounds += 1
        if (error := max(error, slope * self._accuracy.tolerance)) < self._error_to_halve / 2:
            self._idle_rounds, self._error_to_halve = 0, error

    def _stiffness_for_the_end(self, point: Factors, term: PenaltyTerm) -> float:
        """The penalty carries the rounding of the residual into the multipliers, and so into S."""
        rounding = EPSILON / 10 * point.size**2 / term.norm
        return max(self._accuracy.least_slope(point) / rounding, _FIRST_STIFFNESS)
