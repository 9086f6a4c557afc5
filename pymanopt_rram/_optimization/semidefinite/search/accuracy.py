"""The errors of the DIMACS challenge, which are what the tolerance bounds.

Their denominators add 1, so in small units any point would pass. A point must therefore pass in
the balanced units too, without that 1 and at a looser tolerance.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import norm

from pymanopt_rram._support.algebra.arrays import Array

from ..model.derivatives import Derivatives
from ..model.manifold import Factors
from ..model.program import Program

_BALANCED_MARGIN = 10
# A bound that is proven at this share of what is allowed stays allowed after rounding.
_SAFE = 0.999
# A small max_duality_gap makes descent aim no lower than this share of the tolerance.
_FINEST = 1e-4


class Error(NamedTuple):
    """One error, in the user's units and in the balanced ones."""

    users: float
    balanced: float

    @property
    def worst(self) -> float:
        """What the tolerance must bound."""
        return max(self.users, self.balanced / _BALANCED_MARGIN)


class Accuracy:
    """Measures the errors of one program.

    Args:
        program: The program.
        tolerance: The user's.
        accepted_share: The user's `max_duality_gap`.
        deadline: The `time.time()` by which a search for eigenvalues must end.
    """

    def __init__(
        self, program: Program, tolerance: float, accepted_share: float | None, deadline: float
    ) -> None:
        self._program, self.tolerance, self.deadline = program, tolerance, deadline
        self._accepted_share, self._cost_unit = accepted_share, float(program.norms[0])
        data, penalised = program.data, program.penalised.constraints
        self._norms = program.norms[1:][penalised]
        # A bound that is far away and idle must not loosen the others.
        nearer = np.minimum(np.abs(data.lower), np.abs(data.upper))
        is_needed = (data.lower > 0) | (data.upper < 0)
        self._largest_bound = float(nearer[is_needed].max(initial=0))
        self._idle_bounds = np.where(is_needed, 0, nearer)[penalised]
        of_cost = data.entries.value[data.entries.matrix == 0]
        self._users_dual_unit = (1 + float(np.abs(of_cost).max(initial=0))) / self._cost_unit
        halves = np.where(program.pattern.is_diagonal, 1, 2)
        self._dual_unit = float(np.abs(program.cost / halves).max()) or 1.0
        units = self._users_dual_unit, _BALANCED_MARGIN * self._dual_unit
        self._allowed_slopes = [_SAFE * tolerance * each for each in units]
        self._least_square = float(program.units.min()) ** 2
        self._least_cost = self._dual_unit * program.size / math.sqrt(max(len(data.lower), 1))

    def is_met(self, distance: float) -> bool:
        """Whether the constraints leave some of the tolerance to the error of descent."""
        return distance <= 0.8 * self.tolerance

    def violations(self, point: Factors) -> Array:
        """Of the penalised constraints, in the user's units."""
        values = point.penalised_values
        return np.abs(values - self._program.penalised.project(values)) * self._norms

    def primal(self, point: Factors) -> Error:
        violations = self.violations(point)
        largest = max(self._largest_bound, self._idle_bounds[violations > 0].max(initial=0))
        balanced = norm(violations / self._norms, check_finite=False) / self._program.size
        return Error(float(norm(violations, check_finite=False) / (1 + largest)), float(balanced))

    def gap(self, primal: float, dual: float) -> Error:
        """Between two values of the balanced cost."""
        difference, both = abs(primal - dual), abs(primal) + abs(dual)
        return Error(
            difference / (1 / self._cost_unit + both), difference / (self._least_cost + both)
        )

    def dual_value(self, at: Derivatives) -> float:
        y, program = at.multipliers, self._program
        return -float(y @ np.where(y > 0, program.upper, np.where(y < 0, program.lower, 0)))

    def is_dual_feasible(self, at: Derivatives) -> bool:
        users, balanced = self._allowed_slopes
        if not at.slack.is_above(-users, self.deadline, in_users_units=True):
            return False
        is_implied = users * self._program.units.max() ** 2 <= balanced
        return is_implied or at.slack.is_above(-balanced, self.deadline)

    def dual(self, at: Derivatives) -> float:
        """In the user's units. For a large block it is a bound, only as tight as is needed."""
        floor = max(self._allowed_slopes[0], self.least_slope(at.point) / self._least_square)
        bound = at.slack.bound(-floor, self.deadline, in_users_units=True)
        return abs(min(bound, 0.0)) / self._users_dual_unit

    def users_slope(self, dual: float) -> float:
        """Minus the lowest eigenvalue of the user's S."""
        return dual * self._users_dual_unit * self._cost_unit

    def accepted_gap(self, point: Factors) -> float | None:
        """In the balanced cost."""
        return None if self._accepted_share is None else self._accepted_share * abs(point.cost)

    def duality_gap(self, at: Derivatives, point: Factors) -> float | None:
        """How far the balanced cost at `point` can be above the minimum. It needs a trace."""
        if (trace := self._program.largest_trace) == math.inf:
            return None
        bound = at.slack.bound(self._floor_for_gap(at), self.deadline)
        return max(point.cost - self.dual_value(at) + trace * max(-bound, 0.0), 0.0)

    def meets_gap(self, at: Derivatives) -> bool:
        """Whether the duality gap is one that the user accepts."""
        if (accepted := self.accepted_gap(at.point)) is None:
            return False
        is_possible = at.point.cost - self.dual_value(at) < accepted
        return is_possible and at.slack.is_above(self._floor_for_gap(at), self.deadline)

    def _floor_for_gap(self, at: Derivatives) -> float:
        left = (self.accepted_gap(at.point) or 0) - (at.point.cost - self.dual_value(at))
        if self._accepted_share is None or left <= 0:
            return -self.least_slope(at.point)
        return -_SAFE * left / self._program.largest_trace

    def least_slope(self, point: Factors) -> float:
        """An eigenvalue of the balanced S passes if it is above minus this."""
        users, balanced = self._allowed_slopes
        for_errors = min(users * self._least_square, balanced)
        if (accepted := self.accepted_gap(point)) is None:
            return for_errors
        return max(_SAFE * accepted / self._program.largest_trace, _FINEST * for_errors)

    def least_gain(self, point: Factors) -> float:
        """A gap in the balanced cost passes if it is below this."""
        both = 2 * abs(point.cost)
        least = min(1 / self._cost_unit + both, _BALANCED_MARGIN * (self._least_cost + both))
        accepted, for_errors = self.accepted_gap(point), self.tolerance * least
        return for_errors if accepted is None else max(accepted, _FINEST * for_errors)
