"""Stopping once the duality gap is small, without paying for a certificate at every iterate."""

import math

from ..optimizers.tolerances import Tolerances
from ..verdict.stop import Stop
from .certificate import NormalSlope, duality_gap, normal_slopes
from .inner_run import End, Pause
from .state import State, weighted_gradient_norm

# The gradient must fall to this share between two guesses of the gap, and between two searches.
_AFTER_A_GUESS, _AFTER_A_SEARCH = 0.85, 0.5


def accepted_gap(state: State, tolerances: Tolerances) -> float | None:
    if tolerances.duality_gap is None:
        return None
    return tolerances.duality_gap * abs(state.problem.shown_cost(state.point, state.cost))


class GapTest:
    """Whether the gap of an iterate is at most the share of the cost that the user accepts.

    Attributes:
        slopes: Those that have certified the last iterate that passed.
    """

    def __init__(self, tolerances: Tolerances) -> None:
        self._tolerances, self._next_norm = tolerances, math.inf
        self.slopes: list[NormalSlope] | None = None

    def __call__(self, state: State) -> End | None:
        """A stop if it is, and a pause if a new direction stands in the way."""
        if (allowed := accepted_gap(state, self._tolerances)) is None:
            return None
        norm = weighted_gradient_norm(state)
        # The gap is at least about the gradient times the size, so that must be small first.
        if not (norm < self._next_norm and norm * state.problem.scales.size / 2 < allowed):
            return None
        self._next_norm = _AFTER_A_GUESS * norm
        if (guess := duality_gap(state, None)) is None or not guess <= allowed:
            return None
        self._next_norm = _AFTER_A_SEARCH * norm
        trace = sum(float(factor.point.s.sum()) for factor in state.problem.factors(state.point))
        self.slopes = normal_slopes(state, self._tolerances, (allowed - guess) / 2 / trace)
        if not self.slopes or (gap := duality_gap(state, self.slopes)) is None:
            return None
        if gap <= allowed:
            return Stop.DUALITY_GAP
        return Pause.SLOPE if any(each.resolved and each.has_room for each in self.slopes) else None

    def restart(self) -> None:
        """After a change of rank, the gradient must fall anew."""
        self._next_norm = math.inf
