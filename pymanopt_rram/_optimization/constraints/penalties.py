"""When to raise a penalty, when to lower it, and when to doubt that the constraints can be met."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from ..manifolds.geometries.layout import as_tuple
from ..rank.inner_run import Descent
from ..rank.state import State, weighted_gradient_norm
from .term import PenaltyTerm, Term

TermT = TypeVar("TermT", bound=PenaltyTerm)

_RAISE, _LOWER = 3.0, 1.5
# A higher penalty needs fewer rounds but longer descents. It pays while they are this short.
_SHORT_DESCENT = 25
# After so many rounds that do not halve the distance, every round raises the penalty; and after so
# many, the rounds are getting nowhere.
_ROUNDS_TO_FORCE, _ROUNDS_TO_GIVE_UP = 6, 15


class Round(NamedTuple):
    """The last descent of a round, and whether it has solved that Lagrangian well enough."""

    descent: Descent
    is_solved: bool
    is_second_order: bool


def relative_slope(state: State, terms: Sequence[PenaltyTerm]) -> float:
    """The Lagrangian's gradient, as a share of the cost's own."""
    return weighted_gradient_norm(state) * state.problem.scales.size / terms[0].scale


def with_no_lower_penalty(term: Term, before: Term) -> Term:
    """A penalty that fell as the point grew would let it grow further, and so on for ever."""
    ratio = float(np.median(before.penalties / term.penalties))
    return replace(term, stiffness=max(ratio, 1.0) * term.stiffness)


class Schedule:
    """The updates of the multipliers and the penalties of `count` constraints."""

    def __init__(self, count: int, least: float) -> None:
        self._least, self._distances = least, [math.inf] * count
        self._highest_rank, self._peak, self._idle_rounds = 0, 0.0, 0

    @property
    def is_hopeless(self) -> bool:
        return self._idle_rounds >= _ROUNDS_TO_GIVE_UP

    def updated(self, terms: Sequence[TermT], last: Round, tolerance: float) -> list[TermT]:
        """After a round that is solved, move the multipliers and raise the penalties that lag.

        After another, only lower the penalties, which makes the next round easier.
        """
        state = last.descent.state
        if not last.is_solved:
            self._idle_rounds += 1
            return [replace(t, stiffness=max(t.stiffness / _LOWER, self._least)) for t in terms]
        distances = [term.distance(state.point) for term in terms]
        rank, worst = sum(as_tuple(state.rank)), max(distances)
        # While the rank is too low, a high penalty would only slow its growth.
        has_grown, self._highest_rank = rank > self._highest_rank, max(rank, self._highest_rank)
        self._idle_rounds, self._peak = self._idle_rounds + 1, max(self._peak, worst)
        if has_grown or worst < self._peak / 2 or worst <= tolerance:
            self._idle_rounds, self._peak = 0, worst

        slope = relative_slope(state, terms)
        may_raise = len(last.descent.costs) <= _SHORT_DESCENT or last.is_second_order
        may_raise |= self._idle_rounds >= _ROUNDS_TO_FORCE
        updated = []
        for term, now, before in zip(terms, distances, self._distances, strict=True):
            stiffness, lags = term.stiffness, now > max(before / 2, worst / 10, tolerance)
            if lags and not has_grown and (may_raise or now > slope):
                stiffness *= _RAISE
            multipliers = term.next_multipliers(state.point)
            updated.append(replace(term, multipliers=multipliers, stiffness=stiffness))
        self._distances = distances
        return updated
