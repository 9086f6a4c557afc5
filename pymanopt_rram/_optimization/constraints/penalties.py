"""When to raise a penalty, when to lower it, and when to give the constraints up."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ..manifolds.geometries.layout import as_tuple
from ..rank.inner_run import Descent, Pause
from ..rank.state import weighted_gradient_norm
from .term import Term

_RAISE, _LOWER = 3.0, 1.5
# A higher penalty needs fewer rounds but longer descents. It pays while they are this short.
_SHORT_DESCENT = 25
# After so many rounds that do not halve the distance, every round raises the penalty; and after so
# many, it has risen twenty-thousandfold in vain.
_ROUNDS_TO_FORCE, _ROUNDS_TO_GIVE_UP = 6, 15


class Schedule:
    """The updates of multipliers and penalties, for as long as the size of the point holds.

    Args:
        count: The number of constraints.
        least: The stiffness to start with, and the least one.
    """

    def __init__(self, count: int, least: float) -> None:
        self._least, self._distances = least, [math.inf] * count
        self._highest_rank, self._peak, self._idle_rounds = 0, 0.0, 0

    @property
    def is_hopeless(self) -> bool:
        return self._idle_rounds >= _ROUNDS_TO_GIVE_UP

    def updated(self, terms: Sequence[Term], descent: Descent, tolerance: float) -> list[Term]:
        """Move the multipliers. Raise the penalties that lag, unless descent lags behind them."""
        state = descent.state
        distances = [term.distance(state.point) for term in terms]
        rank, worst = sum(as_tuple(state.rank)), max(distances)
        # While the rank is too low, a high penalty would only slow its growth.
        has_grown, self._highest_rank = rank > self._highest_rank, max(rank, self._highest_rank)
        self._idle_rounds, self._peak = self._idle_rounds + 1, max(self._peak, worst)
        if has_grown or worst < self._peak / 2 or worst <= tolerance:
            self._idle_rounds, self._peak = 0, worst

        slope = weighted_gradient_norm(state) * state.problem.scales.size / terms[0].scale
        may_raise = len(descent.costs) <= _SHORT_DESCENT and descent.end is not Pause.BUDGET
        may_raise |= self._idle_rounds >= _ROUNDS_TO_FORCE
        updated = []
        for term, now, before in zip(terms, distances, self._distances, strict=True):
            stiffness, lags = term.stiffness, now > max(before / 2, worst / 10, tolerance)
            if lags and not has_grown and (may_raise or now > slope):
                stiffness *= _RAISE
            elif descent.end is Pause.BUDGET and slope > 10 * now:
                stiffness = max(stiffness / _LOWER, self._least)
            multipliers = term.next_multipliers(state.point)
            updated.append(replace(term, multipliers=multipliers, stiffness=stiffness))
        self._distances = distances
        return updated
