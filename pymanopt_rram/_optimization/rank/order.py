"""Choosing the rank under noise, where every higher rank lowers the cost."""

import math
from collections.abc import Callable

from ..manifolds.geometries.layout import Rank, as_tuple
from ..manifolds.points import AnyPoint, truncate
from ..verdict.evidence import Evidence, Holder
from .outcome import Outcome
from .policy import Policy
from .search import search_onward
from .state import hook_states

# The search by validation ends after so many ranks in a row that do not help.
_PATIENCE = 3

# The lower, the better.
Score = Callable[[Outcome], float]


class RankLadder:
    """The minima of one problem under rank bounds that differ by one, each from the one before.

    Args:
        policy: That which has found `first` under the lowest bound.
        bound: The user's bound.
        first: The outcome under the lowest bound.
    """

    def __init__(self, policy: Policy, bound: Rank, first: Outcome) -> None:
        self._policy, self._bound, self._first = policy, bound, first
        self._history, self._run = policy.history, policy.history.run

    def by_validation(self, validation: Callable[[AnyPoint], float]) -> tuple[Outcome, Evidence]:
        """The minimum that validates best."""

        def score(outcome: Outcome) -> float:
            if math.isnan(value := validation(outcome.state.point)):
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
        return self._chosen(best, Holder.VALIDATION)

    def by_target(self, target: float) -> tuple[Outcome, Evidence]:
        """The minimum of the lowest rank that costs at most `target`."""

        def cost(outcome: Outcome) -> float:
            return outcome.state.cost

        best = self._first
        while cost(best) > target and (higher := self._higher(best, cost)):
            best = higher
        if cost(best) > target:
            if best.state.rank != self._bound and self._has_budget():
                best = self._search(best.state.point, self._bound)  # It shows what holds the rank.
            return self._chosen(best, None, target)
        while (lower := self._lower(best, cost)) and cost(lower) <= target:
            best = lower
        return self._chosen(best, Holder.TARGET, target)

    def _higher(self, outcome: Outcome, score: Score) -> Outcome | None:
        """The best minimum with one more direction in some factor, if any factor takes one."""
        rank, found = as_tuple(outcome.state.rank), []
        for index, bound in enumerate(as_tuple(self._bound)):
            if rank[index] < bound and self._has_budget():
                found.append(self._search(outcome.state.point, _changed(rank, index, +1)))
        risen = [each for each in found if sum(as_tuple(each.state.rank)) > sum(rank)]
        return min(risen, key=score, default=None)

    def _lower(self, outcome: Outcome, score: Score) -> Outcome | None:
        """The same with one direction fewer. On the way up, that rank may have been stuck."""
        rank, found = as_tuple(outcome.state.rank), []
        for factor, seen in hook_states(outcome.state):
            if seen.rank > seen.min_rank and self._has_budget():
                point = factor.whole(truncate(seen.point, seen.rank - 1))
                if math.isfinite(outcome.state.problem.cost(point)):
                    found.append(self._search(point, _changed(rank, seen.factor, -1)))
        return min(found, key=score, default=None)

    def _has_budget(self) -> bool:
        """Whether the user's limits allow another search. The default ones hold for each anew."""
        self._run.renew_default_limits()
        return not self._run.limit()

    def _search(self, point: AnyPoint, bound: Rank) -> Outcome:
        floors = self._policy.changes.floors.carried_over(self._history.problem.rank_of(point))
        self._policy = self._policy.continued(self._history.with_bound(bound), floors)
        return search_onward(self._policy, point)

    def _chosen(
        self, outcome: Outcome, chooser: Holder | None, target: float | None = None
    ) -> tuple[Outcome, Evidence]:
        """A limit that has been reached has left other ranks untried."""
        self._run.renew_default_limits()
        self._history.add(outcome.state, "chosen")
        evidence = outcome.evidence(
            self._bound,
            self._history.tolerances,
            limit=self._run.limit(),
            chooser=chooser,
            target_cost=target,
        )
        return outcome, evidence


def _changed(rank: tuple[int, ...], index: int, change: int) -> Rank:
    changed = (*rank[:index], rank[index] + change, *rank[index + 1 :])
    return changed if len(changed) > 1 else changed[0]
