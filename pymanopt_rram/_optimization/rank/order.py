"""Choosing the rank under noise, where every higher rank lowers the cost."""

import math
from collections.abc import Callable
from dataclasses import replace

from ..manifolds.geometries.layout import Rank, as_tuple
from ..manifolds.points import AnyPoint, truncate
from ..optimizers.stopping import Stop
from .flowchart import RankSearch
from .history import History
from .outcome import Outcome
from .state import hook_states

# The search by validation ends after so many ranks in a row that do not help.
_PATIENCE = 3

# The lower, the better.
Score = Callable[[Outcome], float]


class RankLadder:
    """The minima of one problem under rank bounds that differ by one, each from the one before.

    Args:
        search: The search, which has found `first` under the lowest bound.
        history: Its history, whose bound we move.
        bound: The user's bound.
        first: The outcome under the lowest bound.
    """

    def __init__(self, search: RankSearch, history: History, bound: Rank, first: Outcome) -> None:
        self._search, self._history, self._first = search, history, first
        self._bounds = as_tuple(bound)

    def by_validation(self, validation: Callable[[AnyPoint], float]) -> Outcome:
        """The minimum that validates best."""

        def score(outcome: Outcome) -> float:
            if math.isnan(value := float(validation(outcome.state.point))):
                raise ValueError(f"validation is NaN at the minimum of rank {outcome.state.rank}")
            return value

        best, lowest, idle = self._first, score(self._first), 0
        last: Outcome | None = best
        while idle < _PATIENCE and last and (last := self._higher(last, score)):
            idle += 1
            if (value := score(last)) < lowest:
                best, lowest, idle = last, value, 0
        while (lower := self._lower(best, score)) and (value := score(lower)) <= lowest:
            best, lowest = lower, value
        return self._final(best, best.stop, "Validation")

    def by_target(self, target: float) -> Outcome:
        """The minimum of the lowest rank that costs at most `target`."""

        def cost(outcome: Outcome) -> float:
            return outcome.state.cost

        best = self._first
        while cost(best) > target and (higher := self._higher(best, cost)):
            best = higher
        if cost(best) > target:
            return self._final(best, Stop.TARGET_MISSED if best.stop.converged else best.stop, "")
        while (lower := self._lower(best, cost)) and cost(lower) <= target:
            best = lower
        return self._final(best, Stop.TARGET, "The target")

    def _higher(self, outcome: Outcome, score: Score) -> Outcome | None:
        """The best minimum with one more direction in some factor, if any factor takes one."""
        rank, found = as_tuple(outcome.state.rank), []
        for index, bound in enumerate(self._bounds):
            if rank[index] < bound and self._allow(rank, index, +1):
                found.append(self._search.resume(outcome.state.point))
        risen = [each for each in found if sum(as_tuple(each.state.rank)) > sum(rank)]
        return min(risen, key=score, default=None)

    def _lower(self, outcome: Outcome, score: Score) -> Outcome | None:
        """The same with one direction fewer. On the way up, that rank may have been stuck."""
        rank, found = as_tuple(outcome.state.rank), []
        for factor, seen in hook_states(outcome.state):
            if seen.rank > seen.min_rank and self._allow(rank, seen.factor, -1):
                point = factor.whole(truncate(seen.point, seen.rank - 1))
                if math.isfinite(outcome.state.problem.cost(point)):
                    found.append(self._search.resume(point))
        return min(found, key=score, default=None)

    def _allow(self, rank: tuple[int, ...], index: int, change: int) -> bool:
        """Set the bound for the next search, and say whether the user's limits leave room."""
        history, bound = self._history, (*rank[:index], rank[index] + change, *rank[index + 1 :])
        history.max_rank, history.best = bound if len(bound) > 1 else bound[0], None
        history.run.renew_default_limits()
        return not history.run.limit()

    def _final(self, outcome: Outcome, stop: Stop, chooser: str) -> Outcome:
        """The outcome as the user's bound sees it. A limit has left other ranks untried."""
        run, slopes = self._history.run, outcome.slopes
        if slopes is not None:
            ranks = zip(slopes, as_tuple(outcome.state.rank), self._bounds, strict=False)
            slopes = [replace(each, has_room=rank < bound) for each, rank, bound in ranks]
        run.renew_default_limits()
        self._history.add(outcome.state, "chosen")
        return replace(outcome, stop=run.limit() or stop, slopes=slopes, held_by=chooser)
