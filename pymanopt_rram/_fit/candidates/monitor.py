"""Following a run's error on the held-out entries."""

import math

from .task import Factors, Score, Task

# A fit is exact when it misses held-out entries by less than this share of the data's size.
EXACT = 1e-9
_PROGRESS = 0.995


class Monitor:
    """Keeps the best estimate, and how long the run has gone without real progress.

    Attributes:
        idle_iterations: The iterations since the last progress.
        idle_ranks: How far the rank has grown since then.
    """

    def __init__(self, task: Task) -> None:
        self._task = task
        self._best: tuple[float, Factors] | None = None
        self._record, self._record_iteration, self._record_rank = Score(math.inf, math.inf), 0, 0
        self.idle_iterations = self.idle_ranks = 0

    def look(self, factors: Factors, iteration: int) -> None:
        score, record, rank = self._task.score(*factors), self._record, factors[0].shape[1]
        if self._best is None or score.rmse < self._best[0]:
            self._best = score.rmse, factors
        # An exact fit is left to finish. Either error can stall alone: the first over a few bad
        # rows, the second while large directions are still coming in.
        if score.rmse < _PROGRESS * record.rmse or score.typical < max(0.7 * record.typical, EXACT):
            self._record = Score(min(score.rmse, record.rmse), min(score.typical, record.typical))
            self._record_iteration, self._record_rank = iteration, rank
        self.idle_iterations = iteration - self._record_iteration
        self.idle_ranks = rank - self._record_rank

    def simplest(self) -> Factors:
        """The best estimate seen, without the last directions if they add next to nothing."""
        assert self._best is not None
        lowest, (left, right) = self._best
        while left.shape[1] > 1:
            if _PROGRESS * self._task.held.rmse(left[:, :-1], right[:, :-1]) > lowest:
                break
            left, right = left[:, :-1], right[:, :-1]
        return left, right
