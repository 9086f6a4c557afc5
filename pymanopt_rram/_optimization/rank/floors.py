"""What a run has learnt of the ranks that are too low."""

import copy
import math
from typing import Self

from ..manifolds.geometries.layout import Rank, as_tuple


class Floors:
    """The floor of a rank is the lowest cost that it had reached when it was found too low.

    A rank is tried again, or left again for a higher one, only at a cost below its floor. So the
    run cannot cycle.
    """

    def __init__(self) -> None:
        self._costs: dict[Rank, float] = {}
        self._refusals: set[tuple[Rank, float | None]] = set()

    def record(self, rank: Rank, cost: float, refused_against: float | None = None) -> None:
        self._costs[rank] = min(cost, self.at(rank))
        self._refusals.add((rank, refused_against))

    def carried_over(self, present: Rank, change: float = 0.0) -> Self:
        """For a search that goes on at the rank `present`, with a cost that is `change` higher."""
        other = copy.copy(self)
        other._costs = {
            rank: cost + change for rank, cost in self._costs.items() if rank != present
        }
        return other

    def was_refused(self, rank: Rank, cost: float) -> bool:
        """Whether a trial of `rank` has already failed to reach this very cost."""
        return (rank, cost) in self._refusals

    def at(self, rank: Rank) -> float:
        return self._costs.get(rank, math.inf)

    def over(self, rank: Rank) -> float:
        """The floor of `rank` or, if it has none, that of the next rank above that has one."""
        higher = [
            other
            for other in self._costs
            if all(a >= b for a, b in zip(as_tuple(other), as_tuple(rank), strict=True))
        ]
        return self.at(min(higher, key=lambda other: sum(as_tuple(other)), default=rank))
