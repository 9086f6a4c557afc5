"""What a run learns of the ranks that are too low, and when to give up on one."""

import math

from .descent import Pause

# A trial goes on while its pace over the last few iterations would reach its goal in time.
_PACE_WINDOW = 6
TRIAL_HORIZON = 300


class Floors:
    """The lowest cost at which each rank has been found too low.

    Only a cost below its floor is news about a rank. So the run cannot cycle.
    """

    def __init__(self) -> None:
        self._costs: dict[int, float] = {}
        self._refusals: set[tuple[int, float | None]] = set()

    def record(self, rank: int, cost: float, refused_against: float | None = None) -> None:
        self._costs[rank] = min(cost, self.at(rank))
        self._refusals.add((rank, refused_against))

    def was_refused(self, rank: int, cost: float) -> bool:
        """Whether a trial of `rank` has already failed to reach this very cost."""
        return (rank, cost) in self._refusals

    def at(self, rank: int) -> float:
        return self._costs.get(rank, math.inf)

    def over(self, rank: int) -> float:
        """The floor of `rank` or, if it has none, that of the next rank above that has one."""
        higher = [each for each in self._costs if each >= rank]
        return self._costs[min(higher)] if higher else math.inf


def judge_trial(costs: list[float], goal: float) -> Pause | None:
    """Whether a trial has reached its goal, or is too slow ever to."""
    lowest = min(costs)
    if lowest <= goal:
        return Pause.TRIAL_FITS
    if len(costs) <= _PACE_WINDOW:
        return None
    pace = (min(costs[:-_PACE_WINDOW]) - lowest) / _PACE_WINDOW
    within_reach = lowest - pace * (TRIAL_HORIZON - len(costs)) <= goal
    return None if within_reach else Pause.TRIAL_HOPELESS
